//! A row's range, and the values that it lists.

use std::collections::BTreeMap;

use super::{Reader, Scaling};
use crate::error::Mistake;
use crate::import::cells::access::Access;
use crate::import::cells::factor::beside_range;
use crate::import::cells::values::listed;
use crate::import::columns::Field;

pub type Limits = (Option<(f64, f64)>, BTreeMap<i64, String>);

impl Reader<'_> {
    pub(super) fn limits(
        &mut self,
        unit: &str,
        scaling: &Scaling,
        access: Access,
    ) -> Result<Limits, Mistake> {
        let texts = |field| self.cells(field).map(|(_, cell)| cell);
        let stated =
            [Field::Values, Field::Unit, Field::Range].into_iter().flat_map(texts).map(listed);
        // In a remark, `0=off, 100=full` may as well name two values of a quantity.
        let is_dense = |values: &BTreeMap<i64, String>| {
            let ends = values.keys().next().zip(values.keys().next_back());
            unit.is_empty()
                && ends.is_some_and(|(min, max)| max.abs_diff(*min) < 2 * values.len() as u64)
        };
        let remarked = texts(Field::Remark).map(listed).filter(is_dense);
        // One value alone is a command or a special case, and the register holds others too.
        let values = if scaling.is_none() {
            stated.chain(remarked).find(|values| values.len() > 1)
        } else {
            None
        };
        Ok((self.range(unit, access)?, values.unwrap_or_default()))
    }

    fn range(&mut self, unit: &str, access: Access) -> Result<Option<(f64, f64)>, Mistake> {
        let [text, min, max] = [Field::Range, Field::Min, Field::Max].map(|field| self.cell(field));
        let in_unit_cell = beside_range(self.cell(Field::Unit)).0;
        let text = if [text, min, max] == [""; 3] { in_unit_cell } else { text };
        let range = match (text, min, max) {
            ("", "", "") => return self.numbers.range(self.cell(Field::Values), unit).or(Ok(None)),
            (text, "", "")
                if !listed(text).is_empty()
                    || !text.contains(|c: char| c.is_ascii_digit())
                    || text.to_lowercase().contains("char") =>
            {
                return Ok(None);
            }
            (text, "", "") => self.numbers.range(text, unit)?,
            (_, min, max) => self.numbers.range(&format!("{min} … {max}"), unit)?,
        };
        if range.is_none() {
            self.note(match access {
                Access::Read => "Its range cannot be read, so it has none.",
                _ => "CHECK: it is writable, and its range cannot be read. Give it a `range` before you allow writes.",
            });
        }
        if unit == "%" && range.is_some_and(|(min, max)| min >= -1.0 && max == 1.0) {
            self.note("CHECK: its range ends at 1 %. A spreadsheet may show that 1 as 100%.");
        }
        // Some lists write 0 for both ends where there is no range.
        Ok(range.filter(|&range| range != (0.0, 0.0)))
    }
}

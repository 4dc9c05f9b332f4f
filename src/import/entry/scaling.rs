//! A row's unit, and all that it says of how the register becomes the value.

use lazy_regex::regex_captures;

use super::Reader;
use crate::codec::scaled;
use crate::error::Mistake;
use crate::import::cells::factor::{self, Factor};
use crate::import::cells::values;
use crate::import::columns::Field;

/// The most characters of a unit. A longer text is a remark.
const LONGEST_UNIT: usize = 24;

#[derive(Default)]
pub struct Scaling {
    /// What the register is multiplied by, as often as the row says it.
    pub factors: Vec<f64>,
    pub bare: Vec<Bare>,
    /// The decimals that the row gives, as a factor. Beside any other factor they only say how to
    /// display the value.
    pub decimals: Option<f64>,
    pub offset: f64,
    /// The name of the point that holds its power of ten.
    pub by_point: Option<String>,
    /// A register and its value, from a remark.
    pub example: Option<(f64, f64)>,
}

/// A number whose meaning the whole column decides.
pub struct Bare {
    pub number: f64,
    pub header: String,
}

impl Scaling {
    pub fn is_none(&self) -> bool {
        let mut numbers = self
            .factors
            .iter()
            .chain(&self.decimals)
            .chain(self.bare.iter().map(|bare| &bare.number));
        numbers.all(|number| [0.0, 1.0].contains(number))
            && self.offset == 0.0
            && self.by_point.is_none()
    }

    fn add(&mut self, factor: Factor, header: &str) {
        match factor {
            Factor::Times(factor, offset) => {
                self.factors.push(factor);
                self.offset += offset;
            }
            Factor::Bare(number) => self.bare.push(Bare { number, header: header.into() }),
            Factor::Point(name) => self.by_point = Some(name),
        }
    }
}

/// A unit without what lists spell in several ways.
fn unit_key(unit: &str) -> String {
    unit.replace('℃', "C").replace(['°', ' '], "").to_lowercase()
}

impl Reader<'_> {
    /// The name, the unit and the scaling. A name may give the other two, as in `fL1 [0.01Hz]`.
    pub(super) fn measure(&mut self, name: &str) -> Result<(String, String, Scaling), Mistake> {
        let mut scaling = Scaling::default();
        let mut unit = String::new();
        for (column, cell) in
            self.cells(Field::Unit).filter(|(_, cell)| values::listed(cell).is_empty())
        {
            let (_, rest) = factor::beside_range(cell);
            if rest.chars().count() > LONGEST_UNIT && !factor::may_be_in(rest) {
                self.note("Its unit cell is too long for a unit, so it has none.");
                continue;
            }
            let (factor, stated_unit) =
                factor::in_unit(rest, self.numbers).map_err(|why| format!("the unit {why}"))?;
            factor.into_iter().for_each(|factor| scaling.add(factor, &column.header));
            unit = if unit.is_empty() { stated_unit } else { unit };
        }
        let steps = self.cells(Field::Format).filter(|(_, cell)| factor::is_step(cell));
        for (column, cell) in self.cells(Field::Factor).chain(steps) {
            let (factor, stated_unit) = factor::factor(cell, self.numbers)?;
            let factor = match factor {
                Factor::Bare(step) if column.field == Some(Field::Format) => {
                    Factor::Times(step, 0.0)
                }
                factor => factor,
            };
            scaling.add(factor, &column.header);
            if unit.is_empty() {
                unit = stated_unit;
            } else if !stated_unit.is_empty() && unit_key(&stated_unit) != unit_key(&unit) {
                return Err(format!(
                    "its factor is `{cell}`, and its unit is `{unit}`; give both in one unit"
                )
                .into());
            }
        }
        scaling
            .factors
            .extend(self.cells(Field::Format).filter_map(|(_, cell)| factor::fixed_point(cell)));
        for field in [Field::Exponent, Field::Decimals] {
            for (_, cell) in self.cells(field) {
                match cell.parse::<i8>() {
                    Ok(power @ -10..=10) if field == Field::Exponent => {
                        scaling.factors.push(scaled(1.0, power))
                    }
                    Ok(places @ 0..=10) => scaling.decimals = Some(scaled(1.0, -places)),
                    _ if field == Field::Exponent && cell.starts_with(char::is_alphabetic) => {
                        scaling.by_point = Some(cell.into())
                    }
                    _ => {
                        return Err(format!("`{cell}` is not a whole number from -10 to 10").into());
                    }
                }
            }
        }
        for (_, cell) in self.cells(Field::Offset) {
            scaling.offset += self.numbers.one(cell).map_err(|why| format!("the offset {why}"))?;
        }
        let mut name = name;
        if let Some((_, before, square, round)) =
            regex_captures!(r"^(.+) (?:\[([^\]]+)\]|\((0[.,]\d+ ?[^\d)]{0,6})\))$", name)
            && let inside = if square.is_empty() { round } else { square }
            && inside.parse::<u32>().is_err()
            && let Ok((factor, stated_unit)) = factor::in_unit(inside, self.numbers)
            && (unit.is_empty() || factor.is_some() && stated_unit == unit)
        {
            factor.into_iter().for_each(|factor| scaling.add(factor, "the names"));
            (name, unit) = (before, stated_unit);
        }
        let remarks = || {
            self.cells(Field::Remark).chain(self.cells(Field::Name).skip(1)).map(|(_, cell)| cell)
        };
        scaling.example = remarks().find_map(factor::example);
        if scaling.is_none() {
            if let Some((column, cell)) = self.columns.step_left_out(self.row) {
                let (format, ignore) = (column.choice(Field::Format), column.choice(Field::Ignore));
                return Err(format!("`{cell}` in the column `{}` seems to be its step. Say so with {format}, or leave the column out with {ignore}", column.header).into());
            }
            let listed = [Field::Values, Field::Range, Field::Format]
                .into_iter()
                .flat_map(|field| self.cells(field));
            let mut texts = remarks()
                .chain([name])
                .chain(listed.map(|(_, cell)| cell).filter(|cell| cell.contains('=')));
            if texts.any(|text| factor::is_mentioned(text) || factor::has_scaled_example(text)) {
                self.note("CHECK: its text seems to mention a factor, but no column gives one, so it has none.");
            }
        }
        Ok((name.into(), unit, scaling))
    }
}

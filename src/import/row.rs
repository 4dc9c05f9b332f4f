//! From one row to a register, or to what is wrong with it.

use std::collections::BTreeSet;

use super::cells::Access;
use super::columns::{Column, Columns};
use super::numbers::Numbers;
use super::{Import, cells};
use crate::codec::{Kind, scaled};
use crate::error::Mistake;
use crate::wire::{Span, Table};

pub struct Register {
    pub row: usize,
    pub section: String,
    /// Of all its repeats.
    pub span: Span,
    /// With `{n}` if it repeats.
    pub name: String,
    pub kind: Kind,
    pub words: u16,
    /// The number of the first repeat.
    pub first: u16,
    pub unit: String,
    pub exponent: i8,
    pub range: Option<(f64, f64)>,
    pub access: Access,
}

pub enum Parsed {
    Register(Register),
    Unused,
    /// A title, a section or a remark.
    Text,
}

pub struct Reader<'a> {
    pub columns: &'a Columns,
    pub cells: &'a [String],
    pub options: &'a Import,
    pub numbers: &'a Numbers,
    pub section: &'a str,
    /// What a title above has said.
    pub table: Option<Table>,
}

impl Reader<'_> {
    fn cell(&self, column: Column) -> &str {
        self.columns.cell(self.cells, column)
    }

    pub fn read(&self, row: usize, remarks: &mut BTreeSet<String>) -> Result<Parsed, Mistake> {
        let [address, name, kind] =
            [Column::Address, Column::Name, Column::Type].map(|column| self.cell(column));
        let is_lone =
            self.cells.iter().filter(|cell| !cell.is_empty()).collect::<BTreeSet<_>>().len() <= 1;
        let looks_like_a_register = !is_lone
            && (cells::kind(kind, Some(1)).is_ok()
                || address.starts_with(|c: char| c.is_ascii_digit()) && !address.contains(' '));
        let (first, last) = match cells::addresses(address, self.columns.addresses_are_hex) {
            _ if cells::is_unused(name) && !address.is_empty() => return Ok(Parsed::Unused),
            Some(addresses) => addresses,
            None if !looks_like_a_register => return Ok(Parsed::Text),
            None if address.is_empty() => return Err(format!("{name} has no address").into()),
            None => {
                return Err(format!(
                    "`{address}` is not an address such as 40001, 0x9C41 or 40001-40002"
                )
                .into());
            }
        };
        if let Some((what, _)) =
            [("name", name), ("type", kind)].into_iter().find(|(_, cell)| cell.is_empty())
        {
            return Err(format!("{address} has no {what}").into());
        }
        let size = last
            .map(|last| {
                last.checked_sub(first)
                    .and_then(|gap| u16::try_from(gap).ok()?.checked_add(1))
                    .ok_or(format!("the addresses `{address}` run backwards, or too far"))
            })
            .transpose()?;
        let (kind, words, repeats) = self.shape(size)?;
        let base = self.options.address_base.unwrap_or_default();
        let start = first.checked_sub(base).and_then(|start| u16::try_from(start).ok());
        let span = start
            .zip(words.checked_mul(repeats))
            .map(|(start, quantity)| {
                Ok::<_, Mistake>(Span::new(self.table_of(kind, remarks)?, start, quantity))
            })
            .transpose()?;
        let span = span.filter(|span| span.fits_address_space()).ok_or(format!(
            "`{address}` is no Modbus address when counted from {base}; see --address-base"
        ))?;
        let (name, unit, exponent) = self.measure(name)?;
        let (name, first) = if repeats > 1 { numbered(&name, repeats)? } else { (name, 1) };
        let access = match (cells::access(self.cell(Column::Access))?, span.table) {
            (Access::ReadWrite | Access::Write, Table::Input | Table::Discrete) => {
                return Err(format!(
                    "it is writable, which nothing in the {} table can be",
                    span.table.name()
                )
                .into());
            }
            (Access::ReadWrite | Access::Write, _) if kind == Kind::String => {
                remarks.insert(
                    "Strings are never written, so writable ones are read-only here.".into(),
                );
                Access::Read
            }
            (access, _) => access,
        };
        let range =
            self.range(&unit, exponent)?.filter(|_| !matches!(kind, Kind::String | Kind::Bool));
        Ok(Parsed::Register(Register {
            row,
            section: self.section.into(),
            span,
            name,
            kind,
            words,
            first,
            unit,
            exponent,
            range,
            access,
        }))
    }

    /// The type, the registers of one value, and how many values the addresses hold.
    fn shape(&self, size: Option<u16>) -> Result<(Kind, u16, u16), Mistake> {
        let length = Some(self.cell(Column::Length)).filter(|cell| !cell.is_empty()).map(|cell| {
            let length = self
                .numbers
                .one(cell)
                .ok()
                .filter(|length| length.fract() == 0.0 && (1.0..=65_535.0).contains(length))
                .ok_or(format!("`{cell}` is not a length"))? as u16;
            Ok::<_, String>(if self.columns.lengths_are_bytes {
                length.div_ceil(2)
            } else {
                length
            })
        });
        let length = length.transpose()?;
        let spelling = self.cell(Column::Type);
        let kind = cells::kind(spelling, length.or(size))?;
        let words = kind
            .words()
            .or(length)
            .or(size)
            .filter(|&words| words <= 125)
            .ok_or("a string needs a length of up to 125 registers")?;
        // A range may end at the last value's first register, or at its last.
        let repeats = size.map_or(Some(1), |size| {
            (size % words == 0 || size > words && size % words == 1).then(|| size.div_ceil(words))
        });
        match repeats.ok_or(format!("its addresses hold no whole number of {spelling}"))? {
            repeats
                if length.is_none_or(|length| {
                    length == words || Some(length) == words.checked_mul(repeats)
                }) =>
            {
                Ok((kind, words, repeats))
            }
            _ => Err(format!(
                "its length is {}, but {spelling} takes {words}",
                length.unwrap_or_default()
            )
            .into()),
        }
    }

    fn table_of(&self, kind: Kind, remarks: &mut BTreeSet<String>) -> Result<Table, Mistake> {
        let own = Some(self.cell(Column::Table))
            .filter(|cell| !cell.is_empty())
            .map(cells::table)
            .transpose()?;
        let table = own.or(self.options.table).or(self.table).unwrap_or_else(|| {
            remarks.insert(
                "Where the list names no table, it is holding, read with function 3 (--table)."
                    .into(),
            );
            Table::Holding
        });
        match table.holds_bits() == (kind == Kind::Bool) {
            true => Ok(table),
            false => Err(format!(
                "a {} cannot be in the {} table; give its Table, or another type",
                kind.name(),
                table.name()
            )
            .into()),
        }
    }

    /// The name, the unit and the power of ten. A name or a unit may give them as `[0.01Hz]`.
    fn measure(&self, name: &str) -> Result<(String, String, i8), Mistake> {
        let bracketed = name
            .strip_suffix(']')
            .and_then(|name| name.rsplit_once(" ["))
            .filter(|(_, unit)| self.cell(Column::Unit).is_empty() && unit.parse::<u32>().is_err());
        let (name, unit) = bracketed.unwrap_or((name, self.cell(Column::Unit)));
        let digits =
            unit.find(|c: char| !c.is_ascii_digit() && !".,".contains(c)).unwrap_or(unit.len());
        let (inner, unit) =
            if unit[digits..].starts_with('/') { ("", unit) } else { unit.split_at(digits) };
        let mut exponents = Vec::new();
        for text in [inner, self.cell(Column::Factor)].into_iter().filter(|text| !text.is_empty()) {
            let factor = self.numbers.one(text).map_err(|why| format!("the factor {why}"))?;
            exponents.push(
                (-10..=10)
                    .find(|&exponent| (scaled(1.0, exponent) / factor - 1.0).abs() < 1e-6)
                    .ok_or(format!(
                        "the factor {text} is no power of ten, which is all that a profile can hold"
                    ))?,
            );
        }
        exponents.retain(|&exponent| exponent != 0);
        exponents.dedup();
        let offset = self.cell(Column::Offset);
        match exponents[..] {
            _ if !offset.is_empty() && self.numbers.one(offset) != Ok(0.0) => Err(format!(
                "it has the offset {offset}, which a profile cannot hold; if that is no offset of the value, rename the column"
            ).into()),
            [_, _, ..] => Err("its unit and its factor give different scales".into()),
            _ => Ok((
                name.into(),
                unit.trim().into(),
                exponents.first().copied().unwrap_or_default(),
            )),
        }
    }

    fn range(&self, unit: &str, exponent: i8) -> Result<Option<(f64, f64)>, Mistake> {
        let (min, max) =
            match [Column::Range, Column::Min, Column::Max].map(|column| self.cell(column)) {
                ["", "", ""] => return Ok(None),
                ["", "", _] | ["", _, ""] => return Err("it has only one end of a range".into()),
                ["", min, max] => (self.numbers.one(min)?, self.numbers.one(max)?),
                [range, ..] => self.numbers.range(range, unit)?,
            };
        let exponent = if self.options.raw_ranges { exponent } else { 0 };
        if min <= max {
            Ok(Some((scaled(min, exponent), scaled(max, exponent))))
        } else {
            Err(format!("the range {min}..{max} is empty").into())
        }
    }
}

/// `TARIFF1-9` becomes `TARIFF{n}`, counted from 1.
fn numbered(name: &str, repeats: u16) -> Result<(String, u16), Mistake> {
    let ends = || {
        let (before, last) = name.rsplit_once("..").or(name.rsplit_once('-'))?;
        let stem = before.trim_end_matches(|c: char| c.is_ascii_digit());
        Some((stem, before[stem.len()..].parse::<u16>().ok()?, last.parse::<u16>().ok()?))
    };
    match ends() {
        Some((stem, first, last)) if last.checked_sub(first) == Some(repeats - 1) => {
            Ok((format!("{stem}{{n}}"), first))
        }
        Some(_) => {
            Err(format!("its addresses hold {repeats} values, which its name does not").into())
        }
        None => Ok((format!("{name} {{n}}"), 1)),
    }
}

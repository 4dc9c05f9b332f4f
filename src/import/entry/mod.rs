//! What one row says, before anything is decided for the list as a whole.

mod limits;
mod scaling;

use std::collections::BTreeMap;

use lazy_regex::{regex, regex_is_match};

pub use limits::Limits;
pub use scaling::Scaling;

use super::Import;
use super::cells::access::{self, Access};
use super::cells::data_type::{self, DataType};
use super::cells::numbers::Numbers;
use super::cells::{self, address, table};
use super::columns::{Columns, Field};
use super::notes::Notes;
use super::row::Row;
use super::sheet::UNCALCULATED;
use crate::codec::{Kind, WordOrder};
use crate::error::Mistake;
use crate::wire::Table;

pub struct Entry {
    pub row: usize,
    pub section: String,
    /// Its address, as the list numbers it. Where it gives two numbers, the lower one.
    pub number: u32,
    /// The higher number, where the list gives two.
    pub other_number: Option<u32>,
    /// How many addresses it spans, where the list gives its last one.
    pub size: Option<u16>,
    pub length: Option<Length>,
    pub name: String,
    /// The type as the list spells it. Empty where the list gives none.
    pub type_name: String,
    pub is_signed: Option<bool>,
    pub order: Option<WordOrder>,
    pub table: Option<Table>,
    /// What a title above it says.
    pub titled_table: Option<Table>,
    pub unit_id: Option<u8>,
    pub unit: String,
    pub scaling: Scaling,
    pub range: Option<(f64, f64)>,
    pub values: BTreeMap<i64, String>,
    pub access: Access,
}

#[derive(Clone, Copy)]
pub struct Length {
    pub count: u16,
    /// How many bits each count is worth, where the header says.
    pub bits: Option<u16>,
}

impl Entry {
    /// Its type, as far as the row alone tells.
    pub fn data_type(&self) -> Option<DataType> {
        let words = self.length.map(|length| length.count).or(self.size);
        data_type::data_type(&self.type_name, words).ok()
    }

    /// The most that its register can count, if it holds a whole number.
    pub fn capacity(&self) -> Option<f64> {
        let kind = self.data_type()?.kind;
        matches!(kind, Kind::U16 | Kind::I16 | Kind::U32 | Kind::I32).then(|| kind.largest())
    }
}

pub enum Parsed {
    Entry(Box<Entry>),
    Unused,
    /// A title, a section or a remark.
    Text,
}

pub struct Reader<'a> {
    pub columns: &'a Columns,
    pub row: &'a Row,
    pub options: &'a Import,
    pub numbers: &'a Numbers,
    pub notes: &'a mut Notes,
}

impl<'a> Reader<'a> {
    fn cell(&self, field: Field) -> &'a str {
        self.columns.cell(self.row, field)
    }

    fn cells(
        &self,
        field: Field,
    ) -> impl Iterator<Item = (&'a super::columns::Column, &'a str)> + use<'a> {
        self.columns.cells(self.row, field)
    }

    fn note(&mut self, note: &str) {
        self.notes.on_rows.add(self.row.number, note);
    }

    pub fn read(&mut self) -> Result<Parsed, Mistake> {
        let [address, name, type_name] =
            [Field::Address, Field::Name, Field::Type].map(|field| self.cell(field));
        let name = if name.is_empty() { self.cell(Field::Remark) } else { name };
        if regex_is_match!(r"^#+ ?[^\d #]", self.row.cell(0)) {
            self.note("It is commented out, and gives no point.");
            return Ok(Parsed::Unused);
        }
        let mut numbers: Vec<_> = self
            .cells(Field::Address)
            .filter_map(|(column, cell)| address::addresses(cell, column.is_hex))
            .collect();
        numbers.sort_unstable();
        let is_unused = cells::is_unused(name)
            || cells::is_unused(type_name)
            || name.is_empty() && type_name.is_empty();
        let (number, last) = match numbers.first() {
            Some(_) if is_unused => {
                self.note("It is reserved or unused, and so left unspecified.");
                return Ok(Parsed::Unused);
            }
            Some(&first) => first,
            None if cells::is_unused(name) => return Ok(Parsed::Unused),
            None if !data_type::is_type(type_name) && !regex_is_match!(r"^\d\S*$", address) => {
                return Ok(Parsed::Text);
            }
            None if address.is_empty() => return Err(format!("{name} has no address").into()),
            None => {
                return Err(format!(
                    "`{address}` is not an address such as 40001, 0x9C41 or 40001-40002"
                )
                .into());
            }
        };
        if let Some(column) =
            self.columns.in_use().find(|it| self.row.cell(it.place) == UNCALCULATED)
        {
            return Err(format!("the cell in `{}` is {UNCALCULATED}", column.header).into());
        }
        let highest = numbers.last().map_or(number, |&(highest, _)| highest);
        let name = if name.is_empty() {
            self.note("It has no name, so it is named by its address.");
            format!("Register {number}")
        } else {
            name.to_owned()
        };
        let (name, unit, scaling) = self.measure(&name)?;
        let access = self.access()?;
        let (range, values) = self.limits(&unit, &scaling, access)?;
        let spelt = |(spelling, _): &&(String, String)| spelling.eq_ignore_ascii_case(type_name);
        Ok(Parsed::Entry(Box::new(Entry {
            row: self.row.number,
            section: self.cell(Field::Section).into(),
            number,
            other_number: Some(highest).filter(|&highest| highest != number),
            size: self.size(number, highest, last)?,
            length: self.length()?,
            name,
            type_name: self
                .options
                .types
                .iter()
                .find(spelt)
                .map_or(type_name, |(_, meant)| meant)
                .into(),
            is_signed: self.is_signed()?,
            order: self.order()?,
            table: self.table()?,
            titled_table: self
                .cells(Field::Address)
                .find_map(|(column, _)| table::in_title(&column.header)),
            unit_id: self.unit_id()?,
            unit,
            scaling,
            range,
            values,
            access,
        })))
    }

    fn size(&self, first: u32, highest: u32, last: Option<u32>) -> Result<Option<u16>, Mistake> {
        let end = self.cells(Field::End).next().map(|(column, cell)| {
            let is_hex = column.is_hex || self.columns.of(Field::Address).all(|start| start.is_hex);
            address::addresses(cell, is_hex)
                .map(|(end, _)| end)
                .ok_or(format!("`{cell}` is not an address"))
        });
        let size = |last: u32| {
            let gap = last.checked_sub(if last >= highest && highest > first + 1 {
                highest
            } else {
                first
            });
            gap.and_then(|gap| u16::try_from(gap).ok()?.checked_add(1)).ok_or(
                format!("the addresses from {first} to {last} run backwards, or too far").into(),
            )
        };
        last.or(end.transpose()?).map(size).transpose()
    }

    fn length(&self) -> Result<Option<Length>, Mistake> {
        let length = |(column, cell): (&super::columns::Column, &str)| {
            let count = cell
                .split(|c: char| c.is_alphabetic())
                .next()
                .and_then(|count| self.numbers.one(count).ok());
            let count =
                count.filter(|count| count.fract() == 0.0 && (1.0..=65_535.0).contains(count));
            let said = format!("{cell} {}", column.header).to_lowercase();
            let bits =
                regex!("byte|char|word|reg|bits?\\b").find(&said).map(|unit| match unit.as_str() {
                    "byte" | "char" => 8,
                    "word" | "reg" => 16,
                    _ if said.contains("16") && cell != "16" => 16,
                    _ => 1,
                });
            Ok(Length { count: count.ok_or(format!("`{cell}` is not a length"))? as u16, bits })
        };
        self.cells(Field::Length).next().map(length).transpose()
    }

    fn is_signed(&self) -> Result<Option<bool>, Mistake> {
        match cells::key(self.cell(Field::Signed)).as_str() {
            "" => Ok(None),
            "s" | "signed" => Ok(Some(true)),
            "u" | "unsigned" => Ok(Some(false)),
            flag => access::flag(flag).map(Some),
        }
    }

    fn order(&self) -> Result<Option<WordOrder>, Mistake> {
        let mut found = None;
        for (column, cell) in self.cells(Field::Order) {
            let of_words = column.says(regex!("word|wort|mixed"))
                || self.options.word_order == Some(WordOrder::LowFirst)
                    && !column.says(regex!("byte ?swap"));
            // Of a byte order and a word order, the one that swaps is the one that matters.
            let order = data_type::order(cell, of_words)?;
            found = found.filter(|&before| before == WordOrder::LowFirst).or(Some(order));
        }
        Ok(found)
    }

    fn table(&mut self) -> Result<Option<Table>, Mistake> {
        let mut tables = Vec::new();
        for (column, cell) in self.cells(Field::Table) {
            if ["3", "4"].contains(&cell) && !column.says(regex!("fun|fc|code|read")) {
                self.notes.add(format!(
                    "The numbers in `{}` are taken as function codes: 3 is holding, and 4 is input.",
                    column.header
                ));
            }
            tables.push(table::table(cell)?);
        }
        // What function 4 reads and function 6 writes is a holding register that both can read.
        Ok(tables
            .iter()
            .copied()
            .find(|&table| table == Table::Holding)
            .or(tables.first().copied()))
    }

    fn unit_id(&self) -> Result<Option<u8>, Mistake> {
        let id = |(_, cell): (_, &str)| {
            let number = address::addresses(cell, false).filter(|(_, last)| last.is_none());
            number
                .and_then(|(id, _)| u8::try_from(id).ok())
                .ok_or(format!("`{cell}` is not a unit id").into())
        };
        self.cells(Field::UnitId).next().map(id).transpose()
    }

    fn access(&self) -> Result<Access, Mistake> {
        let flag = |field| self.columns.of(field).next().map(|_| self.cell(field));
        if let Some((_, cell)) = self.cells(Field::Access).next() {
            return access::access(cell);
        }
        let codes: Vec<u8> = self
            .cells(Field::Table)
            .filter_map(|(_, cell)| table::function_codes(cell))
            .flatten()
            .collect();
        let is_written = match (flag(Field::Writable), flag(Field::ReadOnly)) {
            (Some(cell), _) => access::flag(cell)
                .or_else(|_| access::access(cell).map(|access| access != Access::Read))?,
            (None, Some(cell)) => !cell.is_empty() && !access::flag(cell)?,
            (None, None) => codes.iter().any(|&code| code > 4),
        };
        let is_read = match flag(Field::Readable) {
            Some(cell) => access::flag(cell)
                .or_else(|_| access::access(cell).map(|access| access != Access::Write))?,
            None => true,
        };
        Ok(match (is_read, is_written) {
            (_, false) => Access::Read,
            (true, true) => Access::ReadWrite,
            (false, true) => Access::Write,
        })
    }
}

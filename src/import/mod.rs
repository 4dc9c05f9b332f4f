//! Turns a register list, as people save it, into a profile. What it assumes, it says.

mod cells;
mod columns;
mod numbers;
mod row;
mod sheet;
mod writing;

use std::collections::BTreeSet;
use std::path::Path;

use columns::Columns;
pub use numbers::Decimal;
use numbers::Numbers;
use row::{Parsed, Reader, Register};

use crate::codec::WordOrder;
use crate::error::Error;
use crate::profile::{Library, Tier};
use crate::wire::Table;

/// What a list cannot tell us. `None` is a default that the profile then states.
#[derive(Clone, Debug, Default)]
pub struct Import {
    pub name: Option<String>,
    pub unit: Option<u8>,
    pub word_order: Option<WordOrder>,
    /// The number that the list gives to the first address.
    pub address_base: Option<u32>,
    pub table: Option<Table>,
    pub tier: Option<Tier>,
    pub decimal: Option<Decimal>,
    pub sheet: Option<String>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub raw_ranges: bool,
    pub skips_bad_rows: bool,
}

pub struct Imported {
    pub toml: String,
    /// What was assumed or left out. The profile has the same as comments.
    pub notes: Vec<String>,
}

pub fn import(path: &Path, options: &Import) -> Result<Imported, Error> {
    let (rows, mut notes) = sheet::load(path, options)?;
    let (registers, problems) = read(&rows, options, &mut notes);
    let shown = path.display();
    if !problems.is_empty() && !options.skips_bad_rows {
        return Err(Error::usage(format!(
            "{shown} has rows that cannot be imported. Mend them, or leave them out with --skip-bad-rows.\n  {}",
            problems.join("\n  ")
        )));
    }
    if registers.is_empty() {
        return Err(Error::usage(format!("{shown} lists no register")));
    }
    notes.extend(problems.iter().map(|problem| format!("LEFT OUT {problem}")));
    notes.splice(..0, writing::assumptions(options, &registers));
    notes.iter_mut().for_each(|note| *note = note.replace(crate::codec::is_steering, " "));
    let toml = writing::profile(path, options, &registers, &notes);
    Library::default().parse(&toml, &shown.to_string())?;
    Ok(Imported { toml, notes })
}

/// The registers, and what is wrong with the other rows.
fn read(
    rows: &[sheet::Row],
    options: &Import,
    notes: &mut Vec<String>,
) -> (Vec<Register>, Vec<String>) {
    let mut registers = Vec::new();
    let mut problems = Vec::new();
    let mut unused = Vec::new();
    let numbers = Numbers::of(rows, options.decimal);
    let mut columns = None::<Columns>;
    let mut section = String::from("registers");
    let mut table = None;
    let mut remarks = BTreeSet::new();
    for row in rows {
        if let Some(header) = Columns::of(&row.cells) {
            remarks.insert(header.describe(&row.cells));
            columns = Some(header);
            continue;
        }
        let reader = columns.as_ref().map(|columns| Reader {
            columns,
            cells: &row.cells,
            options,
            numbers: &numbers,
            section: &section,
            table,
        });
        match reader.map_or(Ok(Parsed::Text), |reader| reader.read(row.number, &mut remarks)) {
            Ok(Parsed::Register(register)) => registers.push(register),
            Ok(Parsed::Unused) => unused.push(row.number.to_string()),
            Ok(Parsed::Text) => {
                let text = row
                    .cells
                    .iter()
                    .filter(|cell| !cell.is_empty())
                    .cloned()
                    .collect::<Vec<_>>()
                    .join(" ");
                match cells::table_in_title(&text).filter(|_| options.table.is_none()) {
                    Some(named) => {
                        remarks.insert(format!(
                            "From row {} on, the table is {}, as that row's function code says.",
                            row.number,
                            named.name()
                        ));
                        table = Some(named);
                    }
                    None if (1..60).contains(&text.len()) => section = text,
                    None => {}
                }
            }
            Err(why) => problems.push((row.number, why.to_string())),
        }
    }
    registers.sort_by_key(|register| (register.span, register.row));
    registers.dedup_by(|later, earlier| {
        let overlaps = later.span.overlaps(earlier.span);
        problems.extend(overlaps.then(|| {
            (later.row, format!("{} overlaps {} of row {}", later.span, earlier.span, earlier.row))
        }));
        overlaps
    });
    notes.extend(remarks.into_iter().chain(numbers.remark()));
    notes.extend((!unused.is_empty()).then(|| {
        format!("Reserved or unused, and so left unspecified: row {}.", unused.join(", "))
    }));
    problems.sort();
    (
        registers,
        problems
            .into_iter()
            .map(|(row, why)| format!("row {row}: {why}").replace(crate::codec::is_steering, " "))
            .collect(),
    )
}

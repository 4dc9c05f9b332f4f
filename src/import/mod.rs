//! Turns a register list, as people save it, into a profile. What it assumes, it says.

mod cells;
mod columns;
mod entry;
mod factors;
mod listing;
mod notes;
mod numbering;
mod preview;
mod register;
mod row;
mod selection;
mod shape;
mod sheet;
mod writing;

use std::collections::BTreeSet;
use std::path::Path;

use cells::access::Access;
pub use cells::numbers::{Decimal, Numbers};
pub use cells::{is_blank, key};
pub use columns::Choice;
use columns::Field;
use entry::{Entry, Parsed, Reader};
pub use factors::Direction;
use listing::Listing;
use notes::Notes;
use register::Register;
pub use row::Row;
pub use sheet::{Book, UNCALCULATED, is_workbook, tidy};

use crate::codec::WordOrder;
use crate::error::{Error, Mistake};
use crate::profile::{Library, Tier};
use crate::wire::Table;

/// What a list cannot tell us. `None` is a default that the profile then states.
#[derive(Clone, Debug, Default)]
pub struct Import {
    pub name: Option<String>,
    pub unit: Option<u8>,
    pub section: Option<String>,
    pub word_order: Option<WordOrder>,
    /// The number that the list gives to the first address.
    pub address_base: Option<u32>,
    pub table: Option<Table>,
    pub tier: Option<Tier>,
    pub decimal: Option<Decimal>,
    pub factor: Option<Direction>,
    pub columns: Vec<Choice>,
    /// The list's own names of types, each with one that we know.
    pub types: Vec<(String, String)>,
    pub sheet: Option<String>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub raw_ranges: Option<bool>,
    pub skips_bad_rows: bool,
}

pub struct Imported {
    pub toml: String,
    /// What was assumed or left out. The profile has the same as comments, with every row.
    pub notes: Vec<String>,
    pub preview: Vec<[String; 4]>,
}

pub fn import(path: &Path, options: &Import) -> Result<Imported, Error> {
    let sheet = sheet::load(path, options)?;
    let shown = path.display();
    let refusal = |why: Mistake| Error::usage(format!("{shown}: {why}"));
    let mut notes = Notes::default();
    notes.add(&*sheet.how_read);
    let listing = listing::divide(&sheet.rows, options).map_err(refusal)?;
    let file_name = path.file_stem().unwrap_or_default().to_string_lossy();
    let named_table =
        sheet.name.iter().map(String::as_str).chain([&*file_name]).find_map(cells::table::in_title);
    let mut entries = entries(&listing, named_table, options, &mut notes);
    let unit = selection::select(&mut entries, options, &mut notes).map_err(refusal)?;
    let registers = register::registers(&entries, options, &mut notes).map_err(refusal)?;
    if !notes.problems.is_empty() && (!options.skips_bad_rows || registers.is_empty()) {
        let or_skip =
            if registers.is_empty() { "" } else { ", or leave them out with --skip-bad-rows" };
        return Err(Error::usage(format!(
            "{shown} has rows that cannot be imported. Correct them{or_skip}.\n  {}",
            notes.problems.summary().join("\n  ")
        )));
    }
    if registers.is_empty() {
        return Err(Error::usage(format!("{shown} lists no register")));
    }
    note_defaults(&listing, &registers, options, &mut notes);
    let lines = |lines: fn(&notes::ByCause) -> Vec<String>| {
        let left_out = lines(&notes.problems).into_iter().map(|line| format!("LEFT OUT {line}"));
        let all = notes.general.iter().cloned().chain(lines(&notes.on_rows)).chain(left_out);
        Vec::from_iter(all.map(|note| note.replace(crate::codec::is_steering, " ")))
    };
    let toml =
        writing::profile(path, options, unit, &registers, &lines(|rows| rows.lines(usize::MAX)));
    Library::default().parse(&toml, &shown.to_string())?;
    Ok(Imported {
        toml,
        notes: lines(notes::ByCause::summary),
        preview: preview::preview(&registers),
    })
}

/// The entries of a list. `table` is what the name of the sheet or of the file says.
fn entries(
    listing: &Listing<'_>,
    mut table: Option<Table>,
    options: &Import,
    notes: &mut Notes,
) -> Vec<Entry> {
    let numeric = listing.rows().filter_map(|(row, columns)| Some((row, columns?))).flat_map(
        |(row, columns)| {
            [Field::Range, Field::Min, Field::Max, Field::Factor]
                .map(|field| columns.cell(row, field))
        },
    );
    let numbers = Numbers::of(numeric, options.decimal);
    let mut source = String::from("the name of the file or sheet");
    let mut section = String::from("registers");
    let mut entries = Vec::new();
    listing.layouts().for_each(|columns| notes.add(columns.describe()));
    for (row, columns) in listing.rows() {
        let read = |columns| Reader { columns, row, options, numbers: &numbers, notes }.read();
        match columns.map_or(Ok(Parsed::Text), read) {
            Ok(Parsed::Entry(mut entry)) => {
                if let Some(table) = table
                    && entry.table.or(options.table).or(entry.titled_table).is_none()
                {
                    notes.on_rows.add(
                        row.number,
                        format!("The table is {}, as {source} says (--table).", table.name()),
                    );
                    entry.titled_table = Some(table);
                }
                if entry.section.is_empty() {
                    entry.section.clone_from(&section);
                }
                entries.push(*entry);
            }
            Ok(Parsed::Unused) => {}
            Ok(Parsed::Text) => {
                let text = Vec::from_iter(row.filled()).join(" ");
                if let Some(named) = cells::table::in_title(&text) {
                    (table, source) = (Some(named), format!("row {}", row.number));
                } else if (1..60).contains(&text.len()) && !text.starts_with("sep=") {
                    section = text;
                }
            }
            Err(why) => notes.problems.add(row.number, why),
        }
    }
    notes.general.extend(numbers.remark());
    entries
}

fn note_defaults(
    listing: &Listing<'_>,
    registers: &[Register],
    options: &Import,
    notes: &mut Notes,
) {
    notes.add(format!(
        "Word order: {}, {} (--word-order), where a row gives none.",
        writing::order_name(options.word_order.unwrap_or_default()),
        if options.word_order.is_some() { "as given" } else { "assumed" }
    ));
    if registers.iter().any(|register| register.access != Access::Read) {
        notes.add(format!(
            "Writable points are tier {} (--tier).",
            options.tier.unwrap_or(Tier::Actuate).name()
        ));
    } else {
        notes.add("The list marks no point as writable.");
    }
    let sections = BTreeSet::from_iter(registers.iter().map(|register| &register.section));
    let mut columns = listing.layouts().flat_map(|columns| columns.of(Field::Section));
    if let Some(column) = columns.find(|column| column.says(lazy_regex::regex!("service|device")))
        && sections.len() > 1
    {
        notes.add(format!(
            "CHECK: `{}` divides the list into {} sections. If each answers on a unit id of its own, import one at a time, with --section NAME and --unit ID.",
            column.header,
            sections.len()
        ));
    }
}

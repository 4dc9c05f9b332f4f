//! A profile describes one unit id, so a list for several has to be narrowed.

use std::collections::BTreeSet;

use super::Import;
use super::entry::Entry;
use super::notes::{Notes, short};
use crate::error::Mistake;

/// Keeps the entries of `--section` and `--unit`, and gives the unit id.
pub fn select(
    entries: &mut Vec<Entry>,
    options: &Import,
    notes: &mut Notes,
) -> Result<u8, Mistake> {
    if let Some(wanted) = &options.section {
        let sections = named(entries.iter().map(|entry| short(&entry.section)).collect());
        entries.retain(|entry| entry.section.eq_ignore_ascii_case(wanted));
        if entries.is_empty() {
            return Err(
                format!("it has no section `{wanted}`. Its sections are: {sections}").into()
            );
        }
        notes.add(format!("Only the section {wanted} was imported (--section)."));
    }
    let ids: BTreeSet<u8> = entries.iter().filter_map(|entry| entry.unit_id).collect();
    let (unit, why) = match (options.unit, ids.first()) {
        (unit, _) if ids.len() > 1 => {
            let unit = unit.filter(|unit| ids.contains(unit)).ok_or(format!(
                "it lists the registers of several unit ids: {}. A profile has one, so choose it with --unit",
                named(ids)
            ))?;
            entries.retain(|entry| entry.unit_id.is_none_or(|id| id == unit));
            (unit, "as given, and the rows of other unit ids are left out")
        }
        (Some(unit), _) => (unit, "as given"),
        (None, Some(&unit)) => (unit, "as the list says"),
        (None, None) => (1, "assumed"),
    };
    notes.add(format!("Unit id: {unit}, {why} (--unit)."));
    Ok(unit)
}

fn named(all: BTreeSet<impl ToString>) -> String {
    let first = Vec::from_iter(all.iter().take(40).map(ToString::to_string)).join(", ");
    if all.len() > 40 { first + " and more" } else { first }
}

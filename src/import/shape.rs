//! How many registers an entry takes, and as what type.

use super::cells::data_type::{DataType, data_type};
use super::entry::Entry;
use super::notes::Notes;
use crate::codec::Kind;
use crate::error::Mistake;
use crate::wire::Table;

pub struct Shape {
    pub data_type: DataType,
    /// How many registers one value takes.
    pub words: u16,
    pub repeats: u16,
    /// Whether it is a bit or a byte of its register.
    pub is_part: bool,
}

/// How many bits a length of 1 stands for, where the header does not say.
pub fn length_unit(entries: &[Entry], notes: &mut Notes) -> u16 {
    let known = |entry: &Entry| {
        let length = entry.length.filter(|length| length.bits.is_none())?;
        let found = data_type(&entry.type_name, None)
            .ok()
            .filter(|found| found.kind != Kind::Bool && !found.is_byte)?;
        Some((u32::from(length.count), u32::from(found.kind.words()?) * 16))
    };
    let known: Vec<_> = entries.iter().filter_map(known).collect();
    let fits = |unit: u16| {
        known.iter().filter(|(count, bits)| count * u32::from(unit) == *bits).count() * 2
            > known.len()
    };
    let other = [(8, "bytes"), (1, "bits")].into_iter().find(|&(unit, _)| fits(unit));
    other
        .inspect(|(_, name)| notes.add(format!("The lengths count {name}, as the types show.")))
        .map_or(16, |(unit, _)| unit)
}

/// Refuses a list that needs types and gives none. Untyped registers that lie two addresses apart
/// are no 16-bit numbers, so we assume nothing of them.
pub fn require_types(entries: &[Entry]) -> Result<(), Mistake> {
    let is_unsized = |entry: &Entry| {
        entry.type_name.is_empty() && entry.length.is_none() && entry.size.is_none()
    };
    let gaps = entries
        .windows(2)
        .filter(|pair| is_unsized(&pair[0]))
        .map(|pair| pair[1].number.abs_diff(pair[0].number));
    let [ones, twos] = [1, 2].map(|wanted| gaps.clone().filter(|&gap| gap == wanted).count());
    if twos > ones.max(1) {
        return Err("it gives no types, and its addresses go in steps of two, as those of 32-bit values do. Give the type of all rows, such as --type F32, or name its column with --column type=HEADER".into());
    }
    Ok(())
}

/// The type and the size of an entry. `table` is given where the list or the user names one, and
/// `gap` is the distance to the next entry.
pub fn shape(
    entry: &Entry,
    table: Option<Table>,
    length_unit: u16,
    gap: Option<u32>,
    notes: &mut Notes,
) -> Result<Shape, Mistake> {
    let mut note = |note: &str| notes.on_rows.add(entry.row, note);
    let length = entry.length.map(|length| {
        (u32::from(length.count) * u32::from(length.bits.unwrap_or(length_unit))).div_ceil(16)
            as u16
    });
    let spelling = &entry.type_name;
    let is_signed = entry.is_signed.unwrap_or(entry.range.is_some_and(|(min, _)| min < 0.0));
    let mut found = match (spelling.is_empty(), length.or(entry.size.filter(|&size| size == 2))) {
        (true, _) if table.is_some_and(Table::holds_bits) => DataType::of(Kind::Bool),
        (true, words @ (None | Some(1 | 2 | 4))) => {
            let found = data_type(if is_signed { "int" } else { "uint" }, words.or(Some(1)))?;
            note(&format!("The list gives no type, so {} is assumed.", found.kind.name()));
            found
        }
        (true, Some(_)) => {
            return Err("it has no type, and its length is not that of a number".into());
        }
        (false, _) => data_type(spelling, length.or(entry.size))?,
    };
    if found.is_misspelt {
        note(&format!("`{spelling}` is taken as {}.", found.kind.name()));
    }
    let is_part = found.is_byte || found.kind == Kind::Bool;
    found.kind =
        match (found.kind, entry.is_signed, table) {
            (Kind::U16 | Kind::I16, _, Some(table)) if table.holds_bits() && !found.is_exponent => {
                Kind::Bool
            }
            (Kind::Bool, _, None) => return Err(
                "a bool may be a coil or a register; give its table in a column, or with --table"
                    .into(),
            ),
            (Kind::Bool, _, Some(table)) if !table.holds_bits() => Kind::U16,
            (Kind::I16, Some(false), _) => Kind::U16,
            (Kind::I32, Some(false), _) => Kind::U32,
            (Kind::U16, Some(true), _) => Kind::I16,
            (Kind::U32, Some(true), _) => Kind::I32,
            (kind, ..) => kind,
        };
    if is_part && found.kind != Kind::Bool {
        note("Its type is narrower than a register, and is taken to fill the whole register.");
    }
    if found.kind == Kind::String {
        let counted = found.count.map(|count| {
            let is_of_characters = match gap {
                Some(gap) if gap == u32::from(count) => false,
                Some(gap) if gap < u32::from(count) => true,
                _ => found.counts_characters,
            };
            if length.or(entry.size).is_none() {
                note(if is_of_characters {
                    "The number in its type counts characters."
                } else {
                    "The number in its type counts registers."
                });
            }
            if is_of_characters { count.div_ceil(2) } else { count }
        });
        // A length that would reach into the next point counts characters.
        let length = length.map(|length| match gap {
            Some(gap) if (u32::from(length.div_ceil(2))..length.into()).contains(&gap) => {
                note("Its length is taken to count characters, since the next point follows so soon.");
                length.div_ceil(2)
            }
            _ => length,
        });
        let words = entry.size.or(length).or(counted).filter(|words| (1..=125).contains(words));
        let words = words.ok_or("a string needs a length of up to 125 registers")?;
        // A range may hold several strings of the stated length.
        let (words, repeats) = match length {
            Some(length) if length > 0 && words % length == 0 => (length, words / length),
            _ => (words, 1),
        };
        return Ok(Shape { data_type: found, words, repeats, is_part });
    }
    let words = found.kind.words().unwrap_or(1);
    // A range may end at the last value's first register, or at its last.
    let in_range = entry.size.map(|size| {
        (size % words == 0 || size > words && size % words == 1)
            .then(|| size.div_ceil(words))
            .ok_or(format!("its addresses hold no whole number of {spelling}"))
    });
    let repeats = in_range.transpose()?.or(found.count).unwrap_or(1).max(1);
    if (words, repeats, found.count) == (1, 2, None) && found.kind != Kind::Bool {
        note(
            "CHECK: it spans two registers and has a 16-bit type, so it gives two points. It may be one 32-bit value.",
        );
    }
    match length.filter(|&length| length != words && Some(length) != words.checked_mul(repeats)) {
        Some(length) => Err(format!("its length is {length}, but {spelling} takes {words}").into()),
        None => Ok(Shape { data_type: found, words, repeats, is_part }),
    }
}

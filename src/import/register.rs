//! From entries to the points of a profile, with the decisions that hold for the whole list.

use std::collections::{BTreeMap, BTreeSet};

use super::Import;
use super::cells::access::Access;
use super::entry::Entry;
use super::factors::Factors;
use super::notes::Notes;
use super::numbering::Numbering;
use super::shape::{Shape, length_unit, require_types, shape};
use crate::codec::{Format, Kind, Linear, WordOrder, scaled};
use crate::error::Mistake;
use crate::wire::{Span, Table};

pub struct Register {
    pub row: usize,
    pub section: String,
    /// The addresses of all its repeats.
    pub span: Span,
    /// Its name as a profile spells it, with `{n}` if it repeats.
    pub name: String,
    pub format: Format,
    pub words: u16,
    /// The number of the first repeat.
    pub first: u16,
    pub unit: String,
    /// The address of the point that holds its power of ten.
    pub scaled_by: Option<u16>,
    pub range: Option<(f64, f64)>,
    pub values: BTreeMap<i64, String>,
    pub access: Access,
    is_part: bool,
}

struct Builder<'a> {
    options: &'a Import,
    numbering: Numbering,
    factors: Factors,
    length_unit: u16,
    notes: &'a mut Notes,
}

/// The registers of the entries, in the order of their addresses.
pub fn registers(
    entries: &[Entry],
    options: &Import,
    notes: &mut Notes,
) -> Result<Vec<Register>, Mistake> {
    require_types(entries)?;
    let mut builder = Builder {
        options,
        numbering: Numbering::of(entries, options, notes),
        factors: Factors::of(entries, options, notes)?,
        length_unit: length_unit(entries, notes),
        notes,
    };
    let mut built = Vec::new();
    for (place, entry) in entries.iter().enumerate() {
        let gap = entries.get(place + 1).and_then(|next| next.number.checked_sub(entry.number));
        match builder.build(entry, gap.filter(|&gap| gap > 0)) {
            Ok(register) => built.push((entry, register)),
            Err(why) => builder.notes.problems.add(entry.row, why),
        }
    }
    let ranges_are_raw = builder.factors.ranges_are_raw;
    built.sort_by_key(|(_, register)| (register.span.table, register.span.address, register.row));
    built.dedup_by(|(_, later), (_, earlier)| absorbs(earlier, later, notes));
    Ok(with_scale_points(built, ranges_are_raw, notes))
}

impl Builder<'_> {
    fn build(&mut self, entry: &Entry, gap: Option<u32>) -> Result<Register, Mistake> {
        let stated = entry.table.or(self.options.table);
        let is_bool = entry.data_type().is_some_and(|found| found.kind == Kind::Bool);
        let holds_bits = stated.or(entry.titled_table).map_or(is_bool, Table::holds_bits);
        let (address, numbered_table) = self.numbering.place(entry, holds_bits)?;
        let table = stated.or(numbered_table).or(entry.titled_table);
        let Shape { data_type, words, repeats, is_part } =
            shape(entry, table, self.length_unit, gap, self.notes)?;
        let table = table.unwrap_or_else(|| {
            self.notes.add("Where the list names no table, it is holding, read with function 3. For input registers, give --table input.");
            Table::Holding
        });
        let kind = data_type.kind;
        if table.holds_bits() != (kind == Kind::Bool) {
            return Err(format!("a {} cannot be in the {} table", kind.name(), table.name()).into());
        }
        let span = words.checked_mul(repeats).map(|quantity| Span::new(table, address, quantity));
        let span =
            span.filter(|span| span.fits_address_space()).ok_or("it runs past address 65535")?;
        let is_number = !matches!(kind, Kind::String | Kind::Bool);
        let (factor, offset) = if is_number {
            (self.factors.factor(entry)?, entry.scaling.offset)
        } else {
            (1.0, 0.0)
        };
        let exponent =
            (-10..=10).find(|&exponent| (scaled(1.0, exponent) / factor - 1.0).abs() < 1e-6);
        let format = Format {
            kind,
            order: {
                let given =
                    if words > 1 && is_number { data_type.order.or(entry.order) } else { None };
                given.or(self.options.word_order).unwrap_or(WordOrder::HighFirst)
            },
            sentinels: false,
            exponent: exponent.unwrap_or_default(),
            linear: Linear::new(if exponent.is_some() { 1.0 } else { factor }, offset)?,
        };
        let access = self.access(entry, kind, table)?;
        let (range, values) =
            if is_number { self.limits(entry, format, access)? } else { Default::default() };
        let name = entry.name.replace("{n}", "{{n}}");
        let (name, first) = if repeats > 1 { numbered(&name, repeats)? } else { (name, 1) };
        Ok(Register {
            row: entry.row,
            section: entry.section.clone(),
            span,
            name,
            format,
            words,
            first,
            unit: entry.unit.clone(),
            scaled_by: None,
            range,
            values,
            access,
            is_part,
        })
    }

    fn access(&mut self, entry: &Entry, kind: Kind, table: Table) -> Result<Access, Mistake> {
        match (entry.access, table) {
            (Access::Read, _) => Ok(Access::Read),
            (_, Table::Input | Table::Discrete) => {
                Err(format!("it is writable, which nothing in the {} table can be", table.name())
                    .into())
            }
            _ if kind == Kind::String => {
                self.notes.add("Strings are never written, so writable ones are read-only here.");
                Ok(Access::Read)
            }
            (access, _) => Ok(access),
        }
    }

    fn limits(
        &mut self,
        entry: &Entry,
        format: Format,
        access: Access,
    ) -> Result<super::entry::Limits, Mistake> {
        let Some((min, max)) = entry.range else { return Ok((None, entry.values.clone())) };
        let [min, max] = [min, max]
            .map(|end| if self.factors.ranges_are_raw { format.value_of_count(end) } else { end });
        if min > max && format.factor() > 0.0 {
            return Err(format!("the range {min}..{max} is empty").into());
        }
        let (min, max) = (min.min(max), min.max(max));
        let counts = (max - min) / format.factor().abs();
        let is_whole_type = entry.capacity().is_some_and(|capacity| counts >= capacity * 0.999);
        let listed = entry.values.keys().next().zip(entry.values.keys().next_back());
        Ok(match listed {
            Some((&first, &last)) if is_whole_type || first as f64 <= min && max <= last as f64 => {
                (None, entry.values.clone())
            }
            // The ends of a range are written in tests, and no plant should be told the ends of a type.
            _ if is_whole_type && access != Access::Read => {
                self.notes.on_rows.add(
                    entry.row,
                    "It is writable, and its range is only that of its type, so it has none.",
                );
                (None, BTreeMap::new())
            }
            _ => (Some((min, max)), BTreeMap::new()),
        })
    }
}

/// Whether `later` gives no point of its own, since `earlier` has its registers.
fn absorbs(earlier: &mut Register, later: &Register, notes: &mut Notes) -> bool {
    if !later.span.overlaps(earlier.span) {
        return false;
    }
    if later.span == earlier.span
        && (&later.name, later.format, later.access)
            == (&earlier.name, earlier.format, earlier.access)
    {
        notes.on_rows.add(later.row, "It repeats an earlier row.");
        // Each row of a merged cell may name one value, or bit, of the same register.
        if later.values != earlier.values || later.range != earlier.range {
            (earlier.range, earlier.values) = Default::default();
        }
    } else if later.is_part && !later.span.table.holds_bits() {
        notes.on_rows.add(later.row, "It is a bit or a byte of a register that an earlier row has. That register is one read-only point.");
        if earlier.is_part {
            earlier.format =
                Format { kind: Kind::U16, exponent: 0, linear: Linear::NONE, ..earlier.format };
            (earlier.range, earlier.values, earlier.unit) = Default::default();
        }
        earlier.access = Access::Read;
    } else {
        notes.problems.add(
            later.row,
            format!("{} overlaps {} of row {}", later.span, earlier.span, earlier.row),
        );
    }
    true
}

/// Finds the point that each `A_SF` names: the nearest of that name.
fn with_scale_points(
    built: Vec<(&Entry, Register)>,
    ranges_are_raw: bool,
    notes: &mut Notes,
) -> Vec<Register> {
    let mut holders: BTreeMap<String, Vec<u16>> = BTreeMap::new();
    for (entry, register) in built.iter().filter(|(_, register)| {
        register.format.kind == Kind::I16
            && register.span.table == Table::Holding
            && register.access != Access::Write
    }) {
        if entry.data_type().is_some_and(|found| found.is_exponent)
            || lazy_regex::regex_is_match!("sf$|scale|exponent"i, &register.name)
        {
            holders.entry(register.name.to_lowercase()).or_default().push(register.span.address);
        }
    }
    let resolved = |(entry, register): (&Entry, Register)| {
        let Some(name) = &entry.scaling.by_point else { return Some(register) };
        let addresses = holders.get(&name.to_lowercase()).into_iter().flatten().copied();
        let scaled_by = addresses.min_by_key(|address| address.abs_diff(register.span.address));
        if scaled_by.is_none()
            || register.format.factor() != 1.0
            || !register.format.linear.is_none()
        {
            notes.problems.add(register.row, format!("its factor `{name}` is neither a number nor a holding register of the list that holds a power of ten"));
            return None;
        }
        // The scale of a measurement may move, and its range would not hold under another.
        let range =
            if register.access != Access::Read && !ranges_are_raw { register.range } else { None };
        Some(Register { scaled_by, range, ..register })
    };
    let mut registers: Vec<Register> = built.into_iter().filter_map(resolved).collect();
    let in_use = BTreeSet::from_iter(registers.iter().filter_map(|register| register.scaled_by));
    for register in registers.iter_mut().filter(|register| {
        register.access != Access::Read
            && in_use.contains(&register.span.address)
            && register.span.table == Table::Holding
    }) {
        notes.on_rows.add(register.row, "It scales other points, so it is never written.");
        register.access = Access::Read;
    }
    registers
}

/// The name of a repeated point, and its first number. `TARIFF1-9` becomes `TARIFF{n}`, counted
/// from 1.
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

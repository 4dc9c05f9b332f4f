//! Which way a list's factors go, and whether its ranges come before or after them.

use std::collections::BTreeMap;

use lazy_regex::regex_is_match;

use super::Import;
use super::columns::headers;
use super::entry::Entry;
use super::notes::Notes;
use crate::codec::{Kind, scaled};
use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Direction {
    /// The value is the register times the factor
    Multiplies,
    /// The value is the register divided by the factor
    Divides,
}

#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Factor(Direction),
    PowerOfTen,
}

pub struct Factors {
    /// What the bare numbers of a column mean, by its header.
    meanings: BTreeMap<String, Meaning>,
    pub ranges_are_raw: bool,
    decimals_scale: bool,
}

impl Factors {
    pub fn of(entries: &[Entry], options: &Import, notes: &mut Notes) -> Result<Self, Mistake> {
        let mut columns: BTreeMap<&str, Vec<(f64, &Entry)>> = BTreeMap::new();
        for entry in entries {
            for bare in &entry.scaling.bare {
                columns.entry(&bare.header).or_default().push((bare.number, entry));
            }
        }
        let has_exponents = entries.iter().any(|entry| entry.scaling.by_point.is_some());
        let decimals_scale =
            columns.is_empty() && entries.iter().all(|entry| entry.scaling.factors.is_empty());
        if entries.iter().any(|entry| entry.scaling.decimals.is_some()) {
            notes.add(if decimals_scale {
                "The decimal places scale each whole number: one place means tenths."
            } else {
                "The list gives factors, so its decimal places are taken to be for display alone."
            });
        }
        let mut factors = Self { meanings: BTreeMap::new(), ranges_are_raw: false, decimals_scale };
        for (header, cells) in columns
            .into_iter()
            .filter(|(_, cells)| cells.iter().any(|cell| cell.0 != 1.0) || has_exponents)
        {
            let fractions = entries
                .iter()
                .flat_map(|entry| &entry.scaling.factors)
                .filter(|factor| factor.abs() < 1.0);
            let (meaning, why) = match options.factor {
                Some(direction) => (Meaning::Factor(direction), "as given"),
                None => meaning(header, &cells, fractions.count(), has_exponents)?,
            };
            notes.add(match meaning {
                Meaning::Factor(Direction::Multiplies) => {
                    format!("The value is the register times `{header}`, {why} (--factor).")
                }
                Meaning::Factor(Direction::Divides) => {
                    format!("The value is the register divided by `{header}`, {why} (--factor).")
                }
                Meaning::PowerOfTen => {
                    format!("`{header}` gives powers of ten, {why}: -1 means tenths (--factor).")
                }
            });
            factors.meanings.insert(header.into(), meaning);
        }
        if entries.iter().any(|entry| entry.scaling.offset != 0.0) {
            notes.add("An offset is added to the value, after the factor.");
        }
        factors.settle_ranges(entries, options, notes);
        Ok(factors)
    }

    /// What the entry's register is multiplied by.
    pub fn factor(&self, entry: &Entry) -> Result<f64, Mistake> {
        let bare = entry.scaling.bare.iter().map(|bare| match self.meanings.get(&bare.header) {
            Some(Meaning::PowerOfTen) => scaled(1.0, bare.number as i8),
            // Nothing is scaled by 0, so that stands for no factor.
            _ if bare.number == 0.0 => 1.0,
            Some(Meaning::Factor(Direction::Divides)) => 1.0 / bare.number,
            _ => bare.number,
        });
        let is_float =
            entry.data_type().is_some_and(|found| matches!(found.kind, Kind::F32 | Kind::F64));
        let decimals = if self.decimals_scale && !is_float { entry.scaling.decimals } else { None };
        let mut factors = bare
            .chain(entry.scaling.factors.iter().copied())
            .chain(decimals)
            .filter(|&factor| factor != 1.0);
        let first = factors.next().unwrap_or(1.0);
        match factors.find(|&other| !is_near(other, first)) {
            Some(other) => Err(format!("its cells give two factors, {first} and {other}").into()),
            None if (1e-12..=1e12).contains(&first.abs()) => Ok(first),
            None => Err(format!("no register is scaled by {first}").into()),
        }
    }

    fn settle_ranges(&mut self, entries: &[Entry], options: &Import, notes: &mut Notes) {
        let scaled_ranges: Vec<_> = entries
            .iter()
            .filter_map(|entry| {
                Some((
                    entry,
                    entry.range?,
                    self.factor(entry).ok().filter(|&factor| factor != 1.0)?,
                ))
            })
            .collect();
        let votes = Vec::from_iter(
            scaled_ranges
                .iter()
                .filter_map(|&(entry, range, factor)| is_raw(entry, range, factor.abs())),
        );
        let (are_raw, why) = match options.raw_ranges {
            Some(given) => (given, "as given"),
            None if votes.is_empty() => (false, "assumed"),
            None => (
                votes.iter().filter(|&&is_raw| is_raw).count() * 2 > votes.len(),
                "as their ends show",
            ),
        };
        self.ranges_are_raw = are_raw;
        if !scaled_ranges.is_empty() {
            notes.add(if are_raw { format!(
                    "The list's ranges are raw register values, before the factor, {why} (--scaled-ranges)."
                ) } else {
                    format!("The list's ranges are values, after the factor, {why} (--raw-ranges).")
                });
        }
    }
}

fn is_near(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < 2e-3
}

fn top((min, max): (f64, f64)) -> f64 {
    min.abs().max(max.abs())
}

/// What the bare numbers of a column mean, and why. `fractions` is how many cells of the list spell
/// out a factor below 1.
fn meaning(
    header: &str,
    cells: &[(f64, &Entry)],
    fractions: usize,
    has_exponents: bool,
) -> Result<(Meaning, &'static str), Mistake> {
    use Direction::{Divides, Multiplies};
    let count = |fits: fn(f64) -> bool| cells.iter().filter(|(number, _)| fits(*number)).count();
    let are_small_and_whole =
        count(|number| number.fract() == 0.0 && number.abs() < 10.0) == cells.len();
    if are_small_and_whole && (has_exponents || count(|number| number < -1.0) > 0) {
        return Ok((Meaning::PowerOfTen, "as its numbers show"));
    }
    let votes =
        Vec::from_iter(cells.iter().filter_map(|&(number, entry)| shown_by(entry, number.abs())));
    for direction in [Multiplies, Divides] {
        let share = votes.iter().filter(|&&vote| vote == direction).count();
        if share > 0 && share * 5 >= votes.len() * 4 {
            return Ok((Meaning::Factor(direction), "as the ranges or the examples show"));
        }
    }
    let words = headers::words(header);
    let (below_one, above_one) =
        (count(|number| number != 0.0 && number.abs() < 1.0), count(|number| number.abs() > 1.0));
    let may_be_powers = are_small_and_whole
        && count(|number| number <= 0.0) > 0
        && count(|number| number != 0.0) > 0;
    let found = match () {
        () if !votes.is_empty() => None,
        () if regex_is_match!("divis|divid|teiler", &words) => {
            Some((Divides, "as its header says"))
        }
        () if may_be_powers && !regex_is_match!("multipl", &words) => None,
        () if words.contains("gain") => (below_one == 0).then_some((Divides, "as its header says")),
        () if regex_is_match!("multipl|resolution|auflösung", &words) => {
            Some((Multiplies, "as its header says"))
        }
        () => (below_one + fractions >= above_one).then_some((Multiplies, "as its fractions show")),
    };
    let example = cells.iter().find(|(number, _)| !(0.0..=1.0).contains(number)).or(cells.first());
    let doubt = example.map(|(number, entry)| format!("Row {} has {number}. ", entry.row));
    found.map(|(direction, why)| (Meaning::Factor(direction), why)).ok_or_else(|| {
        let powers = format!(" If it gives powers of ten or decimal places, use --column \"exponent={header}\" or --column \"decimals={header}\".");
        format!(
            "nothing shows which way `{header}` goes. {}Give --factor multiplies if the value is the register times that, or --factor divides.{}",
            doubt.unwrap_or_default(),
            if are_small_and_whole { powers.as_str() } else { "" }
        )
        .into()
    })
}

/// The direction that one row shows.
fn shown_by(entry: &Entry, number: f64) -> Option<Direction> {
    let fitting = |fits: &dyn Fn(f64) -> bool| match (fits(number), fits(1.0 / number)) {
        (true, false) => Some(Direction::Multiplies),
        (false, true) => Some(Direction::Divides),
        _ => None,
    };
    if [0.0, 1.0].contains(&number) {
        return None;
    }
    let by_example = entry
        .scaling
        .example
        .and_then(|(register, value)| fitting(&|factor| is_near(register * factor, value)));
    by_example.or_else(|| {
        let (range, capacity) = entry.range.zip(entry.capacity())?;
        let has_decimals = range.0.fract() != 0.0 || range.1.fract() != 0.0;
        fitting(&|factor| is_near(top(range), capacity * factor))
            .or(fitting(&|factor| has_decimals && factor < 1.0))
    })
}

/// Whether the range counts registers, if this row shows it.
fn is_raw(entry: &Entry, range: (f64, f64), factor: f64) -> Option<bool> {
    let top = top(range);
    // Values in these units seldom go higher.
    let usual = match entry.unit.as_str() {
        "%" | "°C" | "℃" | "Hz" => Some(200.0),
        _ => None,
    };
    match entry.capacity() {
        _ if range.0.fract() != 0.0 || range.1.fract() != 0.0 => Some(false),
        Some(capacity) if is_near(top, capacity * factor) || top > capacity * 1.01 => Some(false),
        Some(capacity) if is_near(top, capacity) || top > capacity * factor * 1.01 => Some(true),
        _ if entry.unit == "%" && top == 100.0 && factor < 1.0 => Some(false),
        _ => usual.filter(|&usual| top > usual && top * factor <= usual).map(|_| true),
    }
}

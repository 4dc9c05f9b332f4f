//! Finds the point and the symbol that a workbook means, however it spells them.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::devices::sunspec::models::{Group, PointDefinition, Symbol};
use crate::import::key;

/// The most repeats of a group. Any more would not fit the address space.
const MOST_REPEATS: u16 = 4000;
/// How alike a name has to be to that of the point whose place it has, from 0 to 1.
const LEAST_LIKENESS: f64 = 0.5;

/// A point of a model, with the groups that it is in.
pub struct Defined<'a> {
    groups: Vec<&'a Group>,
    pub point: &'a PointDefinition,
}

/// A name as a workbook gives it: `Manufacturer (Mn)`, `Crv.1.Pt.2.V` or `Crv[1].Pt[2].V`.
#[derive(Debug, PartialEq)]
pub struct Written<'a> {
    pub words: Vec<&'a str>,
    /// The repeat of each group, from 1.
    pub numbers: Vec<u16>,
}

/// The points of a model, in the order of their addresses.
pub fn points_of(model: &Group) -> Vec<Defined<'_>> {
    let own = model.points.iter().map(|point| Defined { groups: Vec::new(), point });
    let inner = model.groups.iter().flat_map(|group| {
        points_of(group).into_iter().update(move |defined| defined.groups.insert(0, group))
    });
    own.chain(inner).collect()
}

/// The name in a text that may have a label before it, as in `Off (OFF)`.
fn without_label(text: &str) -> &str {
    text.strip_suffix(')').and_then(|text| text.rsplit_once('(')).map_or(text, |(_, name)| name)
}

impl<'a> Written<'a> {
    /// `index` gives the repeats where the name does not.
    pub fn of(text: &'a str, index: &str) -> Self {
        let parts = without_label(text).split(['.', '[', ']']).map(str::trim);
        let (numbers, words): (Vec<_>, Vec<_>) = parts
            .filter(|part| !part.is_empty())
            .partition(|part| part.bytes().all(|byte| byte.is_ascii_digit()));
        let indexed = index.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty());
        let numbers = if numbers.is_empty() && index != "0" { indexed.collect() } else { numbers };
        Self { words, numbers: numbers.iter().map(|it| it.parse().unwrap_or_default()).collect() }
    }

    /// The place among the model's points of the one that has this name.
    pub fn place_in(&self, points: &[Defined<'_>]) -> Option<usize> {
        type Likeness = fn(&[&str], &[&str]) -> bool;
        let is_it: [Likeness; 3] = [
            |ours, theirs| ours == theirs,
            |ours, theirs| ours.ends_with(theirs),
            |ours, theirs| {
                let lower = |words: &[&str]| words.iter().map(|it| it.to_lowercase()).collect_vec();
                lower(ours).ends_with(&lower(theirs))
            },
        ];
        is_it.into_iter().find_map(|is_it| {
            let fits = |defined: &Defined<'_>| {
                is_it(&defined.words(), &self.words) && defined.name(&self.numbers).is_some()
            };
            points.iter().positions(fits).exactly_one().ok()
        })
    }

    /// Whether it may be an earlier spelling of the point's name.
    pub fn is_like(&self, defined: &Defined<'_>) -> bool {
        let own = key(self.words.last().unwrap_or(&""));
        strsim::normalized_levenshtein(&own, &key(&defined.point.name)) >= LEAST_LIKENESS
    }
}

impl Defined<'_> {
    fn words(&self) -> Vec<&str> {
        let groups = self.groups.iter().map(|group| group.name.as_str());
        groups.chain(self.point.name.split('[').take(1)).collect()
    }

    /// The groups that repeat, from the outermost.
    pub fn repeating(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().copied().filter(|group| group.count.is_some())
    }

    /// Our name for the point in these repeats. `None` if they do not fit its groups.
    pub fn name(&self, numbers: &[u16]) -> Option<String> {
        let mut numbers = numbers.iter().copied();
        let mut name = String::new();
        for group in &self.groups {
            name += &group.name;
            if group.count.is_some() {
                let number = numbers.next().filter(|number| (1..=MOST_REPEATS).contains(number))?;
                name += &format!("[{number}]");
            }
            name.push('.');
        }
        let own = &self.point.name;
        let has_its_number =
            !own.ends_with(']') || own.ends_with(&format!("[{}]", numbers.next()?));
        (has_its_number && numbers.next().is_none()).then(|| name + own)
    }
}

/// The value of the symbol that has this name.
pub fn symbol_value(text: &str, defined: &[Symbol]) -> Option<i64> {
    let is_it = |symbol: &&Symbol| key(&symbol.name) == key(without_label(text));
    defined.iter().filter(is_it).exactly_one().ok().map(|symbol| symbol.value)
}

/// The value of each symbol that a workbook lists, by its place in the list. One that is spelt in
/// another way is known by its place, if the list is as long as the model's.
pub fn symbol_values(written: &[&str], defined: &[Symbol]) -> BTreeMap<usize, i64> {
    let by_name = written.iter().map(|text| symbol_value(text, defined)).collect_vec();
    let is_in_order = written.len() == defined.len()
        && by_name.iter().zip(defined).all(|(value, it)| value.is_none_or(|own| own == it.value));
    let value = |(place, value): (usize, &Option<i64>)| {
        Some((place, if is_in_order { defined[place].value } else { (*value)? }))
    };
    by_name.iter().enumerate().filter_map(value).collect()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::devices::sunspec::models::Models;

    #[rstest]
    #[case(1, "Manufacturer (Mn)", "", Some("Mn"))]
    #[case(160, "Input ID (ID)", "2", Some("module[2].ID"))]
    #[case(705, "Crv.1.Pt.2.V", "", Some("Crv[1].Pt[2].V"))]
    #[case(705, "crv[2].actpt", "", Some("Crv[2].ActPt"))]
    #[case(704, "PFWInj.PF", "", Some("PFWInj.PF"))]
    #[case(714, "DCA", "", Some("DCA"))]
    #[case::in_four_groups(704, "PF", "", None)]
    #[case::without_its_repeat(705, "Crv.Pt.V", "", None)]
    #[case::counted_from_zero(160, "module.0.DCA", "", None)]
    fn a_name_means_one_point_or_none(
        #[case] model: u16,
        #[case] text: &str,
        #[case] index: &str,
        #[case] meant: Option<&str>,
    ) {
        let models = Models::published().unwrap();
        let (points, written) = (points_of(&models.0[&model]), Written::of(text, index));
        let name = written.place_in(&points).and_then(|place| points[place].name(&written.numbers));
        assert_eq!(name.as_deref(), meant);
    }

    #[test]
    fn a_symbol_of_another_spelling_is_known_only_in_a_whole_list() {
        let defined = [("OFF", 1), ("ON", 2), ("FULL", 4)]
            .map(|(name, value)| Symbol { name: name.into(), value });
        let values = |written: &[&str]| Vec::from_iter(symbol_values(written, &defined));
        assert_eq!(values(&["Off (OFF)", "RUNNING", "full"]), [(0, 1), (1, 2), (2, 4)]);
        assert_eq!(values(&["RUNNING", "full"]), [(1, 4)]);
    }
}

//! Finds the points that a user means by a name, a glob or an address.

use itertools::Itertools;

use super::{Point, PointId, Profile};
use crate::error::Mistake;
use crate::wire::Table;

const MOST_SUGGESTIONS: usize = 3;

impl Point {
    /// Its name, with its model in front if it has one.
    pub fn full_name(&self) -> String {
        match self.in_model.filter(|fact| fact.model != 0) {
            Some(fact) => format!("{}.{}", fact.model, self.name),
            None => self.name.clone(),
        }
    }

    /// Its address, with its table in front unless that is the holding registers.
    pub fn full_address(&self) -> String {
        match self.span.table {
            Table::Holding => self.span.address.to_string(),
            table => format!("{}:{}", table.name(), self.span.address),
        }
    }

    fn is_called(&self, is_it: impl Fn(&str) -> bool) -> bool {
        is_it(&self.name) || self.in_model.is_some() && is_it(&self.full_name())
    }
}

impl Profile {
    /// The points that have this name or address, or whose names match it as a glob. A name does not
    /// mean a mirror of the point that it names.
    pub fn named(&self, text: &str) -> Vec<PointId> {
        let lower = text.to_lowercase();
        // Brackets are part of many names.
        let glob = lower.replace('[', "\\[").replace(']', "\\]");
        let rules: [&dyn Fn(&Point) -> bool; 5] = [
            &|point| point.is_called(|name| name == text),
            &|point| point.is_called(|name| name.to_lowercase() == lower),
            &|point| point.full_address() == lower.trim_start_matches("holding:"),
            &|point| text.parse() == Ok(point.span.address),
            &|point| {
                text.contains(['*', '?'])
                    && point.is_called(|name| {
                        fast_glob::glob_match(&glob, name.to_lowercase().replace('/', "_"))
                    })
            },
        ];
        let found = rules
            .into_iter()
            .map(|rule| self.ids_where(rule))
            .find(|ids| !ids.is_empty())
            .unwrap_or_default();
        let is_copy = |id: PointId| {
            self.mirrors
                .iter()
                .filter_map(|mirror| mirror.original_of(id))
                .any(|it| found.contains(&it))
        };
        found.iter().copied().filter(|&id| !is_copy(id)).collect()
    }

    /// The one point that the text means, of those that `may_be` it.
    pub fn one_named(
        &self,
        text: &str,
        may_be: impl Fn(PointId) -> bool,
    ) -> Result<PointId, Mistake> {
        let named = self.named(text);
        let fitting = named.iter().copied().filter(|&id| may_be(id)).collect_vec();
        match if fitting.is_empty() { &named[..] } else { &fitting[..] } {
            [] => Err(no_such_point(text, [self])),
            [id] => Ok(*id),
            several => {
                let names = several.iter().take(6).map(|&id| self.unique_name(id)).join(", ");
                Err(format!("`{text}` means several points; give one of {names}").into())
            }
        }
    }

    /// The shortest text that means this point and no other.
    pub fn unique_name(&self, id: PointId) -> String {
        self.name_among(id, |_| true)
    }

    /// The shortest text that means this point and no other that `may_be` it.
    pub fn name_among(&self, id: PointId, may_be: impl Fn(PointId) -> bool) -> String {
        let point = &self[id];
        let names = [point.full_name(), point.full_address()];
        let spelt_out = || format!("{}:{}", point.span.table.name(), point.span.address);
        let means_it =
            |name: &String| self.named(name).into_iter().filter(|&it| may_be(it)).eq([id]);
        names.into_iter().find(means_it).unwrap_or_else(spelt_out)
    }
}

/// The mistake of a name that no map has, with the names that are nearest to it.
pub fn no_such_point<'a>(text: &str, maps: impl IntoIterator<Item = &'a Profile>) -> Mistake {
    let wanted = text.to_lowercase();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        strsim::normalized_damerau_levenshtein(&wanted, &name)
            + if name.contains(&wanted) { 0.5 } else { 0.0 }
    };
    let points = maps.into_iter().flat_map(|map| &map.points);
    let rated = points
        .map(|point| (likeness(&point.name).max(likeness(&point.full_name())), point.full_name()));
    let nearest =
        rated.filter(|(likeness, _)| *likeness >= 0.5).sorted_by(|a, b| b.0.total_cmp(&a.0));
    match nearest.map(|(_, name)| name).unique().take(MOST_SUGGESTIONS).join(", ") {
        names if names.is_empty() => {
            format!("there is no point `{text}`; `regcheck read` shows them all")
        }
        names => format!("there is no point `{text}`; the nearest names are {names}"),
    }
    .into()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use crate::testing::rpc_profile;

    #[rstest]
    #[case("PPC_P_SET_REL", &[4])]
    #[case("ppc_p_set_rel", &[4])]
    #[case("104", &[104])]
    #[case("holding:5000", &[5000])]
    #[case("*valid*", &[5006])]
    #[case("input:4", &[])]
    fn a_text_means_these_addresses(#[case] text: &str, #[case] addresses: &[u16]) {
        let profile = rpc_profile();
        assert_eq!(
            Vec::from_iter(profile.named(text).iter().map(|&id| profile[id].span.address)),
            addresses
        );
    }

    #[test]
    fn a_mistyped_name_gets_the_nearest_first() {
        let why = rpc_profile().one_named("PPC_RPC_VALIDTIME", |_| true).unwrap_err().to_string();
        assert!(why.contains("names are PPC_RPC_VALID_TIME"), "{why}");
    }
}

//! A list of unit ids, as users give it.

use std::str::FromStr;

use crate::error::Mistake;

/// Unit ids in the order given, each once. Never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Units(pub Vec<u8>);

impl FromStr for Units {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let id = |text: &str| {
            text.trim()
                .parse::<u8>()
                .map_err(|_| format!("`{text}` is not a unit id from 0 to 255"))
        };
        let mut units = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let run = id(first)?..=id(last)?;
            if run.is_empty() {
                return Err(format!("the range {part} is empty").into());
            }
            for unit in run {
                if !units.contains(&unit) {
                    units.push(unit);
                }
            }
        }
        Ok(Self(units))
    }
}

impl std::fmt::Display for Units {
    /// Writes them as `--unit` takes them.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let runs = self.0.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&runs.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("10", Some("10"))]
    #[case("97, 100-105,101,106", Some("97,100-106"))]
    #[case("255,0", Some("255,0"))]
    #[case("256", None)]
    #[case("5-3", None)]
    #[case("1,,2", None)]
    #[case("", None)]
    fn unit_lists_parse_or_are_refused(#[case] text: &str, #[case] shown: Option<&str>) {
        assert_eq!(text.parse::<Units>().ok().map(|units| units.to_string()).as_deref(), shown);
    }
}

//! How bad a finding is, so that a waiver or a baseline does not hide a worse one.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::codec::quantity;

const EARLY: &str = "early";
const LATE: &str = "late";
const NEVER: &str = "never";
const NO_REPLY: &str = "no-reply";
const EXCEPTION: &str = "exception";
const TOO_HIGH: &str = "too-high";
/// How far the excess of one fault may differ from day to day, in percent of nominal.
const EXCESS_VARIES_BY: f64 = 5.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub nature: String,
    /// In percent: of the time that was set for a timeout, and of the nominal power for a plant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<f64>,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub size_uncertainty: f64,
}

fn is_zero(number: &f64) -> bool {
    *number == 0.0
}

impl Extent {
    pub const NATURES: [&str; 6] = [EARLY, LATE, NEVER, TOO_HIGH, EXCEPTION, NO_REPLY];

    pub fn of_nature(nature: &str) -> Self {
        Self { nature: nature.into(), size: None, size_uncertainty: 0.0 }
    }

    fn sized(nature: &str, size: f64, uncertainty: f64) -> Self {
        let size = Some((size * 10.0).round() / 10.0).filter(|size| size.is_finite());
        let size_uncertainty = size.map_or(0.0, |_| (uncertainty * 10.0).ceil() / 10.0);
        Self { nature: nature.into(), size, size_uncertainty }
    }

    pub fn early() -> Self {
        Self::of_nature(EARLY)
    }

    pub fn never() -> Self {
        Self::of_nature(NEVER)
    }

    /// A timeout that was set to `length`, and has ended between these times.
    pub fn of_timeout(length: Duration, between: [Duration; 2]) -> Self {
        let [first, last] = between.map(|time| (time.div_duration_f64(length) - 1.0) * 100.0);
        let error = first.midpoint(last);
        Self::sized(if error < 0.0 { EARLY } else { LATE }, error.abs(), (last - first) / 2.0)
    }

    /// A plant that stays above its limit by this level. If it gives all that it can, the level
    /// follows the sun, and so it has no size.
    pub fn of_excess(level: Option<f64>) -> Self {
        level.map_or(Self::of_nature(TOO_HIGH), |level| {
            Self::sized(TOO_HIGH, level, EXCESS_VARIES_BY)
        })
    }

    /// The nature of a wrong answer, from the words that a finding has for it.
    pub fn of_answer(actual: &str) -> Option<Self> {
        let natures = [("no reply", NO_REPLY), ("exception", EXCEPTION)];
        let (_, nature) = natures.into_iter().find(|(words, _)| actual.starts_with(words))?;
        Some(Self::of_nature(nature))
    }

    pub fn is_late(&self) -> bool {
        self.nature == LATE
    }

    /// Whether it is surely larger than the other, or of another nature that is no milder.
    pub fn is_worse_than(&self, known: &Self) -> bool {
        match (self.nature.as_str(), known.nature.as_str()) {
            (LATE, NEVER) | (EXCEPTION, NO_REPLY) => false,
            (own, other) if own != other => true,
            _ => self.size.zip(known.size).is_some_and(|(size, known_size)| {
                size - self.size_uncertainty > known_size + known.size_uncertainty
            }),
        }
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.size {
            Some(size) => write!(f, "{} by {}", self.nature, quantity(size, "%")),
            None => f.write_str(&self.nature),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    /// A timeout of 100 s that has ended in the two seconds around this one.
    fn ended(at: u64) -> Extent {
        Extent::of_timeout(seconds(100), [at - 1, at + 1].map(seconds))
    }

    #[test]
    fn a_timeout_is_worse_if_it_is_surely_later_or_wrong_in_another_way() {
        assert_eq!(ended(115).to_string(), "late by 15 %");
        let others = [ended(110), ended(117), ended(118), ended(90), Extent::never()];
        assert_eq!(
            others.map(|other| other.is_worse_than(&ended(115))),
            [false, false, true, true, true]
        );
        assert!(!ended(115).is_worse_than(&Extent::never()));
    }
}

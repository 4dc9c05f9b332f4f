//! Value ranges, and how they widen with the firmware.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Presence, Version};
use crate::codec::quantity;
use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Range {
    pub min: f64,
    pub max: f64,
}

impl Range {
    pub const ALL: Self = Self { min: f64::NEG_INFINITY, max: f64::INFINITY };

    pub fn new(min: f64, max: f64) -> Result<Self, Mistake> {
        if min <= max {
            Ok(Self { min, max })
        } else {
            Err(format!("the range {min}..{max} is empty").into())
        }
    }

    /// Whether the value is inside. An edge such as 0.1 counts as inside once it has been through
    /// an F32. NaN never does.
    pub fn contains(self, value: f64) -> bool {
        let single = |edge: f64| f64::from(edge as f32);
        (self.min..=self.max).contains(&value)
            || [self.min, self.max].iter().any(|&edge| edge.fract() != 0.0 && single(edge) == value)
    }

    /// The range, widened for the rounding of a value that has been through another unit.
    pub fn loosened(self) -> Self {
        Self { min: self.min - self.min.abs() * 1e-6, max: self.max + self.max.abs() * 1e-6 }
    }

    /// The values that are in both. It may be empty.
    pub fn and(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// The narrowest range that holds the value, and the known range if there is one.
    pub fn spanning(known: Option<Self>, value: f64) -> Self {
        let known = known.unwrap_or(Self { min: value, max: value });
        Self { min: known.min.min(value), max: known.max.max(value) }
    }

    pub fn is_empty(self) -> bool {
        self.min > self.max
    }

    /// The range times a factor, which has to be above zero.
    pub fn times(self, factor: f64) -> Self {
        Self { min: self.min * factor, max: self.max * factor }
    }

    pub fn nearest(self, value: f64) -> f64 {
        value.max(self.min).min(self.max)
    }

    pub fn show(self, unit: &str) -> String {
        format!("{}..{}", quantity(self.min, ""), quantity(self.max, unit))
    }
}

impl std::fmt::Display for Range {
    /// Writes it as `--bound` takes it.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let end = |end: f64| if end.is_finite() { end.to_string() } else { String::new() };
        write!(f, "{}..{}", end(self.min), end(self.max))
    }
}

impl FromStr for Range {
    type Err = Mistake;

    /// Reads `MIN..MAX`. Either end may be left open.
    fn from_str(text: &str) -> Result<Self, Mistake> {
        let malformed = || format!("`{text}` is not a range such as 50..100");
        if text.contains("...") {
            return Err(malformed().into());
        }
        let (min, max) = text.split_once("..").ok_or_else(malformed)?;
        let end = |text: &str, open: f64| match text.trim() {
            "" => Ok(open),
            number => {
                number.parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(malformed)
            }
        };
        Self::new(end(min, f64::NEG_INFINITY)?, end(max, f64::INFINITY)?)
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stage {
    pub min: f64,
    pub max: f64,
    pub from: Option<Version>,
    /// The document says that up to this firmware nothing wider is legal.
    pub until: Option<Version>,
}

impl Stage {
    fn range(&self) -> Range {
        Range { min: self.min, max: self.max }
    }
}

/// A point's ranges, oldest firmware first. Empty when the document gives none.
#[derive(Clone, Debug, Default)]
pub struct Stages {
    stages: Vec<Stage>,
    /// The range of the last stage. Most points have no other, and each reading looks at it.
    widest: Option<Range>,
}

impl Stages {
    pub fn new(stages: Vec<Stage>) -> Result<Self, Mistake> {
        for stage in &stages {
            Range::new(stage.min, stage.max)?;
            if !(stage.max - stage.min).is_finite() {
                return Err("a range needs finite ends".into());
            }
        }
        let widens = |old: &Stage, new: &Stage| {
            old.from < new.from && new.min <= old.min && old.max <= new.max
        };
        if !stages.is_sorted_by(widens) {
            return Err(
                "each later range must have a later `from` and contain the one before".into()
            );
        }
        Ok(Self { widest: stages.last().map(Stage::range), stages })
    }

    /// What the device must take: the oldest range when the firmware is unknown.
    pub fn required(&self, firmware: Option<Version>) -> Option<Range> {
        if self.stages.len() < 2 {
            return self.widest;
        }
        let applies = |stage: &&Stage| Presence::of(stage.from, firmware) == Presence::Required;
        self.stages.iter().rfind(applies).or(self.stages.first()).map(Stage::range)
    }

    /// What the device may take: a later firmware's range is unspecified, not forbidden.
    pub fn permitted(&self, firmware: Option<Version>) -> Option<Range> {
        let closed = |stage: &&Stage| {
            firmware.zip(stage.until).is_some_and(|(firmware, until)| firmware <= until)
        };
        self.stages.iter().find(closed).map(Stage::range).or(self.widest())
    }

    /// The ends of every range that the device must take, since old ends are as likely to be mishandled.
    pub fn edges(&self, firmware: Option<Version>) -> Vec<f64> {
        let required = self.required(firmware);
        let mut edges: Vec<f64> =
            self.stages.iter().flat_map(|stage| [stage.min, stage.max]).collect();
        edges.retain(|&edge| required.is_some_and(|range| range.contains(edge)));
        edges.sort_by(|a, b| b.total_cmp(a));
        edges.dedup();
        edges
    }

    pub fn widest(&self) -> Option<Range> {
        self.widest
    }
}

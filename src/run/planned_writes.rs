//! Each point that a run may write, with the lowest and the highest value.

use std::collections::BTreeSet;

use crate::profile::Tier;

#[derive(Clone, Default)]
pub struct PlannedWrites {
    pub points: Vec<PlannedWrite>,
    /// What the checks say in words, of points and of addresses that are none.
    pub in_words: BTreeSet<(Tier, String)>,
}

#[derive(Clone)]
pub struct PlannedWrite {
    pub label: String,
    pub tier: Tier,
    pub values: String,
    /// Whether `--site live` would not allow all of them.
    pub leaves_envelope: bool,
    /// The model of a read-only point, or of a plain setting that the device may or may not have.
    pub shares_row_in: Option<u16>,
}

impl PlannedWrites {
    pub fn is_empty(&self) -> bool {
        self.points.is_empty() && self.in_words.is_empty()
    }

    pub fn leaves_envelope(&self) -> bool {
        self.points.iter().any(|point| point.leaves_envelope)
            || self.in_words.iter().any(|(tier, _)| *tier == Tier::Actuate)
    }
}

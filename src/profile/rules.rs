//! The rule kinds: how points relate to each other and to time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Condition, PointId, Profile, Version};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// A document requires it.
    #[default]
    Must,
    /// Recommended or plausible, but stated by no document.
    Should,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Must => "must",
            Self::Should => "should",
        }
    }
}

/// The rule that `result` is `percent` % of `base`.
#[derive(Clone, Debug)]
pub struct Product {
    pub check: String,
    pub level: Level,
    pub result: PointId,
    pub base: PointId,
    pub percent: PointId,
}

/// The rule that some points are repeated elsewhere as whole numbers.
#[derive(Clone, Debug)]
pub struct Mirror {
    pub check: String,
    /// Each original with its twin. Never empty.
    pub pairs: Vec<(PointId, PointId)>,
    /// Twins that held some other value before this firmware.
    pub follows_from: BTreeMap<PointId, Version>,
}

impl Mirror {
    pub fn original_of(&self, twin: PointId) -> Option<PointId> {
        self.pairs.iter().find(|pair| pair.1 == twin).map(|pair| pair.0)
    }
}

/// A point that keeps rising.
#[derive(Clone, Debug)]
pub struct Heartbeat {
    pub check: String,
    pub point: PointId,
    pub within: Duration,
}

/// The point that tells this register map from others on the same unit.
#[derive(Clone, Debug)]
pub struct Identity {
    pub point: PointId,
    pub value: i64,
    pub others: BTreeMap<i64, String>,
}

/// A point that is missing unless a mode is active.
#[derive(Clone, Debug)]
pub struct PresentWhen {
    pub check: String,
    pub level: Level,
    pub point: PointId,
    pub mode: Condition,
    /// A status that, while on, also allows it a value.
    pub or_on: Option<PointId>,
    /// The first of the modes that may hide another which is active too.
    pub overriding_from: Option<f64>,
}

/// The rule that two interfaces show the same thing.
#[derive(Clone, Debug)]
pub struct Agreement {
    pub check: String,
    pub source: String,
    pub level: Level,
    pub here: Place,
    pub there: Place,
    /// Whether it moves by itself, and the two may be sampled at different times.
    pub measured: bool,
}

/// A point of one interface.
#[derive(Clone, Debug)]
pub struct Place {
    pub map: Arc<Profile>,
    pub point: PointId,
}

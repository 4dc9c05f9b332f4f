//! The rule kinds: how points relate to each other and to time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::settings::LONGEST;
use super::{Condition, PointId, Profile, Version};

/// The shortest valid time, in tolerances. A shorter one leaves no window between an old deadline
/// and a renewed one.
const LEAST_TOLERANCES: f64 = 7.0;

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

/// A setpoint that lapses unless it is renewed.
///
/// A *level* is a setpoint in the unit of the first of `setpoints`, whichever one is live.
#[derive(Clone, Debug)]
pub struct Lease {
    /// Its setpoints, of which the device's configuration makes one live. Never empty.
    pub setpoints: Vec<Setpoint>,
    /// The level that restricts nothing.
    pub neutral: f64,
    pub valid_time: PointId,
    pub valid_time_unit: Duration,
    pub watchdog: Option<PointId>,
    pub lowest: Option<Lowest>,
    pub mode: Option<Mode>,
}

impl Lease {
    /// The point that gives the level which governs the plant.
    pub fn effect(&self) -> Option<PointId> {
        self.lowest.as_ref().map(|lowest| lowest.result)
    }

    /// How long a valid time of `value` lasts.
    pub fn lasts(&self, value: f64) -> Duration {
        Duration::try_from_secs_f64(self.valid_time_unit.as_secs_f64() * value)
            .unwrap_or_default()
            .min(LONGEST)
    }

    /// The shortest valid time, in the device's unit, that the tolerance leaves room to judge.
    pub fn shortest_judged(&self, profile: &Profile, tolerance: Duration) -> f64 {
        let range = profile[self.valid_time].ranges.required(None);
        let least = range.map_or(1.0, |range| range.min.max(1.0));
        (LEAST_TOLERANCES * tolerance.div_duration_f64(self.valid_time_unit)).max(least).ceil()
    }

    pub fn rival(&self) -> Option<PointId> {
        self.lowest.as_ref().map(|lowest| lowest.rival)
    }

    pub fn mode_point(&self) -> Option<PointId> {
        self.mode.as_ref().map(|mode| mode.point)
    }

    pub fn setpoint_written_at(&self, id: PointId) -> Option<Setpoint> {
        self.setpoints.iter().copied().find(|setpoint| setpoint.write == id)
    }

    /// Whether a write to the point can start, extend or bring back a setpoint.
    pub fn is_moved_by(&self, id: PointId) -> bool {
        id == self.valid_time || Some(id) == self.watchdog || self.setpoint_written_at(id).is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setpoint {
    pub write: PointId,
    pub shows: PointId,
    /// The point that is 100 % of an absolute setpoint.
    pub percent_of: Option<PointId>,
}

/// The rule that `result` is the lower of `rival` and the leased setpoint.
#[derive(Clone, Debug)]
pub struct Lowest {
    pub source: String,
    pub result: PointId,
    pub rival: PointId,
}

/// The point that says what governs the plant.
#[derive(Clone, Debug)]
pub struct Mode {
    pub point: PointId,
    /// Its value while the leased setpoint governs.
    pub leased: f64,
    /// Values under which neither setpoint need govern.
    pub overriding: Vec<f64>,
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

/// A setpoint that is processed only while its activation is on, as the plant's power shows.
#[derive(Clone, Copy, Debug)]
pub struct Gate {
    pub activation: PointId,
    pub setpoint: PointId,
    pub power: PointId,
    /// The power that is about 100 %.
    pub nominal: PointId,
    pub is_relative: bool,
    /// Whether it commands power in either direction, where others limit it.
    pub two_way: bool,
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

//! Whether a point has a value, and what a counter has counted.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Availability {
    /// Only malformed replies came, which say nothing of the point.
    Unknown,
    Unreadable,
    /// It reads as the sentinel.
    Missing,
    /// It can be read, and whether it has a value follows the setpoints.
    Readable,
    Value,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Count {
    pub value: f64,
    /// What one count of the register is worth.
    pub step: f64,
    /// Where it may start again from 0.
    pub wraps_at: f64,
}

impl Count {
    /// Whether the count has fallen by more than the rounding of either, and not by rolling over.
    pub fn fell_to(self, next: Self) -> bool {
        let has_wrapped = self.value > self.wraps_at * 0.9 && next.value < self.wraps_at * 0.1;
        let rounding = if self.step == next.step { 0.0 } else { self.step.max(next.step) };
        next.value < self.value - rounding && !has_wrapped
    }
}

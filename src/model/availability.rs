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

#[cfg(test)]
mod tests {
    use super::*;

    fn fell(before: (f64, f64), after: (f64, f64)) -> bool {
        let [before, after] =
            [before, after].map(|(value, step)| Count { value, step, wraps_at: 1000.0 });
        before.fell_to(after)
    }

    #[test]
    fn a_counter_may_roll_over_and_may_not_fall() {
        assert!(fell((500.0, 1.0), (499.0, 1.0)));
        assert!(fell((500.0, 1.0), (5.0, 1.0)));
        assert!(!fell((995.0, 1.0), (5.0, 1.0)));
    }

    #[test]
    fn a_coarser_scale_may_round_a_count_down() {
        assert!(!fell((507.0, 1.0), (500.0, 10.0)));
        assert!(fell((517.0, 1.0), (500.0, 10.0)));
    }
}

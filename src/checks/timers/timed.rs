//! A timer, as far as a sequence has to know it: how to start it, and how to see it.

use std::time::Duration;

use async_trait::async_trait;

use super::generate::Alphabet;
use crate::model::{Expectation, Finding, Interval, Operation};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// What the model expects of a look, for a timer whose state takes time to show.
#[derive(Clone, Copy)]
pub struct Due {
    pub expectation: Expectation,
    /// When the setpoint may lapse.
    pub window: Interval,
}

pub struct Look {
    pub at: Interval,
    /// Whether the setpoint is in force. `None` if the look leaves that open.
    pub is_in_force: Option<bool>,
    /// What was read, with no expectation yet.
    pub finding: Finding,
    /// The seconds that it says are left, where it has a countdown.
    pub countdown: Option<(f64, Finding)>,
}

#[async_trait(?Send)]
pub trait Timed {
    /// The point that sequences name it by.
    fn point(&self) -> PointId;

    /// The group of timers that it belongs to. Timers of one lane may disturb each other, so only
    /// those of different lanes have to be independent.
    fn lane(&self) -> usize;

    fn alphabet(&self) -> &Alphabet;

    /// The write that ends its setpoint at once. `None` where that is left to the restore.
    fn stop(&self, probe: &Probe) -> Option<Operation>;

    /// Its two test levels, if it is seen on a gauge of the plant. The plant may stand at one level
    /// by itself, so a failure then has to come again at the other.
    fn gauged_levels(&self) -> Option<[f64; 2]> {
        None
    }

    /// Whether any request renews it.
    fn needs_silence(&self) -> bool {
        false
    }

    /// Sends an operation, and returns its exchanges. `time` is the valid time that the sequence
    /// has come to.
    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        time: Duration,
    ) -> Result<Vec<usize>, Stop>;

    async fn look(&self, probe: &mut Probe, due: Due) -> Result<Look, Stop>;
}

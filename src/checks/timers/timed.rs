//! A timer that a device's own code knows how to start and to see.

use std::time::Duration;

use async_trait::async_trait;

use super::generate::Alphabet;
use crate::model::{Finding, Interval, Operation};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

pub struct Look {
    pub at: Interval,
    pub is_in_force: bool,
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

    /// The write that ends its setpoint at once.
    fn stop(&self, probe: &Probe) -> Operation;

    /// Sends an operation, and returns its exchanges. `time` is the valid time that the sequence
    /// has come to.
    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        time: Duration,
    ) -> Result<Vec<usize>, Stop>;

    async fn look(&self, probe: &mut Probe) -> Result<Look, Stop>;
}

//! The shortest valid times that the tolerance leaves room to judge.

use std::time::Duration;

use crate::model::TimerRules;
use crate::probe::Probe;
use crate::profile::{Lease, Profile};

/// How far past the tolerance a read is aimed.
const MARGIN: Duration = Duration::from_millis(500);
#[derive(Clone, Copy)]
pub struct Timing {
    /// The valid time to write, in the device's unit.
    pub short: f64,
    /// How long the short valid time lasts.
    pub period: Duration,
    pub tolerance: Duration,
}

impl Timing {
    pub fn new(profile: &Profile, lease: &Lease, tolerance: Duration) -> Self {
        let short = lease.shortest_judged(profile, tolerance);
        Self { short, period: lease.lasts(short), tolerance }
    }

    pub fn on(probe: &Probe, lease: &Lease) -> Self {
        Self::new(&probe.profile, lease, probe.tolerance)
    }

    pub fn rules(self, lease: &Lease) -> TimerRules {
        TimerRules {
            period: self.period,
            unit: lease.valid_time_unit,
            tolerance: self.tolerance,
            same_time_restarts: false,
            has_countdown: false,
        }
    }

    /// The time from a deadline to the first moment at which it has surely passed.
    pub fn clearance(self) -> Duration {
        self.tolerance + MARGIN
    }

    /// The time from a write to the first moment at which its valid time has surely run out.
    pub fn expiry(self) -> Duration {
        self.period + self.clearance()
    }
}

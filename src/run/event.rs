//! What a run tells whoever shows its progress.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::planned_writes::PlannedWrites;
use super::record::Record;
use crate::checks::Check;
use crate::probe::Found;
use crate::safety::Policy;

pub enum Event<'a> {
    Scanning {
        unit: u8,
        units: RangeInclusive<u8>,
    },
    Planned {
        checks: usize,
        units: usize,
    },
    Checking {
        found: &'a Found,
        check: &'a Check,
    },
    Checked {
        found: &'a Found,
        record: &'a Record,
    },
    Visited {
        found: &'a Found,
    },
    /// The run is about to write to a unit. Whoever shows it may ask for a pause, in which a person
    /// can stop the run.
    AboutToWrite {
        found: &'a Found,
        policy: Policy,
        writes: &'a PlannedWrites,
        pause: &'a mut Duration,
    },
    CountingDown {
        seconds: u64,
    },
    Restoring,
    Soaking {
        left: Duration,
    },
}

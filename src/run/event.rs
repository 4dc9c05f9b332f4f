//! What a run tells whoever shows its progress.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::record::Record;
use crate::checks::Check;
use crate::probe::Found;

pub enum Event<'a> {
    Scanning { unit: u8, units: RangeInclusive<u8> },
    Planned { checks: usize, units: usize },
    Checking { found: &'a Found, check: &'a Check },
    Checked { found: &'a Found, record: &'a Record },
    Visited { found: &'a Found },
    Restoring,
    Soaking { left: Duration },
}

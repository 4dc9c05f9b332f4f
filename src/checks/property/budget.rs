//! `--budget`: how long one property may go on playing and shrinking.

use std::time::{Duration, Instant};

use crate::model::Operation;
use crate::probe::Probe;

/// A deadline on the wall clock.
pub struct Budget {
    ends: Instant,
}

impl Budget {
    pub fn starting_now(time: Duration) -> Self {
        Self { ends: Instant::now() + time }
    }

    pub fn is_used_up(&self) -> bool {
        Instant::now() >= self.ends
    }

    /// Whether the waits of a sequence would end in time. On a virtual clock they take none.
    pub fn fits(&self, probe: &Probe, operations: &[Operation]) -> bool {
        if probe.site.generation.waits_are_free {
            return !self.is_used_up();
        }
        let waits = operations.iter().map(Operation::waited).sum();
        Instant::now() + probe.clock().to_unscaled(waits) < self.ends
    }
}

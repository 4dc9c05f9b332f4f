//! How often each register has been written.

use serde::{Deserialize, Serialize};

use super::by_place::{ByPlace, Placed};
use super::writable::Writable;
use crate::wire::Span;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteCount {
    pub unit: u8,
    pub point: String,
    #[serde(flatten)]
    pub span: Span,
    /// How many of its writes `max-writes` limits.
    pub tests: u32,
    /// How many were watchdogs and commands, which store nothing.
    pub triggers: u32,
    pub restores: u32,
}

impl WriteCount {
    pub fn total(&self) -> u32 {
        self.tests.saturating_add(self.triggers).saturating_add(self.restores)
    }
}

impl Placed for WriteCount {
    fn place(&self) -> (u8, Span) {
        (self.unit, self.span)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Wear {
    counts: ByPlace<WriteCount>,
    /// How many write requests were sent. One request may write several points.
    pub requests: u64,
}

impl Wear {
    /// How many test writes these addresses have had.
    pub fn tests(&self, writable: &Writable) -> u32 {
        self.counts.overlapping(writable.unit, &[writable.span]).map(|count| count.tests).sum()
    }

    pub fn count(&mut self, writable: &Writable, is_restore: bool) {
        let Writable { unit, span, ref name, momentary, .. } = *writable;
        if self.counts.at(unit, span).is_none() {
            self.counts.push(WriteCount {
                unit,
                point: name.clone(),
                span,
                tests: 0,
                triggers: 0,
                restores: 0,
            });
        }
        let Some(count) = self.counts.at_mut(unit, span) else { return };
        *match (is_restore, momentary) {
            (true, _) => &mut count.restores,
            (_, true) => &mut count.triggers,
            _ => &mut count.tests,
        } += 1;
    }

    pub fn counts(&self) -> Vec<WriteCount> {
        let mut counts = self.counts.to_vec();
        counts.sort_by_key(Placed::place);
        counts
    }
}

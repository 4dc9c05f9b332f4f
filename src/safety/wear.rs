//! How often each register has been written.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::writable::Writable;
use crate::wire::Span;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteCount {
    pub unit: u8,
    pub point: String,
    #[serde(flatten)]
    pub span: Span,
    /// Those that `max-writes` limits.
    pub tests: u32,
    /// Watchdogs and commands, which store nothing.
    pub triggers: u32,
    pub restores: u32,
}

impl WriteCount {
    pub fn total(&self) -> u32 {
        self.tests.saturating_add(self.triggers).saturating_add(self.restores)
    }
}

#[derive(Default)]
pub struct Wear {
    counts: BTreeMap<(u8, Span), WriteCount>,
    /// One request may write several points.
    pub requests: u64,
}

impl Wear {
    /// Of the most written register in it.
    pub fn tests(&self, writable: &Writable) -> u32 {
        let overlaps =
            |count: &&WriteCount| count.unit == writable.unit && count.span.overlaps(writable.span);
        self.counts.values().filter(overlaps).map(|count| count.tests).sum()
    }

    pub fn count(&mut self, writable: &Writable, is_restore: bool) {
        let Writable { unit, span, ref name, momentary, .. } = *writable;
        let fresh =
            || WriteCount { unit, point: name.clone(), span, tests: 0, triggers: 0, restores: 0 };
        let count = self.counts.entry((unit, span)).or_insert_with(fresh);
        *match (is_restore, momentary) {
            (true, _) => &mut count.restores,
            (_, true) => &mut count.triggers,
            _ => &mut count.tests,
        } += 1;
    }

    pub fn counts(&self) -> Vec<WriteCount> {
        self.counts.values().cloned().collect()
    }
}

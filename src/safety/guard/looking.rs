//! The reads that come just before a write, and just after it.

use std::time::Duration;

use super::admitting::Write;
use super::state::Guard;
use crate::link::Look;
use crate::safety::ledger::{Blocks, Change};
use crate::wire::Span;

/// A read that has just ended is not made again.
const JUST_NOW: Duration = Duration::from_millis(5);

impl Guard {
    pub(super) fn looks_for(&self, write: Write<'_>, now: Duration) -> Vec<Look> {
        let Write { unit, span, .. } = write;
        let mut entries = self.ledger.around(unit, span);
        let is_bounded = self.protection_of(unit).is_some_and(|protection| protection.has_bounds());
        // On a bench with no bound, only a scale factor can change what a write means.
        if !self.policy.expects_rivals && !is_bounded {
            entries.retain(|entry| entry.scale_at.is_some() && entry.span.overlaps(span));
        }
        let mut looks = self.ledger.blocks.looks_at(&entries);
        // The window for another controller is shortest for the point that is written. But after a
        // write with no reply, that point tells whether the others may have followed.
        let is_unanswered = |entry: &&Change| {
            entry.span.overlaps(span)
                && entry.watch.as_ref().is_some_and(|watch| watch.recent.is_unanswered)
        };
        let is_written_last = !entries.iter().any(is_unanswered);
        looks.sort_by_key(|look| {
            !Blocks::reads_a_scale(look, &entries) && look.span.overlaps(span) == is_written_last
        });
        let is_fresh = |look: &Look| {
            self.last_read.is_some_and(|((read_unit, read), at)| {
                read_unit == unit && read.contains(look.span) && now <= at + JUST_NOW
            })
        };
        if matches!(&looks[..], [only] if is_fresh(only)) {
            looks.clear();
        }
        looks
    }

    /// The reads of a control that has just been written. What they show may be the work of that
    /// write, and what later reads show is not.
    pub(super) fn looks_at_control(&self, unit: u8, span: Span) -> Vec<Look> {
        if !self.policy.expects_rivals {
            return Vec::new();
        }
        let ledger = &self.ledger;
        let mut entries = ledger.around(unit, span);
        // Beside a displayed setpoint, only a switch could follow the write.
        if entries.len() < 2 || entries.iter().any(|entry| entry.display.is_some()) {
            let is_switch =
                |span| ledger.setpoints(unit).any(|(_, role)| role.switch_at(span).is_some());
            entries.retain(|entry| {
                entry.role.is_some() && entry.span.overlaps(span) || is_switch(entry.span)
            });
        }
        self.ledger.blocks.looks_at(&entries)
    }

    /// The reads of all that we have changed and of the rest of those controls, if others may write.
    pub fn looks_for_rivals(&self) -> Vec<Look> {
        if !self.policy.expects_rivals {
            return Vec::new();
        }
        self.ledger.blocks.looks_at(&Vec::from_iter(self.ledger.readable()))
    }
}

//! The reads that come just before a write, and just after it.

use std::time::Duration;

use super::admitting::Write;
use super::state::{Guard, Purpose};
use crate::link::Look;
use crate::safety::journal::{Change, ReadBack};
use crate::wire::Span;

/// A read that has just ended is not made again.
const JUST_NOW: Duration = Duration::from_millis(5);

impl Guard {
    pub(super) fn looks_for(&self, write: Write<'_>, now: Duration) -> Vec<Look> {
        let Write { unit, span, .. } = write;
        let mut entries = self.journal.contents.around(unit, span);
        let is_bounded = self.protection_of(unit).is_some_and(|protection| protection.has_bounds());
        // On a bench with no bound, only a scale factor can change what a write means.
        if !self.policy.expects_rivals && !is_bounded {
            entries.retain(|entry| entry.scale_at.is_some() && entry.span.overlaps(span));
        }
        let mut looks = self.looks_at(&entries);
        // The window for another controller is shortest for the point that is written.
        looks.sort_by_key(|look| look.span.overlaps(span) && !self.holds_a_scale(look, &entries));
        let is_fresh = |look: &Look| {
            self.last_read.is_some_and(|(read_unit, read, at)| {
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
        let journal = &self.journal.contents;
        let mut entries = journal.around(unit, span);
        // Beside a displayed setpoint, only a switch could follow the write.
        if entries.len() < 2 || entries.iter().any(|entry| entry.display.is_some()) {
            let is_switch =
                |span| journal.setpoints(unit).any(|(_, role)| role.switch_at(span).is_some());
            entries.retain(|entry| {
                entry.role.is_some() && entry.span.overlaps(span) || is_switch(entry.span)
            });
        }
        self.looks_at(&entries)
    }

    fn holds_a_scale(&self, look: &Look, entries: &[&Change]) -> bool {
        entries.iter().filter_map(|entry| entry.scale_at).any(|scale| look.span.contains(scale))
    }

    /// The reads of all that we have changed, and of the rest of those controls.
    pub fn looks_at_everything(&self) -> Vec<Look> {
        let is_wanted =
            |_: &&Change| self.policy.expects_rivals || self.purpose == Purpose::Restoring;
        self.looks_at(&Vec::from_iter(self.journal.contents.readable().filter(is_wanted)))
    }

    /// The reads of these entries, in few requests. Scale factors come first, since the values go
    /// by them.
    pub fn looks_at(&self, entries: &[&Change]) -> Vec<Look> {
        let readable = entries
            .iter()
            .filter(|entry| entry.read_back == ReadBack::Own && entry.watch.is_some());
        let mut wanted = Vec::from_iter(readable.flat_map(|entry| {
            let whole =
                entry.watch.as_ref().and_then(|watch| watch.read_with).unwrap_or(entry.span);
            entry.scale_at.into_iter().chain([whole]).map(|span| (entry.unit, span))
        }));
        wanted.sort_unstable();
        wanted.dedup();
        let mut looks: Vec<Look> = Vec::new();
        for (unit, span) in wanted {
            let joined = |look: &Look| {
                let quantity = span.end().checked_sub(look.span.address.into())?;
                let both = look.span.with_quantity(quantity.try_into().ok()?);
                let is_known = |&(on, whole): &(u8, Span)| on == unit && whole.contains(both);
                let fits = look.unit == unit && both.contains(span) && both.contains(look.span);
                (fits && self.whole_reads.iter().any(is_known)).then_some(both)
            };
            match looks.last_mut().and_then(|look| Some((joined(look)?, look))) {
                Some((both, look)) => {
                    look.span = both;
                    look.parts.push(span);
                }
                None => looks.push(Look { unit, span, parts: vec![span] }),
            }
        }
        looks.sort_by_key(|look| !self.holds_a_scale(look, entries));
        looks
    }
}

//! Gives up a control in which a value has been seen that is not ours.

use std::time::Duration;

use super::state::{Guard, Yield};
use crate::link::Denied;
use crate::safety::journal::{Doubt, Seen};
use crate::safety::ownership::{is_near, stands_in_doubt};
use crate::wire::{Bytes, Span};

impl Guard {
    /// Makes another controller's value the one to leave behind, and ends all tests of its control.
    pub fn give_way(&mut self, unit: u8, span: Span, value: Bytes) -> Denied {
        let Some(entry) = self.journal.contents.entry_mut(unit, span) else {
            return Denied::Unknown(span);
        };
        let reason = Denied::Rival { point: entry.label(), value: entry.show(&value.0) };
        // A new value of theirs settles a doubt about an earlier one.
        let doubt = entry.doubt().filter(|doubt| is_near(entry, &doubt.value, &value)).cloned();
        let watch = entry.watch.get_or_insert_default();
        (watch.theirs, watch.doubt) = (Some(value), doubt);
        self.give_up(unit, span, reason)
    }

    /// Notes a value that may be another controller's or a fault, and ends all tests of its control.
    pub fn doubt(&mut self, unit: u8, span: Span, value: Bytes, seen: Seen) {
        let Some(entry) = self.journal.contents.entry_mut(unit, span) else { return };
        let reason = Denied::InDoubt { point: entry.label(), value: entry.show(&value.0) };
        let stands = seen == Seen::AtTheEnd || stands_in_doubt(entry, &value);
        let watch = entry.watch.get_or_insert_default();
        watch.theirs = stands.then(|| value.clone());
        watch.doubt = Some(Doubt { value, seen });
        self.give_up(unit, span, reason);
    }

    fn give_up(&mut self, unit: u8, span: Span, reason: Denied) -> Denied {
        let contents = &mut self.journal.contents;
        let spans = contents.around(unit, span).iter().map(|entry| entry.span).collect();
        let mut since = Duration::ZERO;
        if let Some(watch) = contents.entry_mut(unit, span).and_then(|entry| entry.watch.as_mut()) {
            watch.recent.suspicion = None;
            since = watch.recent.seen_at;
        }
        self.yields.push(Yield { unit, spans, reason: reason.clone(), since });
        self.news.push((unit, span));
        // If this fails, `restore` sees the value for itself.
        let _ = self.journal.save();
        reason
    }

    pub fn require_no_rival(&self, unit: u8, span: Span) -> Result<(), Denied> {
        let covers = |given_up: &&Yield| {
            given_up.unit == unit && given_up.spans.iter().any(|held| held.overlaps(span))
        };
        self.yields.iter().find(covers).map_or(Ok(()), |given_up| Err(given_up.reason.clone()))
    }
}

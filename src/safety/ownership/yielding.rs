//! Gives up a control in which a value has been seen that is not ours.

use std::time::Duration;

use super::{FREE, is_near, stands_in_doubt};
use crate::link::Denied;
use crate::safety::ledger::{Change, Doubt, Ledger, Seen, Yield};
use crate::wire::{Bytes, Span};

impl Ledger {
    /// Makes another controller's value the one to leave behind, and ends all tests of its control.
    pub(in crate::safety) fn give_way(&mut self, unit: u8, span: Span, value: Bytes) -> Denied {
        let Some(entry) = self.entry_mut(unit, span) else {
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
    pub(in crate::safety) fn doubt(&mut self, unit: u8, span: Span, value: Bytes, seen: Seen) {
        let Some(entry) = self.entry_mut(unit, span) else { return };
        let reason = Denied::InDoubt { point: entry.label(), value: entry.show(&value.0) };
        let stands = seen == Seen::AtTheEnd || stands_in_doubt(entry, &value);
        let watch = entry.watch.get_or_insert_default();
        watch.theirs = stands.then(|| value.clone());
        watch.doubt = Some(Doubt { value, seen });
        self.give_up(unit, span, reason);
    }

    /// Puts each limit of another's in doubt that a timer of ours may have ended. They would not know.
    pub(in crate::safety) fn doubt_ended_limits(&mut self) {
        let ended = self.entries().filter(|entry| self.may_have_ended_theirs(entry));
        for (unit, span) in Vec::from_iter(ended.map(Change::place)) {
            if let Some(watch) = self.watch_mut(unit, span) {
                watch.doubt =
                    watch.theirs.clone().map(|value| Doubt { value, seen: Seen::UnderOurTimer });
            }
        }
    }

    fn may_have_ended_theirs(&self, setpoint: &Change) -> bool {
        let Change { unit, role: Some(ref role), watch: Some(ref watch), .. } = *setpoint else {
            return false;
        };
        let restricts = |value| setpoint.level(value).is_none_or(|level| level < FREE);
        let is_ours = |timer: &Change| timer.is_written() && timer.theirs().is_none();
        let was_switched_by_them = role.switches.iter().any(|switch| {
            self.entry(unit, switch.span).is_some_and(|entry| entry.theirs().is_some())
        });
        role.is_limit
            && !role.is_fallback
            && watch.doubt.is_none()
            && watch.theirs.as_ref().is_some_and(restricts)
            && role.timer.and_then(|timer| self.entry(unit, timer)).is_some_and(is_ours)
            && !self.is_engaged(unit, role)
            && !was_switched_by_them
            && (watch.recent.has_just_lapsed || self.is_reopened)
    }

    fn give_up(&mut self, unit: u8, span: Span, reason: Denied) -> Denied {
        let spans = self.around(unit, span).iter().map(|entry| entry.span).collect();
        let mut since = Duration::ZERO;
        if let Some(watch) = self.watch_mut(unit, span) {
            watch.recent.suspicion = None;
            since = watch.recent.seen_at;
        }
        self.yields.push(Yield { unit, spans, reason: reason.clone(), since });
        self.news.push((unit, span));
        self.has_unsaved = true;
        reason
    }

    pub fn require_no_rival(&self, unit: u8, span: Span) -> Result<(), Denied> {
        let covers = |given_up: &&Yield| {
            given_up.unit == unit && given_up.spans.iter().any(|held| held.overlaps(span))
        };
        self.yields.iter().find(covers).map_or(Ok(()), |given_up| Err(given_up.reason.clone()))
    }
}

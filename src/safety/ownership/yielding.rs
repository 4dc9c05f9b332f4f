//! Gives up a control in which a value has been seen that is not ours.

use std::time::Duration;

use super::{FREE, is_near, stands_in_doubt};
use crate::codec::shows;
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
        let denied = self.give_up(unit, span, reason);
        self.doubt_lapses_under(unit, span);
        denied
    }

    /// Puts a setpoint in doubt that seemed to have lapsed, once another controller has switched it on.
    /// They may have written that value too, and the old one is more than the run may ask for.
    fn doubt_lapses_under(&mut self, unit: u8, switch: Span) {
        let doubtful = self.depending_on(unit, switch).filter(|&(setpoint, role)| {
            let (held, room) = (setpoint.holds(), role.room.range().loosened());
            role.switch_at(switch).is_some_and(|it| !it.is_direction)
                && self.is_engaged(unit, role)
                && setpoint.is_written()
                && setpoint.theirs().is_none()
                && *held != setpoint.old
                && !setpoint.written.contains(held)
                && setpoint.number(&setpoint.old.0).is_some_and(|old| !room.contains(old))
        });
        let values = doubtful.map(|(setpoint, _)| (setpoint.span, setpoint.holds().clone()));
        for (span, value) in Vec::from_iter(values) {
            self.doubt(unit, span, value, Seen::UnderOurTimer);
        }
    }

    /// Notes a value that may be another controller's or a fault, and ends all tests of its control.
    pub(in crate::safety) fn doubt(&mut self, unit: u8, span: Span, value: Bytes, seen: Seen) {
        let Some(entry) = self.entry_mut(unit, span) else { return };
        let reason = Denied::InDoubt { point: entry.label(), value: entry.show(&value.0) };
        // The old value may be our own restore, which has landed on the value that was in doubt.
        let is_restored = value == entry.old && !entry.written.contains(&value);
        let doubt = entry.doubt().filter(|_| is_restored).cloned().unwrap_or(Doubt { value, seen });
        let stands = doubt.seen != Seen::AfterOurWrite || stands_in_doubt(entry, &doubt.value);
        let watch = entry.watch.get_or_insert_default();
        (watch.theirs, watch.doubt) = (stands.then(|| doubt.value.clone()), Some(doubt));
        self.give_up(unit, span, reason);
    }

    /// Whether any point holds a value that is not ours, or has held one that is in doubt.
    pub fn has_rival(&self) -> bool {
        self.entries().any(|entry| entry.theirs().is_some() || entry.doubt().is_some())
    }

    /// Whether a slow device may still act on a write of ours.
    pub(in crate::safety) fn awaits_a_write(&self) -> bool {
        self.readable()
            .filter_map(|entry| entry.watch.as_ref())
            .any(|watch| watch.recent.may_still_land)
    }

    /// Puts each setpoint of another's in doubt that a timer of ours may have ended. They would not know.
    pub(in crate::safety) fn doubt_ended_limits(&mut self) {
        let ended = self.entries().filter_map(|entry| self.sign_of_ended_limit(entry));
        for (unit, span) in Vec::from_iter(ended.map(Change::place)) {
            if let Some(watch) = self.watch_mut(unit, span).filter(|watch| watch.doubt.is_none()) {
                watch.doubt =
                    watch.theirs.clone().map(|value| Doubt { value, seen: Seen::UnderOurTimer });
            }
        }
    }

    /// The point that another controller has written, if our timer has ended
    /// the setpoint or may yet end.
    fn sign_of_ended_limit<'a>(&'a self, setpoint: &'a Change) -> Option<&'a Change> {
        let (unit, role, watch) =
            (setpoint.unit, setpoint.role.as_ref()?, setpoint.watch.as_ref()?);
        let timer = self.entry(unit, role.timer?)?;
        let restricts = setpoint.level(&watch.holds).is_none_or(|level| level < FREE);
        if role.is_fallback || !timer.is_written() {
            return None;
        }
        if !role.is_limit {
            let is_unrenewed = role.has_hidden_timeout && !self.is_surely_in_force(setpoint);
            return (watch.theirs.is_some() && is_unrenewed && self.is_engaged(unit, role))
                .then_some(setpoint);
        }
        if self.is_engaged(unit, role) {
            // Putting the timer back has not started it afresh.
            let is_renewed = watch.recent.is_renewed && !self.is_reopened;
            let is_unrenewed = role.watchdog.is_some() && !is_renewed
                || role.has_hidden_timeout && self.may_have_replaced_it(setpoint);
            return (is_unrenewed && restricts && watch.theirs.is_some()).then_some(setpoint);
        }
        // A switch that goes off under our timer counts as theirs only after they have switched it on.
        let has_lapsed = |switch: &&Change| {
            switch.watch.as_ref().is_some_and(|watch| {
                watch.theirs.as_ref().is_some_and(|theirs| watch.after_a_lapse.contains(theirs))
            })
        };
        let mut switches = role.switches.iter().filter_map(|switch| self.entry(unit, switch.span));
        let was_unseen = watch.recent.has_just_lapsed || self.is_reopened;
        switches
            .find(has_lapsed)
            .or((watch.theirs.is_some() && restricts && was_unseen).then_some(setpoint))
    }

    /// Whether another controller's setpoint is the one that governs, under a timeout that no
    /// register shows. It may have run out while nobody watched, or they may have written another
    /// form after it.
    pub(in crate::safety) fn is_surely_in_force(&self, setpoint: &Change) -> bool {
        !self.is_reopened && !self.has_their_other_form(setpoint)
    }

    /// Whether another controller has written this limit and another level in its other form. Where
    /// the last write governs, no register tells which of the two that was.
    pub(in crate::safety) fn may_have_replaced_it(&self, limit: &Change) -> bool {
        let their_level = |entry: &Change| Some(entry.level(entry.theirs()?));
        let Some(role) = limit.role.as_ref().filter(|role| !role.lowest_governs) else {
            return false;
        };
        self.setpoints(limit.unit).any(|(other, other_role)| {
            let levels = their_level(limit).zip(their_level(other));
            other.span != limit.span
                && role.competes_with(other_role)
                && levels.is_some_and(|(one, other)| !one.is_some_and(|one| shows(other, one)))
        })
    }

    /// Whether another controller has, or may have, written another form of the setpoint.
    pub(in crate::safety) fn has_their_other_form(&self, setpoint: &Change) -> bool {
        self.around(setpoint.unit, setpoint.span).into_iter().any(|other| {
            other.span != setpoint.span
                && other.role.is_some()
                && (other.theirs().is_some() || other.doubt().is_some())
        })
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

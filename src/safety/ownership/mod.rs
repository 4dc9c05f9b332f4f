//! Whose doing it is that a journalled point reads as it does. Nothing is written to find that out.

mod mirroring;
#[cfg(test)]
mod tests;
mod yielding;

use std::time::Duration;

use super::ledger::{Change, Ledger, Mismatch, Role, Suspicion, SwitchAt, Watch};
use crate::codec::same;
use crate::wire::Bytes;

const FREE: f64 = 100.0;

/// A device shows a write in its other form within this share of the time that a write may take.
pub const MIRRORS_PER_PATIENCE: u32 = 4;

#[derive(Clone, Debug, PartialEq)]
pub enum Owner {
    /// It reads as it did.
    Unchanged,
    /// Our write did it, or the device itself.
    Ours,
    /// It holds what we have just written, with fewer digits.
    Rounded,
    /// Our write to another point of its control has moved it, so it has to be put back too.
    SideEffect,
    /// A plain setting holds something else than we have just written. It counts as the device's work.
    Mismatch(Mismatch),
    /// Another controller has written this value.
    Theirs(Bytes),
    /// It counts as theirs, until later reads show that it is the device's work.
    Suspected(Suspicion),
    /// A point of a control holds something else than we have just written.
    InDoubt,
}

/// One read of one entry.
pub struct Sighting<'a> {
    pub ledger: &'a Ledger,
    pub entry: &'a Change,
    pub watch: &'a Watch,
    pub reading: &'a Bytes,
    pub now: Duration,
    /// How long a write may take to read back.
    pub patience: Duration,
    pub expects_rivals: bool,
}

impl Sighting<'_> {
    pub fn owner(&self) -> Owner {
        let Self { ledger, entry, watch, reading, .. } = *self;
        if let Some(theirs) = self.mismatch_that_was_theirs() {
            return Owner::Theirs(theirs.clone());
        }
        if *reading == watch.holds {
            return Owner::Unchanged;
        }
        let is_moved_again =
            watch.recent.is_shaken && watch.recent.suspicion == Some(Suspicion::OtherRequest);
        if self.is_any(&watch.expected) || self.is_any(&watch.clamped) || is_moved_again {
            return Owner::Ours;
        }
        // A slow device may get to our write only after it has shown the value that came just before it.
        let is_unsettled = watch.doubt.is_some()
            || matches!(
                watch.recent.suspicion,
                Some(Suspicion::IdleZero { is_after_our_write: true })
            );
        let last_sent = watch.recent.last_sent.as_ref().or(entry.written.last());
        if is_unsettled && last_sent.is_some_and(|sent| is_near(entry, sent, reading)) {
            return Owner::InDoubt;
        }
        if watch.theirs.is_some() {
            return Owner::Theirs(reading.clone());
        }
        if self.is_the_devices_work() {
            return Owner::Ours;
        }
        if !self.expects_rivals {
            let is_switch = self.gated().any(|(_, role)| role.switch_at(entry.span).is_some());
            return if is_switch && !entry.is_written() { Owner::SideEffect } else { Owner::Ours };
        }
        if self.follows_our_write() {
            return Owner::SideEffect;
        }
        let is_in_control = ledger.around(entry.unit, entry.span).len() > 1 || self.is_limit();
        match self.just_sent() {
            sent if self.may_be_idle() && !self.was_at_rest() => {
                Owner::Suspected(Suspicion::IdleZero { is_after_our_write: sent.is_some() })
            }
            Some(sent) if is_rounded(entry, sent, reading) => Owner::Rounded,
            Some(sent) if watch.is_plain_setting => {
                Owner::Mismatch(Mismatch { sent: sent.clone(), reading: reading.clone() })
            }
            Some(_) => Owner::InDoubt,
            None if watch.recent.is_shaken && (!is_in_control || watch.recent.is_plain) => {
                Owner::Suspected(Suspicion::OtherRequest)
            }
            None => Owner::Theirs(reading.clone()),
        }
    }

    /// The write of ours that has not read back yet, and may still do so.
    fn just_sent(&self) -> Option<&Bytes> {
        self.watch.recent.sent_at.and(self.watch.expected.last())
    }

    /// An earlier mismatch that a check's own writes have shown to be no fault. A fault gives the
    /// same for the same write, and something else for another.
    fn mismatch_that_was_theirs(&self) -> Option<&Bytes> {
        let (earlier, sent) = self.watch.recent.mismatch.as_ref().zip(self.just_sent())?;
        let is_taken = is_near(self.entry, sent, self.reading);
        let is_constant = !is_taken && *self.reading == earlier.reading && *sent != self.entry.old;
        let was_theirs = if *sent == earlier.sent { is_taken } else { is_constant };
        was_theirs.then_some(&earlier.reading)
    }

    /// Whether a device comes to hold such a value with no other controller.
    fn is_the_devices_work(&self) -> bool {
        let Self { entry, watch, reading, .. } = *self;
        // An operator may well ask for the same curtailment again.
        let is_old = *reading == entry.old && !self.restricts() && !self.may_be_idle();
        let follows_a_new_time = !watch.is_at_rest
            && (watch.expected.is_empty() || watch.recent.neighbour_written.is_some());
        let is_revived = entry.display.is_some()
            && follows_a_new_time
            && watch.last_taken.as_ref() == Some(reading);
        let is_stirred = !watch.expected.is_empty() || watch.recent.is_shaken;
        // A control that goes back to its old value has been written like any other.
        is_old && (watch.recent.is_shaken || watch.is_plain_setting || entry.display.is_some())
            || is_revived
            || self.is_any(&watch.also_ours)
            || self.shows_a_lapse()
            || watch.garbles && is_stirred
            || !self.is_legal()
            || self.mirrors_ours()
    }

    /// Whether the point has changed to what a timer leaves, while one may have been running.
    pub fn shows_a_lapse(&self) -> bool {
        *self.reading != self.watch.holds
            && (self.is_any(&self.watch.after_a_lapse) || self.is_our_fallback())
            && self.may_have_lapsed()
            && !self.has_outlasted_its_timer()
    }

    /// Whether the setpoint was last read with its switch off, though we had switched that on. The
    /// timer has then ended, so it explains no later change.
    fn has_outlasted_its_timer(&self) -> bool {
        let Self { ledger, entry, watch, .. } = *self;
        let has_gone_off = |at: &SwitchAt| {
            let switch = ledger.entry(entry.unit, at.span)?;
            let recent = &switch.watch.as_ref()?.recent;
            let is_on = |bytes: &Bytes| Some(at.on.contains(&switch.number(&bytes.0)?));
            Some(
                is_on(recent.last_sent.as_ref()?)?
                    && !is_on(switch.holds())?
                    && watch.recent.seen_at >= recent.seen_at,
            )
        };
        let mut switches = entry
            .role
            .iter()
            .filter(|role| role.timer.is_some())
            .flat_map(|role| role.switches.first());
        self.expects_rivals
            && entry.display.is_none()
            && switches.any(|at| has_gone_off(at) == Some(true))
    }

    /// Whether the setpoint reads a value of ours that a fallback under its timer holds. The timer may
    /// have ended just ahead of our last write, so the value before that counts too.
    fn is_our_fallback(&self) -> bool {
        let Self { ledger, entry, .. } = *self;
        let Some(timer) =
            entry.role.as_ref().filter(|role| !role.is_fallback).and_then(|role| role.timer)
        else {
            return false;
        };
        let mut fallbacks =
            ledger.depending_on(entry.unit, timer).filter(|(_, role)| role.is_fallback);
        fallbacks.any(|(fallback, _)| {
            let expected = fallback.watch.iter().flat_map(|watch| &watch.expected);
            let held = Some(fallback.holds()).filter(|held| fallback.written.contains(held));
            let mut values = fallback.written.iter().rev().take(2).chain(expected).chain(held);
            values.any(|value| fallback.number(&value.0) == self.number())
        })
    }

    /// Whether a timer of the point may have been running that is not another controller's.
    fn may_have_lapsed(&self) -> bool {
        let Self { ledger, entry, .. } = *self;
        let may_have_run = |timer: &Change| {
            let is_set = |bytes: &Bytes| timer.number(&bytes.0) != Some(0.0);
            timer.theirs().is_none()
                && (timer.is_written() || is_set(&timer.old) || is_set(timer.holds()))
        };
        let is_timed = |role: &Role| {
            role.timer.and_then(|timer| ledger.entry(entry.unit, timer)).is_none_or(may_have_run)
        };
        let mut roles = self.gated().map(|(_, role)| role).chain(&entry.role).peekable();
        roles.peek().is_none() || roles.any(is_timed)
    }

    /// Whether this is the first read after our write to another point of the control, and the
    /// plant is still told what we wrote.
    fn follows_our_write(&self) -> bool {
        let Self { ledger, entry, watch, reading, .. } = *self;
        let Some(neighbour) = watch.recent.neighbour_written else { return false };
        let ours = |span| {
            let written = ledger.entry(entry.unit, span)?;
            let watch = written.watch.as_ref().filter(|watch| watch.theirs.is_none())?;
            let sent = watch.expected.last().unwrap_or(&watch.holds);
            let has_arrived = !watch.recent.is_unanswered || watch.expected.is_empty();
            (written.span.overlaps(neighbour) && has_arrived).then_some((written, sent))
        };
        let is_on = |switch: &SwitchAt| {
            let held = ledger.entry(entry.unit, switch.span);
            let state = if switch.span == entry.span {
                self.number()
            } else {
                held.and_then(|held| held.number(&held.holds().0))
            };
            state.is_some_and(|state| switch.on.contains(&state))
        };
        let is_free = |setpoint: &Change, value| setpoint.level(value) >= Some(FREE);
        let follows_our_setpoint = |(setpoint, role): (&Change, &Role)| {
            let Some((_, sent)) = ours(setpoint.span) else { return false };
            role.switch_at(entry.span).is_some_and(|switch| !switch.is_direction)
                && (role.switches.iter().all(is_on) || role.is_limit && is_free(setpoint, sent))
        };
        let is_switched_off_by_us = |switch: &SwitchAt| {
            let state = ours(switch.span).and_then(|(written, sent)| written.number(&sent.0));
            state.is_some_and(|state| !switch.on.contains(&state))
        };
        // A device may clear what it no longer uses.
        let is_cleared = *reading == entry.old && !self.restricts();
        let follows_our_switch = |role: &Role| {
            (is_cleared || role.is_limit && is_free(entry, reading))
                && role.switches.iter().any(is_switched_off_by_us)
        };
        self.gated().any(follows_our_setpoint)
            || self.gated().map(|(_, role)| role).chain(&entry.role).any(follows_our_switch)
    }

    /// Whether the reading is a limit, or switches one on.
    fn restricts(&self) -> bool {
        self.entry.restricts_at(self.reading) || self.switches_a_limit_on()
    }

    /// The setpoints that the point is a switch or the timer of.
    fn gated(&self) -> impl Iterator<Item = (&Change, &Role)> {
        self.ledger.depending_on(self.entry.unit, self.entry.span)
    }

    fn number(&self) -> Option<f64> {
        self.entry.number(&self.reading.0)
    }

    fn is_any(&self, values: &[Bytes]) -> bool {
        values.iter().any(|value| is_near(self.entry, value, self.reading))
    }

    fn is_limit(&self) -> bool {
        self.entry.role.as_ref().is_some_and(|role| role.is_limit)
    }

    fn switches_a_limit_on(&self) -> bool {
        self.gated().any(|(setpoint, role)| {
            let is_on = role
                .switch_at(self.entry.span)
                .zip(self.number())
                .is_some_and(|(switch, is)| !switch.is_method && switch.on.contains(&is));
            role.is_limit
                && is_on
                && setpoint.level(setpoint.holds()).is_none_or(|level| level < FREE)
        })
    }

    fn may_be_idle(&self) -> bool {
        let can_be_told = |role: &Role| role.is_limit && role.effect.is_some();
        self.number() == Some(0.0) && self.entry.role.as_ref().is_some_and(can_be_told)
    }

    /// Whether the last read came after our writes to the control had had their time, and no timer
    /// can have ended since.
    fn was_at_rest(&self) -> bool {
        let Self { entry, watch, patience, .. } = *self;
        let is_timed = |role: &Role| role.timer.is_some() || role.has_hidden_timeout;
        let is_settled = |written_at| watch.recent.seen_at > written_at + patience;
        watch.recent.control_written_at.is_some_and(is_settled)
            && entry.display.is_none()
            && !entry.role.as_ref().is_some_and(is_timed)
    }

    fn is_legal(&self) -> bool {
        let is_legal = |value| self.watch.legal.is_none_or(|legal| legal.range().contains(value));
        self.entry.format.is_none() || self.number().is_some_and(is_legal)
    }
}

/// Whether a value in doubt is left standing, in place of the value found.
///
/// Of two limits, the stricter stands. Another setpoint stands if the run might have written it itself.
pub fn stands_in_doubt(entry: &Change, value: &Bytes) -> bool {
    let Some((role, number)) = entry.role.as_ref().zip(entry.number(&value.0)) else { return true };
    if *value == entry.old {
        return true;
    }
    // The top of a limit's room is the limit found, if there was one.
    let room = role.room.range().loosened();
    if role.is_limit {
        number <= room.max && entry.level(value).is_none_or(|level| level <= FREE)
    } else {
        room.contains(number)
    }
}

/// Whether two values are equal but for the last digit of a float, or for the rounding that this
/// device is known for.
pub fn is_near(entry: &Change, sent: &Bytes, read: &Bytes) -> bool {
    let is_close =
        |(a, b): (f64, f64)| (a - b).abs() <= a.abs() * 1e-4 || entry.role.is_some() && same(a, b);
    let rounds = entry.watch.as_ref().is_some_and(|watch| watch.rounds);
    sent == read
        || entry.number(&sent.0).zip(entry.number(&read.0)).is_some_and(is_close)
        || rounds && is_rounded(entry, sent, read)
}

/// Whether a device would make the one of the other that keeps whole percentages, or two decimals
/// of a factor.
fn is_rounded(entry: &Change, sent: &Bytes, read: &Bytes) -> bool {
    entry.level(sent).zip(entry.level(read)).is_some_and(|(sent, read)| {
        let step = if sent.abs() > 1.0 { 1.0 } else { 0.01 };
        (sent - read).abs() < step
    })
}

impl Watch {
    /// Takes in a reading. `is_sent` says that it is what we wrote last, and `patience` is how long
    /// a write may take to read back.
    pub fn note(
        &mut self,
        reading: Bytes,
        owner: &Owner,
        is_sent: bool,
        now: Duration,
        patience: Duration,
    ) {
        let is_ours = matches!(owner, Owner::Ours | Owner::Rounded | Owner::Mismatch(_));
        self.has_read_back |= is_ours && !self.expected.is_empty();
        self.was_corrupted |= is_ours && self.recent.is_shaken || *owner == Owner::SideEffect;
        self.rounds |= *owner == Owner::Rounded;
        let recent = &mut self.recent;
        if std::mem::take(&mut recent.was_refused) && *owner == Owner::Unchanged {
            self.expected.pop();
        }
        match owner {
            Owner::Theirs(_) | Owner::InDoubt => {
                recent.mismatch = None;
                self.expected.clear();
            }
            Owner::Suspected(suspicion) => {
                recent.suspicion = Some(*suspicion);
                self.theirs = Some(reading.clone());
                self.expected.clear();
            }
            Owner::Mismatch(mismatch) => recent.mismatch = Some(mismatch.clone()),
            Owner::Ours if recent.suspicion == Some(Suspicion::OtherRequest) && !is_sent => {
                recent.suspicion = None;
                self.theirs = None;
                self.garbles = true;
            }
            _ if self.theirs.is_none() => (recent.seen_at, recent.has_just_lapsed) = (now, false),
            _ => {}
        }
        if is_sent || *owner == Owner::Rounded {
            self.last_taken = Some(reading.clone());
            self.expected.clear();
        }
        if self.expected.is_empty() || recent.sent_at.is_some_and(|sent| now > sent + patience) {
            recent.sent_at = None;
        }
        recent.lags |= is_sent && recent.is_awaited;
        recent.is_awaited = recent.sent_at.is_some();
        // A device that has always shown a write at once has done with this one too.
        if !recent.is_awaited || self.has_read_back && !recent.lags {
            self.clamped.clear();
        }
        self.is_at_rest =
            recent.control_written_at.is_none_or(|at| now > at + patience / MIRRORS_PER_PATIENCE);
        let is_in_time = recent.control_written_at.is_some_and(|at| now < at + patience);
        recent.may_still_land &=
            is_in_time && !is_sent && recent.last_sent.as_ref() != Some(&reading);
        recent.is_shaken = false;
        recent.neighbour_written = None;
        self.holds = reading;
    }
}

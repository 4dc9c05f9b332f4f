//! Keeps the ledger in step with all that is read.

use std::time::Duration;

use super::state::Guard;
use crate::safety::ledger::{Place, ReadBack, Seen};
use crate::safety::ownership::{Owner, Sighting, is_near};
use crate::wire::{Bytes, Span, value_in};

impl Guard {
    pub(super) fn note_read(&mut self, unit: u8, span: Span, data: &[u8], now: Duration) {
        self.last_read = Some(((unit, span), now));
        self.ledger.blocks.note_read(unit, span);
        if let Some(profile) = self.profile_of(unit) {
            self.ledger.records.note_reply(&profile, span, data);
        }
        let mut read = Vec::new();
        for entry in self.ledger.concerned_mut(unit, span) {
            let scale = entry.scale_at.and_then(|at| value_in(at, span, data));
            if let Some(&[high, low]) = scale.as_deref()
                && let exponent @ -10..=10 = i16::from_be_bytes([high, low])
            {
                entry.rescale(exponent as i8);
            }
            let is_scaled = entry.scale_at.is_none() || scale.is_some() || self.is_looking;
            let reading = if entry.read_back == ReadBack::Own {
                part_of(entry.span, span, data)
            } else {
                None
            };
            read.extend(
                reading.map(|reading| (entry.role.is_none(), entry.span, reading, is_scaled)),
            );
        }
        // Setpoints first, since they tell whether a switch is another form's mirror.
        read.sort_by_key(|&(is_no_setpoint, ..)| is_no_setpoint);
        for (_, span, reading, is_scaled) in read {
            self.ledger.keep_watch((unit, span));
            self.note_reading((unit, span), reading, is_scaled, now);
        }
    }

    /// Notes what a point has read. `is_scaled` says that its scale factor, if it has one, has just
    /// been read too.
    fn note_reading(
        &mut self,
        place @ (unit, span): Place,
        reading: Bytes,
        is_scaled: bool,
        now: Duration,
    ) {
        let ledger = &self.ledger;
        let Some(entry) = ledger.entry(unit, span) else { return };
        let Some(watch) = &entry.watch else { return };
        let (patience, expects_rivals) = (self.tolerance, self.policy.expects_rivals);
        let sighting =
            Sighting { ledger, entry, watch, reading: &reading, now, patience, expects_rivals };
        let owner = sighting.owner();
        if !is_scaled && !matches!(owner, Owner::Unchanged | Owner::Ours) {
            return;
        }
        let mirrors = watch.recent.mirrors.or_else(|| sighting.shows_mirroring());
        let is_sent = watch.expected.last().is_some_and(|sent| is_near(entry, sent, &reading));
        let has_lapsed =
            owner == Owner::Ours && !is_sent && sighting.shows_a_lapse() && entry.display.is_none();
        let is_lowest_clamp = owner == Owner::Ours
            && !watch.expected.contains(&reading)
            && watch.clamped.contains(&reading)
            && entry.restricts_at(&reading);
        let is_setpoint = entry.role.is_some();
        let is_in_control = is_setpoint || ledger.depending_on(unit, span).next().is_some();

        let Some(watch) = self.ledger.watch_mut(unit, span) else { return };
        let (was_at_rest, could_clamp) = (watch.is_at_rest, !watch.clamped.is_empty());
        watch.recent.mirrors = mirrors;
        if is_lowest_clamp {
            watch.recent.lowest_clamp = Some(reading.clone());
        }
        watch.note(reading.clone(), &owner, is_sent, now, patience);
        let has_come_to_rest = is_setpoint && watch.is_at_rest && !was_at_rest;
        let has_not_clamped = could_clamp && watch.clamped.is_empty();
        // After a kill, an earlier value must not pass for ours if an operator has written it since.
        self.ledger.has_unsaved |= match owner {
            Owner::Unchanged => {
                expects_rivals && (is_in_control && is_sent || has_come_to_rest || has_not_clamped)
            }
            Owner::Ours => is_in_control && (expects_rivals || is_sent),
            _ => true,
        };
        match owner {
            Owner::Ours if has_lapsed => self.note_lapse(place),
            Owner::SideEffect => self.note_side_effect(place),
            Owner::Theirs(value) => drop(self.ledger.give_way(unit, span, value)),
            Owner::InDoubt => self.ledger.doubt(unit, span, reading, Seen::AfterOurWrite),
            Owner::Suspected(_) => self.ledger.news.push(place),
            Owner::Unchanged | Owner::Ours | Owner::Rounded | Owner::Mismatch(_) => {}
        }
    }

    /// Notes that a timer has moved the point.
    fn note_lapse(&mut self, place @ (unit, span): Place) {
        let ended = self.ledger.depending_on(unit, span).map(|(setpoint, _)| setpoint.span);
        for setpoint in Vec::from_iter(ended) {
            if let Some(watch) = self.ledger.watch_mut(unit, setpoint) {
                watch.recent.has_just_lapsed = true;
            }
        }
        let is_switch = self.ledger.entry(unit, span).is_some_and(|entry| entry.role.is_none());
        if self.ledger.is_reopened && is_switch {
            // A run that could not reach the device has closed the entries that it had not seen to move.
            self.note_side_effect(place);
        } else if self.plan.is_some() {
            self.ledger.news.push(place);
        }
    }

    /// Notes that our write to another point has moved this one, so that it is put back too. A restore
    /// that is going on may have passed it already.
    fn note_side_effect(&mut self, place @ (unit, span): Place) {
        let watched = self.ledger.watched.at(unit, span).cloned();
        if watched.is_some() || self.plan.is_some() {
            self.ledger.news.push(place);
        }
        watched.into_iter().for_each(|entry| self.ledger.record(entry));
    }
}

/// The bytes of `part` in the answer to a read of `whole`.
fn part_of(part: Span, whole: Span, data: &[u8]) -> Option<Bytes> {
    if part.table.holds_bits() && part.quantity > 1 {
        (part == whole).then(|| data.into())
    } else {
        value_in(part, whole, data).map(Bytes::from)
    }
}

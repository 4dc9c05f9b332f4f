//! Keeps the ledger in step with all that is sent and read.

use std::sync::Arc;
use std::time::Duration;

use super::admitting::Write;
use super::state::Guard;
use crate::link::Denied;
use crate::model::Exchange;
use crate::profile::{Profile, Range, Tier};
use crate::safety::Writable;
use crate::safety::ledger::{Change, ReadBack, Seen};
use crate::safety::ownership::{MIRRORS_PER_PATIENCE, Owner, Sighting, is_near};
use crate::wire::{Bytes, Exception, Frame, Reply, Request, Span, value_in};

impl Guard {
    pub(super) fn note_frame(&mut self, bytes: &[u8], now: Duration) -> Result<(), Denied> {
        if self.allowed.is_empty() {
            return Ok(());
        }
        self.last_read = None;
        self.unseen = None;
        let is_sound =
            |frame: Frame<'_>| frame.has_sound_header() && Request::parse(frame.pdu).is_ok();
        if !Frame::view(bytes).is_some_and(is_sound) {
            let watches = self.ledger.entries_mut().filter_map(|entry| entry.watch.as_mut());
            watches.for_each(|watch| watch.recent.is_shaken = true);
        }
        self.write_in(bytes)?.map_or(Ok(()), |write| self.note_write(write, now))
    }

    fn note_write(&mut self, write: Write<'_>, now: Duration) -> Result<(), Denied> {
        let Write { unit, span, .. } = write;
        let is_restore = self.plan.is_some();
        // The link has made sure of that before any write.
        self.ledger.note_same_device();
        if let Some(lock) = self.opened_by(write) {
            let key = Writable {
                name: lock.name.clone(),
                momentary: true,
                ..Writable::unnamed(unit, span, lock.tier)
            };
            self.wear.count(&key, is_restore);
            self.wear.requests += 1;
            return Ok(());
        }
        let touched = self.covering(unit, span)?;
        let is_command =
            touched.iter().any(|writable| writable.momentary && writable.tier == Tier::Actuate);
        let profile = self.profile_of(unit);
        let ledger = &self.ledger;
        // A device need not store a setpoint that we have switched off.
        let switched_off = ledger.setpoints(unit).filter(|(entry, role)| {
            entry.opening.as_ref().is_some_and(|opening| opening.was_open)
                && !ledger.is_engaged(unit, role)
        });
        let switched_off = Vec::from_iter(switched_off.map(|(entry, _)| entry.span));
        let is_setpoint = ledger.setpoints(unit).any(|(entry, _)| entry.span.overlaps(span));
        let neighbours = ledger.around(unit, span).into_iter().map(|entry| entry.span);
        let neighbours = Vec::from_iter(neighbours.filter(|other| !other.overlaps(span)));
        let ledger = &mut self.ledger;
        for other in neighbours {
            if let Some(Change { watch: Some(watch), role, .. }) = ledger.entry_mut(unit, other) {
                watch.is_superseded |= role.is_some() == is_setpoint;
                watch.is_at_rest = false;
                watch.recent.neighbour_written = Some(span);
                watch.recent.control_written_at = Some(now);
            }
        }
        let entries: Vec<&mut Change> = if is_command {
            ledger.entries_mut().filter(|entry| entry.unit == unit).collect()
        } else {
            ledger.concerned_mut(unit, span).collect()
        };
        for entry in entries {
            if entry.span.overlaps(span) {
                let sent = overlaid(entry, write);
                let clamped =
                    profile.as_ref().map_or(Vec::new(), |profile| clamps(profile, entry, &sent));
                if !is_restore && !entry.written.contains(&sent) {
                    entry.written.push(sent.clone());
                }
                if let Some(watch) = &mut entry.watch {
                    watch.expected.retain(|known| *known != sent && !clamped.contains(known));
                    (watch.is_at_rest, watch.is_superseded) = (false, false);
                    (watch.recent.last_sent, watch.recent.may_still_land) =
                        (Some(sent.clone()), true);
                    watch.expected.extend(clamped.into_iter().chain([sent]));
                    watch.recent.sent_at = Some(now);
                    watch.recent.control_written_at = Some(now);
                    watch.recent.mirrored_by = Some(now + self.tolerance / MIRRORS_PER_PATIENCE);
                    watch.recent.was_refused = false;
                    watch.recent.was_tried_before = watch.was_tried;
                    watch.was_tried |= !switched_off.contains(&entry.span);
                }
            } else if let Some(watch) = &mut entry.watch
                && is_command
                && entry.tier == Tier::Actuate
            {
                // A command may move a state such as `connected`.
                watch.also_ours.extend(
                    [0.0, 1.0]
                        .iter()
                        .filter_map(|&state| Some(Bytes::from(entry.format?.encode(state)))),
                );
            }
        }
        self.ledger.has_unsaved = true;
        touched.iter().for_each(|writable| self.wear.count(writable, is_restore));
        self.wear.requests += 1;
        let writes = self
            .protection_of(unit)
            .map(|protection| protection.assignments(span, write.sure_data()));
        for write in writes.into_iter().flatten() {
            self.ledger.records.note_write(write, now);
        }
        Ok(())
    }

    pub(super) fn note_exchange(&mut self, exchange: &Exchange) {
        if self.allowed.is_empty() {
            return;
        }
        let Some(unit) = exchange.unit() else { return };
        if exchange.opening.is_some() {
            self.ledger.note_new_connection();
        }
        if let Ok(Some(write)) = self.write_in(&exchange.request) {
            self.note_arrival(write, exchange);
        }
        let is_from_unit = exchange.reply_frame().is_some_and(|frame| frame.header.unit == unit);
        match (Request::parse(exchange.request_pdu()), exchange.parsed()) {
            (Ok(Request::Read(span)), Some(Reply::Data(data))) if is_from_unit => {
                self.note_read(unit, span, data, exchange.at.end)
            }
            (Ok(Request::Read(span)), _) if self.is_looking && !exchange.is_transient() => {
                self.ledger.blocks.note_failed_read(unit, span)
            }
            (Ok(Request::WriteMany { span, .. }), Some(Reply::Written)) => {
                self.ledger.blocks.note_write(unit, span)
            }
            (_, Some(Reply::Refused(exception))) => {
                if let Ok(Some(write)) = self.write_in(&exchange.request) {
                    self.note_refusal(write, exception);
                }
            }
            _ => {}
        }
    }

    /// Counts the device's time over a write from its reply. Saving the journal comes before the
    /// request, and may take long.
    fn note_arrival(&mut self, Write { unit, span, .. }: Write<'_>, exchange: &Exchange) {
        let now = exchange.at.end;
        let entries = self.ledger.concerned_mut(unit, span);
        let written = entries.filter(|entry| entry.span.overlaps(span));
        for watch in written.filter_map(|entry| entry.watch.as_mut()) {
            watch.recent.is_unanswered = exchange.reply.is_none();
            watch.recent.sent_at = Some(now);
            watch.recent.control_written_at = Some(now);
            watch.recent.mirrored_by = Some(now + self.tolerance / MIRRORS_PER_PATIENCE);
        }
    }

    fn note_refusal(&mut self, Write { unit, span, .. }: Write<'_>, exception: Exception) {
        // After any other exception, the value may have reached the point all the same.
        let never_arrived =
            matches!(exception, Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS);
        let entries = self.ledger.concerned_mut(unit, span);
        let refused = entries.filter(|entry| entry.span.overlaps(span));
        for watch in refused.filter_map(|entry| entry.watch.as_mut()) {
            watch.recent.sent_at = None;
            (watch.recent.was_refused, watch.recent.may_still_land) = (true, false);
            if never_arrived {
                watch.was_tried = watch.recent.was_tried_before;
            }
        }
        if let Some(profile) = self.profile_of(unit) {
            profile.ids_in(span).for_each(|id| self.ledger.records.note_refusal(id));
        }
    }

    fn profile_of(&self, unit: u8) -> Option<Arc<Profile>> {
        self.protection_of(unit).map(|protection| protection.profile.clone())
    }

    fn note_read(&mut self, unit: u8, span: Span, data: &[u8], now: Duration) {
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
            self.note_reading(unit, span, reading, is_scaled, now);
        }
    }

    /// Notes what a point has read. `is_scaled` says that its scale factor, if it has one, has just
    /// been read too.
    fn note_reading(
        &mut self,
        unit: u8,
        span: Span,
        reading: Bytes,
        is_scaled: bool,
        now: Duration,
    ) {
        let ledger = &self.ledger;
        let Some(entry) = ledger.entry(unit, span) else { return };
        let Some(watch) = &entry.watch else { return };
        let is_in_control =
            entry.role.is_some() || ledger.depending_on(unit, span).next().is_some();
        let is_sent = watch.expected.last().is_some_and(|sent| is_near(entry, sent, &reading));
        let (patience, expects_rivals) = (self.tolerance, self.policy.expects_rivals);
        let sighting =
            Sighting { ledger, entry, watch, reading: &reading, now, patience, expects_rivals };
        let mirrors = watch.recent.mirrors.or_else(|| sighting.shows_mirroring());
        let owner = sighting.owner();
        let has_lapsed = owner == Owner::Ours && !is_sent && sighting.shows_a_lapse();
        let is_shared_setpoint = entry.role.is_some() && expects_rivals;
        // A restore may have passed the point already.
        let is_news = (has_lapsed || owner == Owner::SideEffect)
            && self.plan.is_some()
            && entry.display.is_none();
        // A run that could not reach the device has closed the entries that it had not seen to move.
        let is_moved_by_us = owner == Owner::SideEffect || is_news && ledger.is_reopened;
        let ended = ledger
            .depending_on(unit, span)
            .filter(|_| has_lapsed)
            .map(|(setpoint, _)| setpoint.span);
        for setpoint in Vec::from_iter(ended) {
            if let Some(watch) = self.ledger.watch_mut(unit, setpoint) {
                watch.recent.has_just_lapsed = true;
            }
        }
        if !is_scaled && !matches!(owner, Owner::Unchanged | Owner::Ours) {
            return;
        }
        let Some(entry) = self.ledger.entry_mut(unit, span) else { return };
        let Some(watch) = &mut entry.watch else { return };
        watch.recent.mirrors = mirrors;
        let was_at_rest = watch.is_at_rest;
        watch.note(reading.clone(), &owner, is_sent, now, patience);
        let has_come_to_rest = is_shared_setpoint && watch.is_at_rest && !was_at_rest;
        match owner {
            // After a kill, the value before must not pass for ours if an operator has written it since.
            Owner::Ours => self.ledger.has_unsaved |= is_in_control && (is_sent || expects_rivals),
            Owner::Unchanged => {
                self.ledger.has_unsaved |= is_in_control && is_sent && expects_rivals
            }
            Owner::Rounded | Owner::Mismatch(_) => self.ledger.has_unsaved = true,
            Owner::SideEffect => self.ledger.has_unsaved = true,
            Owner::Theirs(value) => drop(self.ledger.give_way(unit, span, value)),
            Owner::InDoubt => self.ledger.doubt(unit, span, reading, Seen::AfterOurWrite),
            Owner::Suspected(_) => {
                self.ledger.news.push((unit, span));
                self.ledger.has_unsaved = true;
            }
        }
        if is_moved_by_us && let Some(entry) = self.ledger.watched.at(unit, span).cloned() {
            self.ledger.news.push((unit, span));
            self.ledger.record(entry);
        }
        self.ledger.has_unsaved |= has_come_to_rest;
        self.ledger.news.extend(is_news.then_some((unit, span)));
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

/// What the entry would hold if the device took the write as it comes.
fn overlaid(entry: &Change, write: Write<'_>) -> Bytes {
    let mut bytes = entry.holds().clone();
    for (place, address) in entry.span.addresses().enumerate() {
        let one = Span { address, quantity: 1, ..entry.span };
        let Some(new) = value_in(one, write.span, write.data) else { continue };
        match (&new[..], bytes.0.get_mut(place / 8)) {
            (&[bit], Some(packed)) => *packed = *packed & !(1 << (place % 8)) | bit << (place % 8),
            _ => bytes.0.iter_mut().skip(place * 2).zip(new).for_each(|(old, new)| *old = new),
        }
    }
    bytes
}

/// What a device may make of a value that is out of some range of its own.
fn clamps(profile: &Profile, entry: &Change, sent: &Bytes) -> Vec<Bytes> {
    let Some(point) = profile.starting_at(entry.span.table, entry.span.address) else {
        return Vec::new();
    };
    let limit = entry.role.as_ref().filter(|role| role.is_limit).and_then(|role| role.per_level);
    let working = limit.map(|per_level| Range { min: 0.0, max: 100.0 }.times(per_level));
    let point = &profile[point];
    let ranges = [point.ranges.required(None), point.limits(None), working].into_iter().flatten();
    let ends = ranges.flat_map(|range| match entry.number(&sent.0) {
        Some(value) if range.contains(value) => Vec::new(),
        Some(value) => vec![range.nearest(value)],
        None => vec![range.min, range.max],
    });
    ends.filter_map(|end| entry.encode(end)).collect()
}

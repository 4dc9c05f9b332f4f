//! Keeps the ledger in step with all that is sent, and with each reply.

use std::time::Duration;

use super::admitting::Write;
use super::reach::{covering, is_well_formed};
use super::state::Guard;
use crate::link::Denied;
use crate::model::Exchange;
use crate::profile::{Profile, Range, Tier};
use crate::safety::Writable;
use crate::safety::ledger::Change;
use crate::safety::ownership::MIRRORS_PER_PATIENCE;
use crate::wire::{Bytes, Exception, Reply, Request, Span, value_in};

impl Guard {
    pub(super) fn note_frame(&mut self, bytes: &[u8], now: Duration) -> Result<(), Denied> {
        if self.allowed.is_empty() {
            return Ok(());
        }
        self.last_read = None;
        self.unseen = None;
        if !is_well_formed(bytes) {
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
        let touched = self.touched(unit, span);
        let touched = covering(&touched, span)?;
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
                    watch.expected.retain(|known| *known != sent);
                    (watch.is_at_rest, watch.is_superseded) = (false, false);
                    (watch.recent.last_sent, watch.recent.may_still_land) =
                        (Some(sent.clone()), true);
                    watch.expected.push(sent);
                    watch.clamped.extend(clamped);
                    watch.recent.is_awaited = false;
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
        for (_, other) in
            Vec::from_iter(self.ledger.around(unit, span).into_iter().map(Change::place))
        {
            if let Some(watch) = self.ledger.watch_mut(unit, other) {
                watch.recent.control_written_at = Some(now);
            }
        }
        let entries = self.ledger.concerned_mut(unit, span);
        let written = entries.filter(|entry| entry.span.overlaps(span));
        for watch in written.filter_map(|entry| entry.watch.as_mut()) {
            watch.recent.is_unanswered = exchange.reply.is_none();
            watch.recent.sent_at = Some(now);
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
            watch.clamped.clear();
            (watch.recent.was_refused, watch.recent.may_still_land) = (true, false);
            if never_arrived {
                watch.was_tried = watch.recent.was_tried_before;
            }
        }
        if let Some(profile) = self.profile_of(unit) {
            profile.ids_in(span).for_each(|id| self.ledger.records.note_refusal(id));
        }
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
    // A device has one lowest limit. Once that has been seen, any other may be someone's order.
    let lowest = entry.watch.as_ref().and_then(|watch| watch.recent.lowest_clamp.as_ref());
    let may_be_its_own =
        |end: &Bytes| !entry.restricts_at(end) || lowest.is_none_or(|seen| seen == end);
    ends.filter_map(|end| entry.encode(end)).filter(may_be_its_own).collect()
}

//! Follows one unit through the traffic: what each point last read, and what was written to it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::codec::same;
use crate::model::decoder::Decoder;
use crate::model::exchange::{Answer, Exchange};
use crate::model::finding::Onset;
use crate::model::snapshot::Snapshot;
use crate::profile::{Edition, Point, PointId, PointMap, Presence, Profile, Version};
use crate::wire::rtu::BROADCAST;
use crate::wire::{Frame, Reply, Request, Span, reach, value_in};

/// An extreme value that nobody overwrites stops being an excuse after this long.
const LONGEST_EXCUSE: Duration = Duration::from_secs(300);
/// A device that gives another unit id this often in a row is taken to always do so.
const MOST_MISADDRESSED: u32 = 3;

pub struct Tracker {
    unit: u8,
    /// How long a write may take to show.
    tolerance: Duration,
    latest: Snapshot,
    fresh: Vec<PointId>,
    /// The read that `fresh` is of, while the next one of it would give the same points.
    fresh_of: Option<Span>,
    decoder: Decoder,
    /// For each writable point, the exchange that first gave it, and its value then.
    first: PointMap<(usize, Option<f64>)>,
    written: PointMap<LastWrite>,
    /// The points whose last write has given them another value than they first read.
    moved: BTreeSet<PointId>,
    /// Until when each point may have a value at or past an end of its range.
    extremes: BTreeMap<PointId, Duration>,
    /// The ends of `extremes`, by time.
    extremes_end: BTreeSet<(Duration, PointId)>,
    last_write: Option<Duration>,
    writes: u64,
    misaddressed: u32,
    /// Whether the last request is unanswered, so its reply could be taken for the next one's.
    is_reply_owed: bool,
    has_gap: bool,
    /// The last time before which the clock may have jumped forward.
    clock_in_doubt: Option<Duration>,
    /// Whether the device's models are not where the profile has them.
    pub ignores_models: bool,
}

/// The last write to a point.
#[derive(Clone, Copy, Debug, Default)]
pub struct LastWrite {
    /// `None` if it was no number, or was not seen.
    pub value: Option<f64>,
    pub at: Duration,
    /// Whether the write before it is known to have had another value.
    pub is_change: bool,
    /// Its number among the unit's writes.
    pub order: u64,
    /// Its exchange, if the device has acknowledged it.
    pub acknowledged_in: Option<usize>,
}

/// A unit just after one reply.
pub struct Reading<'a> {
    /// The last reading of every point. Its time is that of this reply.
    pub latest: &'a Snapshot,
    /// The points that this reply gave.
    pub fresh: &'a [PointId],
    pub tolerance: Duration,
    /// How many writes the unit has had.
    pub writes: u64,
    number: usize,
    follows_an_extreme: bool,
    tracker: &'a Tracker,
}

impl Reading<'_> {
    /// Whether this reply has the point.
    #[inline]
    pub fn gives(&self, id: PointId) -> bool {
        self.latest.exchange(id) == Some(self.number)
    }

    #[inline]
    pub fn was_written(&self, id: PointId) -> bool {
        self.tracker.written.get(id).is_some()
    }

    pub fn last_write(&self, id: PointId) -> Option<LastWrite> {
        self.tracker.written.get(id).copied()
    }

    /// Whether the point was last given a value that hardly differs from its first reading.
    pub fn has_hardly_moved(&self, id: PointId) -> bool {
        let first = self.tracker.first.get(id).and_then(|&(_, first)| first);
        let both = first.zip(self.last_write(id).and_then(|write| write.value));
        both.is_some_and(|(first, now)| self.latest.profile[id].hardly_differs(first, now))
    }

    /// The points that have been given another value than they first read, and still have it.
    pub fn moved_points(&self) -> impl Iterator<Item = PointId> {
        self.tracker.moved.iter().copied()
    }

    /// Whether the device alone answers for the value. A written register may keep an illegal value
    /// that never took effect, and what an extreme value does elsewhere is the write checks' business.
    #[inline]
    pub fn is_the_devices_own(&self, id: PointId) -> bool {
        let first = &self.tracker.first;
        let is_as_found =
            first.get(id).is_none_or(|&(number, _)| self.latest.exchange(id) == Some(number));
        is_as_found && !self.was_written(id) && !self.follows_an_extreme()
    }

    /// Whether all the time since then has surely passed.
    pub fn has_true_clock_since(&self, time: Duration) -> bool {
        self.tracker.clock_in_doubt.is_none_or(|doubt| time > doubt)
    }

    /// Whether a value at or past an end of its range may still be at work.
    #[inline]
    pub fn follows_an_extreme(&self) -> bool {
        self.follows_an_extreme
    }

    /// The onset of a finding on something that was sound before, and is not now.
    pub fn onset(&self) -> Onset {
        match self.tracker.last_write.filter(|&at| self.latest.at.start < at + LONGEST_EXCUSE) {
            Some(_) => Onset::AfterWrite,
            None => Onset::InTime,
        }
    }
}

impl Tracker {
    pub fn new(unit: u8, profile: Arc<Profile>, edition: Edition, tolerance: Duration) -> Self {
        Self {
            unit,
            tolerance,
            latest: Snapshot::empty(profile, edition, Duration::ZERO),
            fresh: Vec::new(),
            fresh_of: None,
            decoder: Decoder::default(),
            first: PointMap::default(),
            written: PointMap::default(),
            moved: BTreeSet::new(),
            extremes: BTreeMap::new(),
            extremes_end: BTreeSet::new(),
            last_write: None,
            writes: 0,
            misaddressed: 0,
            is_reply_owed: false,
            has_gap: false,
            clock_in_doubt: None,
            ignores_models: false,
        }
    }

    pub fn latest(&self) -> &Snapshot {
        &self.latest
    }

    pub fn has_seen_a_write(&self) -> bool {
        self.last_write.is_some()
    }

    /// Goes on with a version or a count that is learned on the way.
    pub fn assume(&mut self, edition: Edition) {
        self.fresh_of = None;
        self.latest.edition = edition;
    }

    /// Notes that writes have gone unseen. No writable point then holds what the device alone has
    /// put there.
    pub fn note_gap(&mut self) {
        self.writes += 1;
        self.written.iter_mut().for_each(|(_, write)| *write = LastWrite::default());
        if !std::mem::replace(&mut self.has_gap, true) {
            for id in self.latest.profile.ids_where(|point| point.tier.is_some()) {
                self.written.slot(id).get_or_insert_default();
            }
        }
    }

    /// Notes that the clock may jump forward after the last reply.
    pub fn note_pause(&mut self) {
        self.clock_in_doubt = Some(self.latest.at.end);
    }

    /// Takes in an exchange, and gives its reading. `None` if it gives none of the unit's points.
    pub fn follow(&mut self, number: usize, exchange: &Exchange) -> Option<Reading<'_>> {
        let was_reply_owed = std::mem::replace(&mut self.is_reply_owed, exchange.reply.is_none());
        let request = Frame::view(&exchange.request).filter(|frame| frame.has_sound_header())?;
        let is_ours = request.header.unit == self.unit;
        if is_ours || request.header.unit == BROADCAST {
            let is_acknowledged = exchange.is_write() && exchange.parsed() == Some(Reply::Written);
            self.note_answered_write(
                request.pdu,
                exchange.at.end,
                is_acknowledged.then_some(number),
            );
        }
        let Ok(Request::Read(span)) = Request::parse(request.pdu) else { return None };
        if !is_ours || exchange.unusual {
            return None;
        }
        let reply = exchange.reply_frame()?.header;
        self.misaddressed =
            if reply.unit == self.unit { 0 } else { self.misaddressed.saturating_add(1) };
        let may_be_anothers = (1..MOST_MISADDRESSED).contains(&self.misaddressed)
            || was_reply_owed && reply.transaction != request.header.transaction;
        if may_be_anothers {
            return None;
        }
        let answer = match exchange.parsed()? {
            Reply::Data(data) => Answer::Data(data.to_vec()),
            Reply::Refused(exception) if !exception.is_transient() => Answer::Refused(exception),
            _ => return None,
        };
        self.take_in(answer, number, span);
        self.latest.at = exchange.at;
        let reading = Reading {
            latest: &self.latest,
            fresh: &self.fresh,
            tolerance: self.tolerance,
            writes: self.writes,
            number,
            follows_an_extreme: self
                .extremes_end
                .last()
                .is_some_and(|&(until, _)| until >= self.latest.at.start),
            tracker: self,
        };
        Some(reading).filter(|reading| !reading.fresh.is_empty())
    }

    fn take_in(&mut self, answer: Answer, number: usize, span: Span) {
        let Snapshot { profile, edition, .. } = &self.latest;
        let is_given = |&id: &PointId| {
            let point = &profile[id];
            // A refused block does not say which of its points is at fault.
            let is_inside =
                span == point.span || answer.data().is_some() && span.contains(point.span);
            is_inside
                && !point.write_only
                && edition.presence(point) != Presence::Unspecified
                && !(self.ignores_models && point.in_model.is_some())
        };
        let may_repeat =
            answer.data().is_some() && edition.counts.is_empty() && !self.ignores_models;
        if !may_repeat || self.fresh_of != Some(span) {
            self.fresh.clear();
            self.fresh.extend(profile.ids_in(span).filter(is_given));
        }
        self.fresh_of = may_repeat.then_some(span);
        self.decoder.decode(answer, number, span, &self.fresh, &mut self.latest);
        for &id in &self.fresh {
            if self.latest.profile[id].tier.is_some() {
                self.first.slot(id).get_or_insert_with(|| (number, self.latest.number(id)));
            }
            // A repeating block may shrink, and its last entries then mean nothing.
            if self.latest.edition.counts.contains_key(&id)
                && let Some(count) = self.latest.legal_count(id)
            {
                self.latest.edition.counts.insert(id, count);
            }
        }
    }

    /// Notes a write whatever its reply, since a faulty device may apply a write that it refuses.
    pub fn note_write(&mut self, pdu: &[u8], now: Duration) {
        self.note_answered_write(pdu, now, None);
    }

    fn note_answered_write(&mut self, pdu: &[u8], now: Duration, acknowledged_in: Option<usize>) {
        let Some((span, data)) = reach(pdu) else { return };
        let Snapshot { profile, edition, .. } = &self.latest;
        self.writes += 1;
        self.last_write = Some(now);
        for id in profile.ids_in(span) {
            let point = &profile[id];
            let bytes =
                if Request::parse(pdu).is_ok() { value_in(point.span, span, data) } else { None };
            // A read-only point that is given what it reads is still the device's own.
            if point.tier.is_none() && bytes.is_some() && bytes.as_deref() == self.latest.bytes(id)
            {
                continue;
            }
            let value = bytes.and_then(|bytes| point.format.number(&bytes));
            let neutral =
                profile.displayed_control().filter(|displayed| displayed.forms[0].setpoint == id);
            let is_usual = self.first.get(id).is_some_and(|&(_, first)| first == value)
                || value.is_some()
                    && [point.default, neutral.map(|displayed| displayed.neutral())]
                        .contains(&value);
            let before = self.written.slot(id).and_then(|write| write.value);
            let is_change = before.zip(value).is_some_and(|(before, value)| before != value);
            *self.written.slot(id) =
                Some(LastWrite { value, at: now, is_change, order: self.writes, acknowledged_in });
            if self.first.get(id).is_some_and(|&(_, first)| first == value) {
                self.moved.remove(&id);
            } else {
                self.moved.insert(id);
            }
            let before = self.extremes.get(&id).copied();
            let is_extreme = |value| is_extreme(point, value, edition.version);
            let until = if !is_usual && value.is_none_or(is_extreme) {
                Some(now + LONGEST_EXCUSE)
            } else {
                before.map(|until| until.min(now + self.tolerance))
            };
            if let Some(before) = before {
                self.extremes_end.remove(&(before, id));
            }
            self.extremes.extend(until.map(|until| (id, until)));
            self.extremes_end.extend(until.map(|until| (until, id)));
        }
    }
}

fn is_extreme(point: &Point, value: f64, version: Option<Version>) -> bool {
    let is_edge = |&edge: &f64| same(edge, value);
    !point.must_take(value, version)
        || point.has_edges() && point.edges(version).iter().any(is_edge)
}

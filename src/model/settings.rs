//! What a device's settings may read, given the writes so far.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::finding::Finding;
use super::snapshot::Snapshot;
use crate::codec::{same, shows};
use crate::profile::{PointId, Range};
use crate::wire::Bytes;

/// What a device owes a legal write, from the most to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    Takes,
    MayRefuse,
    /// It may also acknowledge the write and keep the old value.
    MayIgnore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breach {
    Refused,
    /// Acknowledged, and it reads as before.
    Dropped,
    /// It reads neither the old value nor the new one.
    Garbled,
    NotShown,
    ChangedByRefusal,
    IllegalTaken,
    /// It has changed, and nothing was written to it.
    SideEffect,
}

/// One point of one write request.
#[derive(Clone, Copy, Debug)]
pub struct Written {
    pub id: PointId,
    pub value: f64,
    pub is_legal: bool,
    pub duty: Duty,
    /// Whether no document gives its range, so the device may cut the value off at one of its own.
    pub may_saturate: bool,
    pub is_refused: bool,
    pub is_alone: bool,
    pub exchange: usize,
    pub at: Duration,
}

#[derive(Clone)]
pub struct Broken {
    pub breach: Breach,
    pub id: PointId,
    pub write: Option<Written>,
    pub finding: Finding,
}

#[derive(Clone, Default)]
struct Held {
    /// Its bytes, as they were last read.
    bytes: Bytes,
    /// Whether its display showed that value.
    is_shown: bool,
    pending: Option<Pending>,
    /// When something was last written that may move it.
    stirred_at: Option<Duration>,
    /// The value of a write to it that it has not taken so far, if only that write may still move
    /// it.
    owed: Option<f64>,
}

impl Held {
    fn stir(&mut self, now: Duration) {
        (self.stirred_at, self.owed) = (Some(now), None);
    }
}

#[derive(Clone, Copy)]
struct Pending {
    write: Written,
    /// Whether its method or activation was known to be on.
    is_selected: bool,
    /// Whether it held for sure what it was last read to.
    follows_a_read: bool,
    /// The value of an earlier write, which it may hold instead.
    owed: Option<f64>,
}

pub struct SettingsModel {
    held: BTreeMap<PointId, Held>,
    /// The points of `held` that have a pending write.
    unsettled: BTreeSet<PointId>,
    last: Snapshot,
    tolerance: Duration,
    /// For each point, those that the documents let it move.
    related: BTreeMap<PointId, BTreeSet<PointId>>,
    /// The values that each point has taken, and that its display has shown. A point owes nothing until it has taken one.
    taken: BTreeMap<PointId, Range>,
    shown: BTreeMap<PointId, Range>,
    written: BTreeSet<PointId>,
    /// The kinds of write that a deciding read has followed, as bits.
    transitions: u8,
    pub decided_values: usize,
    pub unchanged_values: usize,
}

impl SettingsModel {
    pub fn new(
        found: Snapshot,
        watched: &[PointId],
        related: BTreeMap<PointId, BTreeSet<PointId>>,
        tolerance: Duration,
    ) -> Self {
        let held = watched.iter().filter_map(|&id| {
            Some((id, Held { bytes: found.bytes(id)?.into(), ..Held::default() }))
        });
        let (taken, shown, written) = Default::default();
        Self {
            held: held.collect(),
            unsettled: BTreeSet::new(),
            last: found,
            tolerance,
            related,
            taken,
            shown,
            written,
            transitions: 0,
            decided_values: 0,
            unchanged_values: 0,
        }
    }

    /// Makes every point owe every legal value. That is for a saved sequence, whose points were
    /// seen to work when it was found.
    pub fn hold_all_to_account(&mut self) {
        self.taken = self.held.keys().map(|&id| (id, Range::ALL)).collect();
        self.shown = self.taken.clone();
    }

    /// How many kinds of write have been judged: alone or in a block, and legal, illegal or not
    /// selected.
    pub fn transitions(&self) -> u32 {
        self.transitions.count_ones()
    }

    /// The points that wait for a read.
    pub fn unsettled(&self) -> Vec<PointId> {
        self.unsettled.iter().copied().collect()
    }

    pub fn is_unsettled(&self, id: PointId) -> bool {
        self.unsettled.contains(&id)
    }

    pub fn is_selected(&self, id: PointId) -> bool {
        let profile = &self.last.profile;
        profile[id].on_write.when.as_ref().is_none_or(|when| {
            let switch = profile.switch_of(when).and_then(|switch| self.held.get(&switch));
            when.is_met_by(self.last.number(when.point))
                && switch.is_none_or(|held| held.pending.is_none())
        })
    }

    /// Notes the points of one write request.
    pub fn write(&mut self, writes: &[Written]) {
        // One point that need not be taken excuses the whole request.
        let is_selected =
            |write: &Written| self.is_selected(write.id) && (write.is_legal || write.is_alone);
        let is_sound =
            |write: &Written| write.is_legal && (write.is_alone || self.has_taken(write.id));
        let duty = match writes.iter().map(|write| write.duty).max() {
            Some(duty) if writes.iter().all(is_sound) => duty,
            _ => Duty::MayIgnore,
        };
        let is_selected = writes.iter().all(is_selected);
        writes.iter().for_each(|write| self.stir_related(write.id, write.at));
        for &write in writes {
            self.written.insert(write.id);
            if let Some(held) = self.held.get_mut(&write.id) {
                self.unsettled.insert(write.id);
                let owed = if held.stirred_at.is_some() { held.owed } else { None };
                let follows_a_read =
                    held.pending.is_none() && (held.stirred_at.is_none() || owed.is_some());
                let write = Written { duty, ..write };
                let pending = Some(Pending { write, is_selected, follows_a_read, owed });
                *held = Held { pending, bytes: std::mem::take(&mut held.bytes), ..Held::default() };
            }
        }
    }

    /// Notes that something has happened to the point that the model cannot follow.
    pub fn stir(&mut self, id: PointId, now: Duration) {
        self.stir_alone(id, now);
        self.stir_related(id, now);
    }

    pub fn stir_alone(&mut self, id: PointId, now: Duration) {
        self.held.entry(id).and_modify(|held| held.stir(now));
    }

    fn stir_related(&mut self, id: PointId, now: Duration) {
        for other in self.related.get(&id).cloned().unwrap_or_default() {
            self.stir_alone(other, now);
        }
    }

    /// Notes a reading after which nothing more is on its way.
    pub fn settle_on(&mut self, seen: &Snapshot) {
        let read = self.held.iter_mut().filter(|(id, _)| seen.bytes(**id).is_some());
        read.for_each(|(_, held)| held.stirred_at = None);
    }

    pub fn has_taken(&self, id: PointId) -> bool {
        self.taken.contains_key(&id)
    }

    pub fn forget(&mut self, id: PointId) {
        self.held.remove(&id);
        self.unsettled.remove(&id);
    }

    /// The breaches in a reading. It changes nothing, since a write may still be on its way.
    pub fn judge(&self, seen: &Snapshot) -> Vec<Broken> {
        let judged = self.held_in(seen).filter(|(_, held)| held.stirred_at.is_none());
        judged.filter_map(|(id, held)| self.judge_point(seen, id, held)).collect()
    }

    fn held_in(&self, seen: &Snapshot) -> impl Iterator<Item = (PointId, &Held)> {
        seen.ids_with_data().filter_map(|id| Some((id, self.held.get(&id)?)))
    }

    fn judge_point(&self, seen: &Snapshot, id: PointId, held: &Held) -> Option<Broken> {
        let point = &seen.profile[id];
        let is_unchanged = seen.bytes(id) == Some(&held.bytes.0);
        let before = || format!("{}, as before", point.show_bytes(&held.bytes.0));
        let Some(Pending { write, is_selected, follows_a_read, owed }) = held.pending else {
            // A value may come and go at any time.
            let is_missing = seen.is_blank(id) || point.is_blank(&held.bytes.0);
            let at = if is_unchanged || is_missing && point.in_model.is_some() {
                let display = self.display(seen, id)?;
                let differs = !same(seen.number(display)?, seen.number(id)?);
                (held.is_shown && point.values.is_empty() && differs).then_some(display)?
            } else {
                id
            };
            let finding = seen.finding(at, before());
            return Some(Broken { breach: Breach::SideEffect, id, write: None, finding });
        };
        let broken = |breach, at, expected: String, is_warning| {
            let finding = seen.finding(at, expected).shown_by([write.exchange]);
            Broken { breach, id, write: Some(write), finding: finding.only_warning(is_warning) }
        };
        let as_written = || format!("{}, as written", point.show(write.value));
        let is_selected = is_selected && seen.selects(id);
        let is_owed = is_selected && self.taken.contains_key(&id);
        let dropped = || broken(Breach::Dropped, id, as_written(), false);
        let is_cut = |reading| is_short_of(self.so_far(id, held), reading, write.value);
        let is_in_control = seen.profile.control_of(id).is_some() || point.on_write.shows.is_some();
        match seen.number(id) {
            _ if !write.is_legal => {
                let is_taken =
                    !is_unchanged && seen.bytes(id) == Some(&point.format.encode(write.value));
                let expected =
                    format!("a legal value after {} was written", point.show(write.value));
                // A setpoint's own register may only echo it.
                is_taken.then(|| broken(Breach::IllegalTaken, id, expected, is_in_control))
            }
            // Modbus does not say that a block is taken whole or not at all.
            _ if write.is_refused && !is_unchanged && follows_a_read && owed.is_none() => {
                let is_warning = !write.is_alone && point.in_model.is_none();
                let expected = format!("{} the write was refused", before());
                Some(broken(Breach::ChangedByRefusal, id, expected, is_warning))
            }
            _ if write.is_refused => {
                let expected = format!("a write of {} to be accepted", point.show(write.value));
                let mut refusal = broken(Breach::Refused, id, expected, false);
                refusal.finding.actual = "an exception".into();
                (is_owed && write.duty == Duty::Takes).then_some(refusal)
            }
            reading if shows(reading, write.value) => {
                if !is_selected || write.duty != Duty::Takes {
                    return None;
                }
                let display = self.display(seen, id)?;
                let (so_far, shown) = self.shown.get(&id).zip(seen.number(display))?;
                // A plant's own limits may keep what is in effect short of what was written.
                let may_be_cut = seen.profile.displayed_control().is_none()
                    && is_short_of(*so_far, shown, write.value);
                let is_hidden = !point.values.is_empty() && point.meaning(shown).is_none();
                let expected = || format!("{} to {}", as_written(), point.span.address);
                let is_wrong = !same(shown, write.value) && !may_be_cut && !is_hidden;
                is_wrong.then(|| broken(Breach::NotShown, display, expected(), false))
            }
            _ if is_unchanged => is_owed.then(dropped),
            reading if owed.is_some_and(|owed| shows(reading, owed)) => None,
            _ if !follows_a_read && (!is_selected || write.duty == Duty::MayIgnore) => None,
            // A point that is not selected may give no value at all.
            None if !is_selected => None,
            Some(reading) if write.may_saturate && is_cut(reading) => None,
            // It may have held that before, so a second write has to decide.
            _ if !follows_a_read && is_owed => Some(dropped()),
            _ => Some(broken(Breach::Garbled, id, as_written(), false)),
        }
    }

    /// The values that it is known to hold.
    fn so_far(&self, id: PointId, held: &Held) -> Range {
        let last = self.last.profile[id].format.number(&held.bytes.0).unwrap_or_default();
        Range::spanning(self.taken.get(&id).copied(), last)
    }

    /// The display that has to show the point. Of two forms of a setpoint, no document says which
    /// one the displays go by.
    fn display(&self, seen: &Snapshot, id: PointId) -> Option<PointId> {
        let profile = &seen.profile;
        let is_contested = profile.displayed_control().is_none()
            && profile.rival_form(id).is_some_and(|rival| {
                profile[id].on_write.form_of.is_some() || self.written.contains(&rival)
            });
        let display = profile.display_of(id)?;
        (seen.selects(id) && !is_contested && seen.specified(display).is_some()).then_some(display)
    }

    /// Goes on from what was read.
    pub fn take_in(&mut self, seen: &Snapshot) {
        for id in Vec::from_iter(self.held_in(seen).map(|(id, _)| id)) {
            let reading = seen.number(id);
            let displayed = self.display(seen, id).zip(reading);
            let is_shown =
                displayed.is_some_and(|(display, value)| shows(seen.number(display), value));
            let (Some(held), Some(bytes)) = (self.held.get_mut(&id), seen.bytes(id)) else {
                continue;
            };
            let is_recent = |&at: &Duration| seen.at.start <= at + self.tolerance;
            let is_unchanged = *held.bytes.0 == *bytes;
            self.unsettled.remove(&id);
            match held.pending.take() {
                Some(pending @ Pending { write, is_selected, .. }) if held.stirred_at.is_none() => {
                    let is_taken =
                        write.is_legal && !write.is_refused && shows(reading, write.value);
                    if is_taken && !is_unchanged {
                        widen(&mut self.taken, id, write.value);
                        if is_shown {
                            widen(&mut self.shown, id, write.value);
                        }
                    }
                    let kind = if write.is_legal { u8::from(!is_selected) } else { 2 };
                    self.transitions |= 1 << (2 * kind + u8::from(write.is_alone));
                    self.decided_values +=
                        usize::from(is_taken && !is_unchanged || !write.is_legal);
                    // It may yet come to take the value.
                    held.stirred_at = (!is_taken && !write.is_refused).then_some(pending.write.at);
                    // An illegal value may become any other, and a second one that is owed may overtake the first.
                    held.owed =
                        (write.is_legal && pending.follows_a_read && pending.owed.is_none())
                            .then_some(write.value);
                }
                None if held.stirred_at.is_none() => self.unchanged_values += 1,
                _ => {}
            }
            held.stirred_at = held.stirred_at.filter(is_recent);
            (held.bytes, held.is_shown) = (bytes.into(), is_shown);
        }
        self.last.extend(seen.clone());
    }
}

fn widen(ranges: &mut BTreeMap<PointId, Range>, id: PointId, value: f64) {
    ranges.insert(id, Range::spanning(ranges.get(&id).copied(), value));
}

/// Whether `value` lies on the way from what is known to work to a `wanted` value beyond that.
fn is_short_of(known: Range, value: f64, wanted: f64) -> bool {
    let end = known.nearest(wanted);
    !known.contains(wanted)
        && Range { min: end.min(wanted), max: end.max(wanted) }.loosened().contains(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Answer, Decoder};
    use crate::profile::Edition;
    use crate::testing::{profile, seconds};

    const TWO_SETTINGS: &str = r#"
format = 1
name = "test"
title = "Test"
family = "test"
unit = 1
source = "Test 1.0"

[[block]]
section = "settings"
type = "u16"
points = [
    { name = "a", address = 0, tier = "write", range = [0, 100] },
    { name = "b", address = 1, tier = "write", range = [0, 100] },
]
"#;

    /// The breaches when two settings read `last`. They held 1 and 2, the first has taken a 5,
    /// and it has then been sent `value`.
    fn breaches(value: u8, is_refused: bool, last: [u8; 2]) -> Vec<Breach> {
        let profile = profile(TWO_SETTINGS).into_shared();
        let ids = Vec::from_iter(profile.ids());
        let reading = |[a, b]: [u8; 2]| {
            let mut seen = Snapshot::empty(profile.clone(), Edition::default(), seconds(60));
            let answer = Answer::Data(vec![0, a, 0, b]);
            Decoder::default().decode(answer, 0, profile.span_of(&ids), &ids, &mut seen);
            seen
        };
        let written = |value: u8, is_refused| Written {
            id: ids[0],
            value: value.into(),
            is_legal: value <= 100,
            duty: Duty::Takes,
            may_saturate: false,
            is_refused,
            is_alone: true,
            exchange: 0,
            at: seconds(0),
        };
        let mut model = SettingsModel::new(reading([1, 2]), &ids, BTreeMap::new(), seconds(1));
        model.write(&[written(5, false)]);
        model.take_in(&reading([5, 2]));
        model.write(&[written(value, is_refused)]);
        model.judge(&reading(last)).iter().map(|broken| broken.breach).collect()
    }

    #[test]
    fn a_legal_write_has_to_read_back_and_move_nothing_else() {
        assert_eq!(breaches(7, false, [7, 2]), []);
        assert_eq!(breaches(7, false, [5, 2]), [Breach::Dropped]);
        assert_eq!(breaches(7, false, [70, 2]), [Breach::Garbled]);
        assert_eq!(breaches(7, false, [7, 0]), [Breach::SideEffect]);
    }

    #[test]
    fn a_refusal_has_to_be_of_an_illegal_value_and_change_nothing() {
        assert_eq!(breaches(101, true, [5, 2]), []);
        assert_eq!(breaches(7, true, [5, 2]), [Breach::Refused]);
        assert_eq!(breaches(7, true, [7, 2]), [Breach::ChangedByRefusal]);
    }

    #[test]
    fn an_illegal_value_may_be_clamped_and_may_not_be_taken() {
        assert_eq!(breaches(101, false, [100, 2]), []);
        assert_eq!(breaches(101, false, [101, 2]), [Breach::IllegalTaken]);
    }
}

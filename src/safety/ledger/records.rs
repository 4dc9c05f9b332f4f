//! One record for each point of the unit under test: what was found, what was sent, what was seen.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::codec::same;
use crate::profile::{Control, ControlForm, PointId, PointMap};

/// A point with a value for it. NaN stands for anything that is no number, or cannot be told.
pub type Assignment = (PointId, f64);

/// What is known of one point, in real units. A reading that is no number is kept as NaN.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    found: Option<f64>,
    seen: Option<f64>,
    /// The value that is neither refused nor read back yet.
    sent: Option<f64>,
    /// The last value before that which was written and not refused.
    accepted: Option<f64>,
    first_written: Option<Duration>,
}

#[derive(Clone, Debug, Default)]
pub struct Records {
    /// Copies share them, since each write is judged on a copy.
    points: Arc<PointMap<Record>>,
    /// The writes that this state comes after, in a copy. They outdate their points' readings.
    assumed: Vec<Assignment>,
    /// The points that any rule goes by, so that a read of the others costs nothing.
    pub(super) tracked: Arc<BTreeSet<PointId>>,
    /// What each display of a control read last before our first write to that control.
    pub(super) shown_before_us: BTreeMap<PointId, f64>,
    /// The level of the displayed setpoint that was found in force. Its register alone does not tell.
    displayed_level: Option<f64>,
    /// Timers that the device does not let us set.
    deaf_timers: BTreeSet<PointId>,
}

/// Like `same`, but two missing values are alike too.
pub fn alike(a: f64, b: f64) -> bool {
    a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= a.abs().max(b.abs()) * 1e-6
}

impl Records {
    fn record(&self, id: PointId) -> Record {
        let record = self.points.get(id).copied().unwrap_or_default();
        match self.assumed.iter().rfind(|&&(written, _)| written == id) {
            Some(&(_, value)) => Record { seen: None, sent: Some(value), ..record },
            None => record,
        }
    }

    fn record_mut(&mut self, id: PointId) -> &mut Record {
        Arc::make_mut(&mut self.points).slot(id).get_or_insert_default()
    }

    pub(super) fn forget_points(&mut self) {
        self.points = Arc::default();
    }

    pub fn note_read(&mut self, id: PointId, value: f64) {
        let record = self.record_mut(id);
        record.found.get_or_insert(value);
        let has_moved = record.seen.replace(value).is_some_and(|last| !alike(last, value));
        if record.sent.is_some_and(|sent| has_moved || same(sent, value)) {
            record.accepted = record.sent.take();
        }
    }

    pub fn note_write(&mut self, (id, value): Assignment, now: Duration) {
        let record = self.record_mut(id);
        record.accepted = record.sent.replace(value).or(record.accepted);
        record.first_written.get_or_insert(now);
    }

    pub fn note_refusal(&mut self, id: PointId) {
        self.record_mut(id).sent = None;
    }

    /// Notes the level that a displayed setpoint held, in percent, or NaN if that cannot be told. The
    /// lowest stands.
    pub fn note_displayed_level(&mut self, level: f64) {
        if self.displayed_level.is_none_or(|known| level < known || level.is_nan()) {
            self.displayed_level = Some(level);
        }
    }

    pub fn note_deaf_timer(&mut self, timer: PointId) {
        self.deaf_timers.insert(timer);
    }

    pub fn displayed_level(&self) -> Option<f64> {
        self.displayed_level
    }

    pub fn is_deaf_timer(&self, timer: PointId) -> bool {
        self.deaf_timers.contains(&timer)
    }

    pub fn found(&self, id: PointId) -> Option<f64> {
        self.points.get(id)?.found.filter(|value| !value.is_nan())
    }

    /// What a control's display read last before our first write to that control.
    pub fn shown_before_us(&self, id: PointId) -> Option<f64> {
        self.shown_before_us.get(&id).copied().or(self.found(id))
    }

    pub fn is_as_found(&self, id: PointId, value: f64) -> bool {
        self.found(id).is_some_and(|found| alike(found, value))
    }

    pub fn seen(&self, id: PointId) -> Option<f64> {
        self.record(id).seen.filter(|value| !value.is_nan())
    }

    /// What it holds if it has taken all that it acknowledged.
    pub fn latest(&self, id: PointId) -> Option<f64> {
        let record = self.record(id);
        record.sent.or(record.seen)
    }

    /// What we gave it last, whatever it reads now.
    pub fn last_written(&self, id: PointId) -> Option<f64> {
        let record = self.record(id);
        record.sent.or(record.accepted)
    }

    pub fn is_written(&self, id: PointId) -> bool {
        self.record(id).first_written.is_some()
    }

    pub fn first_write(&self, control: &Control) -> Option<Duration> {
        control.points().into_iter().filter_map(|id| self.record(id).first_written).min()
    }

    /// The values that the point may hold. A device may take its time over a write, or drop it.
    pub fn possible(&self, id: PointId) -> impl Iterator<Item = f64> {
        self.seen(id).into_iter().chain(self.record(id).sent)
    }

    /// The state once these writes have been taken.
    pub fn after(&self, writes: &[Assignment]) -> Self {
        Self { assumed: [&self.assumed, writes].concat(), ..self.clone() }
    }

    pub fn was_engaged(&self, form: &ControlForm) -> bool {
        let switches = &form.switches;
        switches
            .iter()
            .all(|switch| self.found(switch.point).is_some_and(|is| switch.on.contains(&is)))
    }

    pub fn may_be_engaged(&self, form: &ControlForm) -> bool {
        form.switches
            .iter()
            .all(|switch| self.possible(switch.point).any(|is| switch.on.contains(&is)))
    }

    /// The setpoint's value for a level of 1.
    pub fn per_level(&self, form: &ControlForm) -> Option<f64> {
        form.per_level(|id| self.found(id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit() -> PointId {
        crate::testing::control_profile("").unwrap().holding(10).unwrap()
    }

    #[test]
    fn a_point_may_hold_either_value_until_our_write_has_read_back() {
        let (mut records, point) = (Records::default(), limit());
        records.note_read(point, 100.0);
        records.note_write((point, 50.0), Duration::ZERO);
        records.note_read(point, 100.0);
        assert!(records.possible(point).eq([100.0, 50.0]));
        records.note_read(point, 50.0);
        assert!(records.possible(point).eq([50.0]));
        assert_eq!((records.found(point), records.last_written(point)), (Some(100.0), Some(50.0)));
    }

    #[test]
    fn a_refused_write_leaves_the_one_before_it() {
        let (mut records, point) = (Records::default(), limit());
        records.note_write((point, 50.0), Duration::ZERO);
        records.note_write((point, 500.0), Duration::ZERO);
        records.note_refusal(point);
        assert_eq!(records.last_written(point), Some(50.0));
    }
}

//! What one unit's points held at first, and what they may hold now.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::codec::same;
use crate::profile::{ControlForm, PointId, PointMap};

/// Values that copies share, since each write is judged on a copy of the whole state.
type Shared = Arc<PointMap<f64>>;

/// A point that reads no number is kept as NaN.
#[derive(Clone, Default)]
pub struct Shadow {
    found: Shared,
    seen: Shared,
    /// The values that are neither refused nor read back yet.
    sent: BTreeMap<PointId, f64>,
    /// The last value that was written and not refused.
    accepted: Shared,
    /// The points of the writes that this state comes after. Their last reading no longer holds.
    outdated: Vec<PointId>,
}

/// Like `same`, but two missing values are alike too.
pub fn alike(a: f64, b: f64) -> bool {
    a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= a.abs().max(b.abs()) * 1e-6
}

impl Shadow {
    pub fn note_read(&mut self, id: PointId, value: f64) {
        Arc::make_mut(&mut self.found).slot(id).get_or_insert(value);
        let has_moved = Arc::make_mut(&mut self.seen)
            .slot(id)
            .replace(value)
            .is_some_and(|last| !alike(last, value));
        if self.sent.get(&id).is_some_and(|&sent| has_moved || same(sent, value)) {
            *Arc::make_mut(&mut self.accepted).slot(id) = self.sent.remove(&id);
        }
    }

    pub fn note_write(&mut self, id: PointId, value: f64) {
        if let Some(earlier) = self.sent.insert(id, value) {
            *Arc::make_mut(&mut self.accepted).slot(id) = Some(earlier);
        }
    }

    pub fn note_refusal(&mut self, id: PointId) {
        self.sent.remove(&id);
    }

    pub fn found(&self, id: PointId) -> Option<f64> {
        self.found.get(id).copied().filter(|value| !value.is_nan())
    }

    pub fn is_as_found(&self, id: PointId, value: f64) -> bool {
        self.found(id).is_some_and(|found| alike(found, value))
    }

    pub fn seen(&self, id: PointId) -> Option<f64> {
        self.seen.get(id).copied().filter(|value| !value.is_nan() && !self.outdated.contains(&id))
    }

    /// What it holds if it has taken all that it acknowledged.
    pub fn latest(&self, id: PointId) -> Option<f64> {
        self.sent.get(&id).or(self.seen.get(id)).copied()
    }

    /// What we gave it last, whatever it reads now.
    pub fn last_written(&self, id: PointId) -> Option<f64> {
        self.sent.get(&id).or(self.accepted.get(id)).copied()
    }

    /// The values that the point may hold. A device may take its time over a write, or drop it.
    pub fn possible(&self, id: PointId) -> impl Iterator<Item = f64> {
        self.seen(id).into_iter().chain(self.sent.get(&id).copied())
    }

    /// The state once these writes have been taken.
    pub fn after(&self, writes: &[(PointId, f64)]) -> Self {
        let mut after = self.clone();
        for &(id, value) in writes {
            after.outdated.push(id);
            after.sent.insert(id, value);
        }
        after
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

//! Turns replies into the records' values.

use std::collections::BTreeSet;

use super::records::Records;
use crate::model::Snapshot;
use crate::profile::{Control, PointId, Profile};
use crate::wire::{Span, value_in};

impl Records {
    /// The records of a unit that has not been read yet.
    pub fn of(profile: &Profile) -> Self {
        let mut records = Self::default();
        records.tracked = tracked(profile).into();
        records
    }

    /// Starts from a survey. The survey is what counts as found, and it has the scale factors of
    /// read-only points.
    pub fn start_from(&mut self, profile: &Profile, survey: &Snapshot) {
        self.forget_points();
        for id in profile.ids().filter(|&id| survey.bytes(id).is_some()) {
            self.note_read(id, state_of(profile, id, survey.scaled(id), |id| survey.number(id)));
        }
    }

    pub fn note_reply(&mut self, profile: &Profile, span: Span, data: &[u8]) {
        let tracked = self.tracked.clone();
        for id in profile.ids_in(span).filter(|id| tracked.contains(id)) {
            let point = &profile[id];
            let Some(bytes) = value_in(point.span, span, data) else { continue };
            let value = state_of(profile, id, point.format.number(&bytes), |id| self.found(id));
            self.note_read(id, value);
            let is_theirs = |control: &Control| {
                control.shows == Some(id) && self.first_write(control).is_none()
            };
            if profile.controls.iter().any(is_theirs) && !value.is_nan() {
                self.shown_before_us.insert(id, value);
            }
        }
    }
}

/// The state of a switch. A switch that was never written may read nothing, while its display
/// gives its state. If that is hidden too, the switch may be on.
fn state_of(
    profile: &Profile,
    id: PointId,
    reading: Option<f64>,
    found: impl Fn(PointId) -> Option<f64>,
) -> f64 {
    let point = &profile[id];
    let Some(display) = point.on_write.shows.filter(|_| !point.values.is_empty()) else {
        return reading.unwrap_or(f64::NAN);
    };
    let is_listed = |value: &f64| point.meaning(*value).is_some();
    let forms = profile.controls_with(id).flat_map(|control| &control.forms);
    let on = forms.flat_map(|form| &form.switches).find(|switch| switch.point == id);
    let state = reading.filter(is_listed).or(found(display).filter(is_listed));
    state.or(on.and_then(|switch| switch.on.first().copied())).unwrap_or(f64::NAN)
}

fn tracked(profile: &Profile) -> BTreeSet<PointId> {
    let writable = profile.ids_where(|point| point.tier.is_some());
    let scales = writable.iter().filter_map(|&id| profile.holding(profile[id].scale_at?));
    let displays = profile
        .controls
        .iter()
        .flat_map(|control| control.shows.into_iter().chain(control.limits_of_others()));
    scales.chain(displays).chain(writable.iter().copied()).collect()
}

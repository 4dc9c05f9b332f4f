//! Judges a write by what the plant will then be told to do, whichever register it goes to.

mod allowance;
mod envelope;
mod lapse;
mod rules;
mod scope;
mod shadow;
mod unknowns;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use allowance::Allowance;
pub use envelope::Envelope;
pub use lapse::{LONGEST_TEST, NEARLY_FREE};
pub use shadow::Shadow;

use super::policy::Policy;
use crate::codec::same;
use crate::link::Denied;
use crate::model::Snapshot;
use crate::profile::{Control, ControlForm, PointId, Profile, Quantity, Range};
use crate::wire::{Span, value_in};

/// A point with a value for it. NaN stands for anything that is no number, or cannot be told.
pub type Assignment = (PointId, f64);

/// What may be written to one unit, by its controls, its bounds and the site.
#[derive(Clone)]
pub struct Protection {
    pub unit: u8,
    pub profile: Arc<Profile>,
    pub shadow: Shadow,
    /// How far from its time a timeout may end. A wide tolerance needs long timers.
    pub tolerance: Duration,
    bounds: BTreeMap<PointId, Range>,
    policy: Policy,
    /// The level of the displayed setpoint that was found in force. Its register alone does not tell.
    displayed_level: Option<f64>,
    /// What each display of a control read last before our first write to that.
    shown_before_us: BTreeMap<PointId, f64>,
    /// Timers that the device does not let us set.
    deaf_timers: BTreeSet<PointId>,
    /// The points that any rule here goes by, so that a read of the others costs nothing.
    tracked: BTreeSet<PointId>,
    /// When each was first written.
    written: BTreeMap<PointId, Duration>,
}

impl Protection {
    pub fn new(
        unit: u8,
        profile: Arc<Profile>,
        bounds: BTreeMap<PointId, Range>,
        policy: Policy,
    ) -> Self {
        Self {
            unit,
            tracked: tracked(&profile),
            profile,
            shadow: Shadow::default(),
            tolerance: Duration::ZERO,
            bounds,
            policy,
            displayed_level: None,
            shown_before_us: BTreeMap::new(),
            deaf_timers: BTreeSet::new(),
            written: BTreeMap::new(),
        }
    }

    /// The points that a write reaches. `data` is `None` if the request is malformed.
    pub fn assignments(&self, span: Span, data: Option<&[u8]>) -> Vec<Assignment> {
        let value = |id: PointId| {
            let point = &self.profile[id];
            point.format.number(&value_in(point.span, span, data?)?)
        };
        self.profile.ids_in(span).map(|id| (id, value(id).unwrap_or(f64::NAN))).collect()
    }

    pub fn note_read(&mut self, span: Span, data: &[u8]) {
        for id in self.profile.ids_in(span).filter(|id| self.tracked.contains(id)) {
            let point = &self.profile[id];
            if let Some(bytes) = value_in(point.span, span, data) {
                let value =
                    self.state_of(id, point.format.number(&bytes), |id| self.shadow.found(id));
                self.shadow.note_read(id, value);
                let is_theirs = |control: &Control| {
                    control.shows == Some(id) && self.first_write(control).is_none()
                };
                if self.profile.controls.iter().any(is_theirs) && !value.is_nan() {
                    self.shown_before_us.insert(id, value);
                }
            }
        }
    }

    /// Starts from a survey. The survey is what counts as found, and it has the scale factors of
    /// read-only points.
    pub fn start_from(&mut self, survey: &Snapshot) {
        self.shadow = Shadow::default();
        for id in self.profile.ids().filter(|&id| survey.bytes(id).is_some()) {
            self.shadow.note_read(id, self.state_of(id, survey.scaled(id), |id| survey.number(id)));
        }
    }

    /// The state of a switch. A switch that was never written may read nothing, while its display
    /// gives its state. If that is hidden too, the switch may be on.
    fn state_of(
        &self,
        id: PointId,
        reading: Option<f64>,
        found: impl Fn(PointId) -> Option<f64>,
    ) -> f64 {
        let point = &self.profile[id];
        let is_listed = |value: &f64| point.meaning(*value).is_some();
        if point.values.is_empty() {
            return reading.unwrap_or(f64::NAN);
        }
        let Some(display) = point.on_write.shows else {
            return reading.unwrap_or(f64::NAN);
        };
        let forms = self.profile.controls_with(id).flat_map(|control| &control.forms);
        let on = forms.flat_map(|form| &form.switches).find(|switch| switch.point == id);
        let state = reading.filter(is_listed).or(found(display).filter(is_listed));
        state.or(on.and_then(|switch| switch.on.first().copied())).unwrap_or(f64::NAN)
    }

    pub fn note_writes(&mut self, writes: &[Assignment], now: Duration) {
        for &(id, value) in writes {
            self.shadow.note_write(id, value);
            self.written.entry(id).or_insert(now);
        }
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

    pub fn first_write(&self, control: &Control) -> Option<Duration> {
        control.points().iter().filter_map(|id| self.written.get(id)).min().copied()
    }

    pub fn is_point_bounded(&self, id: PointId) -> bool {
        self.bounds.contains_key(&id)
    }

    pub fn has_bounds(&self) -> bool {
        !self.bounds.is_empty()
    }

    /// The level that a setpoint held the plant to before we came. NaN if it cannot be told.
    pub fn found_level(&self, control: &Control) -> Option<f64> {
        let shadow = &self.shadow;
        if control.stopped_by.iter().any(|stop| stop.is_met_by(shadow.found(stop.point))) {
            return Some(0.0);
        }
        if control.is_displayed() {
            return self.displayed_level;
        }
        let is_in_doubt = |form: &ControlForm| form.nominal.is_in_doubt(|id| shadow.found(id));
        if control.quantity == Quantity::PowerLimit && control.forms.iter().any(is_in_doubt) {
            return Some(f64::NAN);
        }
        let engaged =
            || control.forms.iter().filter(|form| !form.is_fallback && shadow.was_engaged(form));
        // Under another method the display goes on following the operator, until we switch over.
        let is_switched = |form: &ControlForm| {
            form.switches.iter().any(|switch| self.written.contains_key(&switch.point))
        };
        let is_elsewhere = engaged().next().is_none() && !control.forms.iter().any(is_switched);
        let before_us = |id| self.shown_before_us.get(&id).copied().or(shadow.found(id));
        let display = |id| {
            let value = if is_elsewhere { shadow.seen(id) } else { before_us(id) };
            Some(
                value?
                    / control
                        .per_level_at(&self.profile, id, |id| shadow.found(id))
                        .unwrap_or(f64::NAN),
            )
        };
        let level = |form: &ControlForm| {
            Some(shadow.found(form.setpoint)? / shadow.per_level(form).unwrap_or(f64::NAN))
        };
        let lower = |a: f64, b: f64| if a < b || a.is_nan() { a } else { b };
        control.shows.and_then(display).or_else(|| engaged().filter_map(level).reduce(lower))
    }

    /// A limit that someone else has set, which may be lifted only on a bench.
    pub fn ceiling(&self, control: &Control) -> Option<f64> {
        let applies = control.quantity == Quantity::PowerLimit && !self.policy.is_bench();
        let restricts = |&level: &f64| level.is_nan() || level < 100.0 && !same(level, 100.0);
        if applies { self.found_level(control).filter(restricts) } else { None }
    }

    pub fn envelope(&self, control: &Control) -> Option<Envelope> {
        let neutral = self.profile[control.forms[0].setpoint].on_write.neutral;
        let is_bounded = control.forms.iter().any(|form| self.is_bounded(form));
        if is_bounded {
            None
        } else {
            Envelope::of(control.quantity, neutral.and_then(|id| self.shadow.found(id)))
        }
    }

    fn is_bounded(&self, form: &ControlForm) -> bool {
        !form.is_fallback && self.bounds.contains_key(&form.setpoint)
    }

    pub fn allowance(&self, control: &Control, form: &ControlForm) -> Allowance<'_> {
        let per_level = self.shadow.per_level(form);
        let own = self.bounds.get(&form.setpoint).copied();
        // The lower of two forms may govern, and then only its own display shows it.
        let display = self.profile[form.setpoint].on_write.shows;
        let is_shown_as_zero = control.quantity == Quantity::PowerLimit
            && !self.policy.is_bench()
            && per_level.is_none()
            && display.and_then(|id| self.shadow.found(id)) == Some(0.0);
        let mut allowance = Allowance {
            point: &self.profile[form.setpoint],
            per_level,
            bound: own,
            unbridged: None,
            ceiling: self.ceiling(control).or(is_shown_as_zero.then_some(0.0)),
            envelope: if self.policy.is_live() { self.envelope(control) } else { None },
        };
        let others = control.forms.iter().filter(|other| other.setpoint != form.setpoint);
        for other in others.filter(|other| self.is_bounded(other)) {
            match per_level.zip(self.shadow.per_level(other)) {
                Some((ours, theirs)) => {
                    let carried = self.bounds[&other.setpoint].times(ours / theirs);
                    allowance.bound = Some(allowance.bound.unwrap_or(Range::ALL).and(carried));
                }
                None if own.is_none() => allowance.unbridged = Some(&self.profile[other.setpoint]),
                None => {}
            }
        }
        allowance
    }

    /// The values of a point that may be written, as far as a range can say. It may be empty.
    pub fn room(&self, id: PointId, near: f64) -> Range {
        match self.profile.control_of(id) {
            Some((control, form)) => self.allowance(control, form).room(near),
            None => self.bounds.get(&id).copied().unwrap_or(Range::ALL),
        }
    }

    /// Whether the setpoint holds a value that must not come into force.
    pub fn holds_forbidden_value(&self, id: PointId) -> bool {
        self.profile.control_of(id).is_some_and(|(control, form)| {
            let allowance = self.allowance(control, form);
            self.shadow.possible(id).any(|value| allowance.require(value).is_err())
        })
    }

    /// Whether a restore may write the value.
    pub fn may_leave(&self, id: PointId, value: f64) -> Result<(), Denied> {
        let Some((control, form)) = self.profile.control_of(id) else {
            return self.require_own_bound(id, value);
        };
        let allowance = self.allowance(control, form);
        let is_found_level =
            self.found_level(control).is_some_and(|found| same(found, allowance.level(value)));
        // Where the last write governs, an old value that was not in force would be so for a moment.
        let has_rival_form = self.profile.rival_form(id).is_some();
        let is_idle = !self.shadow.is_as_found(id, value) || has_rival_form;
        if self.shadow.was_engaged(form) && is_idle && !is_found_level {
            allowance.require(value)
        } else {
            allowance.require_in_bound(value)
        }
    }

    fn require_own_bound(&self, id: PointId, value: f64) -> Result<(), Denied> {
        match self.bounds.get(&id).filter(|bound| !bound.contains(value)) {
            Some(&bound) => Err(Denied::Bound { name: self.profile[id].name.clone(), bound }),
            None => Ok(()),
        }
    }

    pub fn is_free_level_in_bound(&self, control: &Control) -> bool {
        control.forms.iter().filter(|form| self.is_bounded(form)).all(|form| {
            let free = self.free_value(control, form);
            free.is_some_and(|value| self.allowance(control, form).require_in_bound(value).is_ok())
        })
    }

    /// The value of a setpoint that asks for no more than the plant does by itself.
    pub fn free_value(&self, control: &Control, form: &ControlForm) -> Option<f64> {
        Some(control.quantity.free_level()? * self.shadow.per_level(form)?)
    }

    /// Whether the plant may be left to itself, as it is when a setpoint is switched off or lapses.
    pub fn may_let_go(&self, control: &Control, by: PointId) -> Result<(), Denied> {
        for form in control.forms.iter().filter(|form| !form.is_fallback) {
            let allowance = self.allowance(control, form);
            let is_allowed = match self.free_value(control, form) {
                Some(free) => allowance.require(free).is_ok(),
                None => !self.is_bounded(form) && allowance.ceiling.is_none(),
            };
            if !is_allowed {
                allowance.require_unrestricted(&self.profile[by])?;
            }
        }
        Ok(())
    }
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

//! Judges a write by what the plant will then be told to do, whichever register it goes to.

mod allowance;
mod envelope;
mod lapse;
mod rules;
mod scope;
mod unknowns;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use allowance::Allowance;
pub use envelope::Envelope;
pub use lapse::{LONGEST_TEST, NEARLY_FREE};

use super::ledger::{Assignment, Records};
use super::policy::Policy;
use crate::codec::same;
use crate::link::Denied;
use crate::profile::{Control, ControlForm, PointId, Profile, Quantity, Range};
use crate::wire::{Span, value_in};

/// What may be written to one unit, by its controls, its bounds and the site. It keeps no state.
#[derive(Clone, Copy)]
pub struct Protection<'a> {
    pub profile: &'a Arc<Profile>,
    pub records: &'a Records,
    bounds: &'a BTreeMap<PointId, Range>,
    policy: Policy,
    /// How far from its time a timeout may end. A wide tolerance needs long timers.
    tolerance: Duration,
}

impl<'a> Protection<'a> {
    pub fn new(
        profile: &'a Arc<Profile>,
        records: &'a Records,
        bounds: &'a BTreeMap<PointId, Range>,
        policy: Policy,
    ) -> Self {
        Self { profile, records, bounds, policy, tolerance: Duration::ZERO }
    }

    pub fn with_tolerance(self, tolerance: Duration) -> Self {
        Self { tolerance, ..self }
    }

    pub fn tolerance(&self) -> Duration {
        self.tolerance
    }

    /// The points that a write reaches. `data` is `None` if the request is malformed.
    pub fn assignments(&self, span: Span, data: Option<&[u8]>) -> Vec<Assignment> {
        let value = |id: PointId| {
            let point = &self.profile[id];
            point.format.number(&value_in(point.span, span, data?)?)
        };
        self.profile.ids_in(span).map(|id| (id, value(id).unwrap_or(f64::NAN))).collect()
    }

    pub fn is_point_bounded(&self, id: PointId) -> bool {
        self.bounds.contains_key(&id)
    }

    pub fn has_bounds(&self) -> bool {
        !self.bounds.is_empty()
    }

    /// The level that a setpoint held the plant to before we came. NaN if it cannot be told.
    pub fn found_level(&self, control: &Control) -> Option<f64> {
        let records = self.records;
        if control.stopped_by.iter().any(|stop| stop.is_met_by(records.found(stop.point))) {
            return Some(0.0);
        }
        if control.is_displayed() {
            return records.displayed_level();
        }
        let is_in_doubt = |form: &ControlForm| form.nominal.is_in_doubt(|id| records.found(id));
        if control.quantity == Quantity::PowerLimit && control.forms.iter().any(is_in_doubt) {
            return Some(f64::NAN);
        }
        let engaged =
            || control.forms.iter().filter(|form| !form.is_fallback && records.was_engaged(form));
        // Under another method the display goes on following the operator, until we switch over.
        let is_switched = |form: &ControlForm| {
            form.switches.iter().any(|switch| records.is_written(switch.point))
        };
        let is_elsewhere = engaged().next().is_none() && !control.forms.iter().any(is_switched);
        let display = |id| {
            let value = if is_elsewhere { records.seen(id) } else { records.shown_before_us(id) };
            Some(
                value?
                    / control
                        .per_level_at(self.profile, id, |id| records.found(id))
                        .unwrap_or(f64::NAN),
            )
        };
        let level = |form: &ControlForm| {
            Some(records.found(form.setpoint)? / records.per_level(form).unwrap_or(f64::NAN))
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
            Envelope::of(control.quantity, neutral.and_then(|id| self.records.found(id)))
        }
    }

    fn is_bounded(&self, form: &ControlForm) -> bool {
        !form.is_fallback && self.bounds.contains_key(&form.setpoint)
    }

    pub fn allowance(&self, control: &Control, form: &ControlForm) -> Allowance<'a> {
        let per_level = self.records.per_level(form);
        let own = self.bounds.get(&form.setpoint).copied();
        // The lower of two forms may govern, and then only its own display shows it.
        let display = self.profile[form.setpoint].on_write.shows;
        let is_shown_as_zero = control.quantity == Quantity::PowerLimit
            && !self.policy.is_bench()
            && per_level.is_none()
            && display.and_then(|id| self.records.found(id)) == Some(0.0);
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
            match per_level.zip(self.records.per_level(other)) {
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
            self.records.possible(id).any(|value| allowance.require(value).is_err())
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
        let is_idle = !self.records.is_as_found(id, value) || has_rival_form;
        if self.records.was_engaged(form) && is_idle && !is_found_level {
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
        Some(control.quantity.free_level()? * self.records.per_level(form)?)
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

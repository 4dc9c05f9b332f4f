//! What the rules of a profile need from a device that has no code of its own.

use std::time::Duration;

use super::Fault;
use super::drive::{Drive, Pace, tangent};
use super::resting::resting;
use super::values::{Behaviour, Values};
use crate::profile::{
    Control, ControlForm, Effect, Nominal, PointId, Profile, Quantity, Range, prefix_of,
};

/// The level that a plant under no limit gives.
const SUNSHINE: f64 = 80.0;

/// The plant behind a user's profile, with a state for each of its controls.
pub struct Generic(Vec<Followed>);

#[derive(Default)]
struct Followed {
    drive: Drive,
    /// What each setpoint asked for when it was last in force.
    last: std::collections::BTreeMap<PointId, f64>,
}

impl Generic {
    pub fn new(profile: &Profile) -> Self {
        Self(profile.controls.iter().map(|_| Followed::default()).collect())
    }

    /// The controls whose effect is judged, each with its state.
    fn judged<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = (&'a Control, &'a Drive)> {
        let drives = self.0.iter().map(|followed| &followed.drive);
        values.profile.controls.iter().zip(drives).filter(|(control, _)| control.is_judged())
    }

    /// The level of active power.
    fn active(&self, values: &Values) -> f64 {
        let limits =
            self.judged(values).filter(|(control, _)| control.quantity == Quantity::PowerLimit);
        limits.map(|(_, drive)| drive.output).fold(SUNSHINE * values.sun(), f64::min).max(0.0)
    }

    fn gauge(&self, values: &Values, id: PointId) -> Option<f64> {
        let point = &values.profile[id];
        let first = |has: &dyn Fn(&Effect) -> bool| {
            self.judged(values).find(|(control, _)| has(&control.effect))
        };
        let in_its_unit = |control: &Control, level: f64| {
            if point.unit.starts_with('%') {
                return level;
            }
            level * nominal(values, control) / 100.0 / prefix_of(&point.unit)
        };
        let is_leased = values.profile.leased_effect() == Some(id);
        if !is_leased && let Some((control, drive)) = first(&|effect| effect.computed == Some(id)) {
            let angle = (drive.ramped / 100.0).atan();
            return Some(match control.quantity {
                Quantity::PowerFactor => angle.cos().copysign(angle + 0.0),
                _ => in_its_unit(control, drive.ramped),
            });
        }
        let measures = |effect: &Effect| effect.measured.contains(&id);
        let sunshine = SUNSHINE * values.sun();
        let (control, level) = if let Some((control, _)) = first(&measures) {
            let all = self.judged(values).filter(|(control, _)| measures(&control.effect));
            let levels = all.map(|(control, drive)| match control.quantity {
                Quantity::PowerFactor => drive.output * self.active(values) / 100.0,
                _ => drive.output,
            });
            let is_limit = control.quantity == Quantity::PowerLimit;
            (
                control,
                if is_limit { levels.fold(sunshine, f64::min).max(0.0) } else { levels.sum() },
            )
        } else if let Some((control, _)) = first(&|effect| effect.available == Some(id)) {
            (control, sunshine)
        } else {
            (first(&|effect| effect.active_power.contains(&id))?.0, self.active(values))
        };
        let range = point.ranges.required(None).unwrap_or(Range::ALL);
        Some(range.nearest(values.moving(in_its_unit(control, level))))
    }
}

impl Behaviour for Generic {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        let pace = Pace::new(&values.readings, 0.0);
        let controls = values.profile.controls.iter().zip(&mut self.0);
        for (control, followed) in controls.filter(|(control, _)| control.is_judged()) {
            let levels = control.forms.iter().filter_map(|form| {
                let level = asked(values, control, form);
                followed.last.extend(level.map(|level| (form.setpoint, level)));
                let latches = values.has(Fault::GateLatches(form.setpoint));
                if latches { followed.last.get(&form.setpoint).copied() } else { level }
            });
            let free = if control.quantity == Quantity::PowerLimit { 100.0 } else { 0.0 };
            let command = levels.reduce(f64::min).unwrap_or(free);
            let pace = if control.quantity.is_reactive() { pace.unramped() } else { pace };
            followed.drive.run(values.now, command, pace);
        }
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        // A profile may give its own values for the plant.
        let is_given = values.profile[id].sim.value.is_some();
        let gauge = if is_given { None } else { self.gauge(values, id) };
        gauge.or_else(|| present_value(values, &values.profile, id))
    }
}

/// The nominal power of a control, in watts.
fn nominal(values: &Values, control: &Control) -> f64 {
    let power = |id| Some(values.read(id) * prefix_of(&values.profile[id].unit));
    let amount = |nominal: &Nominal| nominal.amount(power, |id| Some(values.read(id)));
    control.effect.nominals.iter().find_map(amount).unwrap_or(100.0)
}

/// The level that a setpoint puts in force, if any.
fn asked(values: &Values, control: &Control, form: &ControlForm) -> Option<f64> {
    let id = form.setpoint;
    if values.profile.leased_setpoint(id).is_some() {
        return values.plant().obeyed.third_party;
    }
    let is_gate = values.profile.gates.iter().any(|gate| gate.setpoint == id);
    let is_on = is_gate || values.is_selected(id) || values.has(Fault::GateIgnored(id));
    let value = Some(values.in_effect(id))
        .filter(|value| is_on && values.applied.contains_key(&id) && value.is_finite())?;
    let level = match form.nominal {
        _ if control.quantity == Quantity::PowerFactor => tangent(value),
        Nominal::Fixed(full) => value / full * 100.0,
        _ => value * prefix_of(&values.profile[id].unit) / nominal(values, control) * 100.0,
    };
    values.obeyed(id, level)
}

fn present_value(values: &Values, profile: &Profile, id: PointId) -> Option<f64> {
    let rule = profile.present_when.iter().find(|rule| rule.point == id)?;
    let is_active = rule.mode.is_met_by(Some(values.read(rule.mode.point)));
    Some(if is_active { resting(profile, id) } else { f64::NAN })
}

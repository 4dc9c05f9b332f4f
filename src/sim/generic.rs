//! What the rules of a profile need from a device that has no code of its own.

use std::time::Duration;

use super::Fault;
use super::drive::{Drive, Pace, tangent};
use super::resting::resting;
use super::values::{Behaviour, Values};
use crate::profile::{Control, ControlForm, Nominal, PointId, Profile, Quantity, Range, prefix_of};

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

    /// The level of active power.
    fn active(&self, values: &Values) -> f64 {
        let limits =
            values.profile.controls.iter().zip(&self.0).filter(|(control, _)| {
                control.quantity == Quantity::PowerLimit && control.is_judged()
            });
        limits
            .map(|(_, followed)| followed.drive.output)
            .fold(SUNSHINE * values.sun(), f64::min)
            .max(0.0)
    }

    fn gauge(&self, values: &Values, id: PointId) -> Option<f64> {
        let point = &values.profile[id];
        let controls = || {
            values.profile.controls.iter().zip(&self.0).filter(|(control, _)| control.is_judged())
        };
        let in_its_unit = |control: &Control, level: f64| {
            if !point.unit.starts_with('%') {
                level * nominal(values, control) / 100.0 / prefix_of(&point.unit)
            } else {
                level
            }
        };
        let is_leased = values.profile.lease.as_ref().and_then(|lease| lease.effect()) == Some(id);
        if let Some((control, followed)) =
            controls().find(|(control, _)| control.effect.computed == Some(id) && !is_leased)
        {
            let angle = (followed.drive.ramped / 100.0).atan();
            return Some(if control.quantity == Quantity::PowerFactor {
                angle.cos().copysign(angle + 0.0)
            } else {
                in_its_unit(control, followed.drive.ramped)
            });
        }
        let (control, level) = if let Some((first, _)) =
            controls().find(|(control, _)| control.effect.measured.contains(&id))
        {
            let level = |(control, followed): (&Control, &Followed)| match control.quantity {
                Quantity::PowerFactor => followed.drive.output * self.active(values) / 100.0,
                _ => followed.drive.output,
            };
            let others =
                controls().filter(|(control, _)| control.effect.measured.contains(&id)).map(level);
            (
                first,
                if first.quantity == Quantity::PowerLimit {
                    others.fold(SUNSHINE * values.sun(), f64::min).max(0.0)
                } else {
                    others.sum()
                },
            )
        } else if let Some((control, _)) =
            controls().find(|(control, _)| control.effect.available == Some(id))
        {
            (control, SUNSHINE * values.sun())
        } else {
            (
                controls().find(|(control, _)| control.effect.active_power.contains(&id))?.0,
                self.active(values),
            )
        };
        Some(
            point
                .ranges
                .required(None)
                .unwrap_or(Range::ALL)
                .nearest(values.moving(in_its_unit(control, level))),
        )
    }
}

impl Behaviour for Generic {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        let pace = Pace::new(&values.readings, 0.0);
        for (control, followed) in values
            .profile
            .controls
            .iter()
            .zip(&mut self.0)
            .filter(|(control, _)| control.is_judged())
        {
            let levels = control.forms.iter().filter_map(|form| {
                let level = asked(values, control, form);
                followed.last.extend(level.map(|level| (form.setpoint, level)));
                level.or(if values.has(Fault::GateLatches(form.setpoint)) {
                    followed.last.get(&form.setpoint).copied()
                } else {
                    None
                })
            });
            let free = if control.quantity == Quantity::PowerLimit { 100.0 } else { 0.0 };
            let command = levels.reduce(f64::min).unwrap_or(free);
            followed.drive.run(
                values.now,
                command,
                if control.quantity.is_reactive() { pace.unramped() } else { pace },
            );
        }
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        // A profile may give its own values for the plant.
        let is_given = values.profile[id].sim.value.is_some();
        (!is_given)
            .then(|| self.gauge(values, id))
            .flatten()
            .or_else(|| present_value(values, &values.profile, id))
    }
}

/// The nominal power of a control, in watts.
fn nominal(values: &Values, control: &Control) -> f64 {
    let power = |id| Some(values.read(id) * prefix_of(&values.profile[id].unit));
    control
        .effect
        .nominals
        .iter()
        .find_map(|nominal| nominal.amount(power, |id| Some(values.read(id))))
        .unwrap_or(100.0)
}

/// The level that a setpoint puts in force, if any.
fn asked(values: &Values, control: &Control, form: &ControlForm) -> Option<f64> {
    let id = form.setpoint;
    if values.profile.lease.as_ref().is_some_and(|lease| lease.setpoint_written_at(id).is_some()) {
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

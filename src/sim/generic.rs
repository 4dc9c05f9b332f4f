//! What the rules of a profile need from a device that has no code of its own.

use super::{Command, Setup};
use std::time::Duration;

use super::control::{ControlState, nominal};
use super::resting::resting;
use super::values::{Behaviour, Values};
use crate::profile::{Control, Effect, PointId, Profile, Quantity, Range, prefix_of};

/// The level that a plant under no limit gives.
const SUNSHINE: f64 = 80.0;

/// The plant behind a user's profile, with a state for each of its controls.
pub struct Generic(Vec<ControlState>);

impl Generic {
    pub fn new(setup: &Setup) -> Self {
        Self(
            setup
                .profile
                .controls
                .iter()
                .map(|control| ControlState::new(setup, control))
                .collect(),
        )
    }

    /// The controls whose effect is judged, each with its state.
    fn judged<'a>(
        &'a self,
        values: &'a Values,
    ) -> impl Iterator<Item = (&'a Control, &'a ControlState)> {
        values.profile.controls.iter().zip(&self.0).filter(|(control, _)| control.is_judged())
    }

    /// The value of a point that shows a control's level, or that chooses the ending of its timeout.
    fn state(&self, values: &Values, id: PointId) -> Option<f64> {
        let profile = &values.profile;
        let mut states = profile
            .controls
            .iter()
            .zip(&self.0)
            .filter(|(control, _)| is_played(control) && !control.is_displayed());
        states.find_map(|(control, state)| {
            // A point that displays one setpoint is that setpoint's to give.
            let is_display = control.shows == Some(id)
                && control
                    .forms
                    .iter()
                    .all(|form| profile[form.setpoint].on_write.shows != Some(id));
            if is_display && control.quantity != Quantity::PowerFactor {
                return Some(
                    state.drive.ramped
                        * control.per_level_at(profile, id, |id| Some(values.read(id)))?,
                );
            }
            if profile[id].tier.is_none() { state.timeout.as_ref()?.choice(id) } else { None }
        })
    }

    /// The level of active power.
    fn active(&self, values: &Values) -> f64 {
        let limits =
            self.judged(values).filter(|(control, _)| control.quantity == Quantity::PowerLimit);
        limits.map(|(_, state)| state.output()).fold(SUNSHINE * values.sun(), f64::min).max(0.0)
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
        let is_displayed = values.profile.displayed_result() == Some(id);
        if !is_displayed
            && let Some((control, ControlState { drive, .. })) =
                first(&|effect| effect.computed == Some(id))
        {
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
            let levels = all.map(|(control, state)| match control.quantity {
                Quantity::PowerFactor => state.output() * self.active(values) / 100.0,
                _ => state.output(),
            });
            let is_limit = control.quantity == Quantity::PowerLimit;
            let level =
                if is_limit { levels.fold(sunshine, f64::min).max(0.0) } else { levels.sum() };
            (control, if control.effect.has_opposite_sign { -level } else { level })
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
        let profile = values.profile.clone();
        for (control, state) in
            profile.controls.iter().zip(&mut self.0).filter(|(control, _)| is_played(control))
        {
            state.advance(values, control);
        }
    }

    fn written(&mut self, values: &Values, id: PointId, value: f64) {
        for (control, state) in values.profile.controls.iter().zip(&mut self.0) {
            state
                .timeout
                .iter_mut()
                .for_each(|timeout| timeout.written(values.now, control, id, value));
        }
    }

    fn served(&mut self, now: Duration, is_write: bool) {
        self.0
            .iter_mut()
            .flat_map(|state| &mut state.timeout)
            .for_each(|timeout| timeout.served(now, is_write));
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let command = |(control, state): (&Control, &ControlState)| match control.quantity {
            _ if control.is_displayed() => None,
            Quantity::PowerLimit => Some(Command::new("own limit", state.told)),
            Quantity::Battery => Some(Command::new("own battery", state.told)),
            _ => None,
        };
        self.judged(values).filter_map(command).collect()
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        // A profile may give its own values for the plant.
        let is_given = values.profile[id].sim.value.is_some();
        let gauge =
            if is_given { None } else { self.gauge(values, id).or_else(|| self.state(values, id)) };
        gauge.or_else(|| present_value(values, &values.profile, id))
    }
}

/// Whether any point shows what the control does.
fn is_played(control: &Control) -> bool {
    control.is_judged()
        || control.shows.is_some()
            && control.quantity != Quantity::Other
            && !control.quantity.is_simulated()
}

fn present_value(values: &Values, profile: &Profile, id: PointId) -> Option<f64> {
    let rule = profile.present_when.iter().find(|rule| rule.point == id)?;
    let is_active = rule.mode.is_met_by(Some(values.read(rule.mode.point)));
    Some(if is_active { resting(profile, id) } else { f64::NAN })
}

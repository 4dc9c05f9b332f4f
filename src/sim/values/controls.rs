//! Written values that are in effect only under some method or activation, and where they show.

use std::time::Duration;

use super::Values;
use crate::profile::{ControlForm, PointId, Switch};
use crate::sim::Fault;
use crate::sim::resting::resting;
use crate::sim::timer::SLOW_CONTROL;
use crate::wire::Exception;

const UNLOCKED_FOR: Duration = Duration::from_secs(30);

/// A value that the controller has processed.
#[derive(Clone, Copy)]
pub struct Applied {
    value: f64,
    before: f64,
    /// The number of its write. Later writes have higher numbers.
    pub order: u64,
    at: Duration,
    is_first: bool,
}

impl Values {
    pub fn in_effect(&self, id: PointId) -> f64 {
        let is_slow = self.readings.is("sim.control", "slow");
        match self.applied.get(&id) {
            Some(applied) if is_slow && self.now < applied.at + SLOW_CONTROL => applied.before,
            Some(applied) => applied.value,
            None => resting(&self.profile, id),
        }
    }

    /// Whether any write to it has come into effect.
    pub fn is_applied(&self, id: PointId) -> bool {
        let is_slow = self.readings.is("sim.control", "slow");
        let is_pending =
            |applied: &Applied| applied.is_first && is_slow && self.now < applied.at + SLOW_CONTROL;
        self.applied.get(&id).is_some_and(|applied| !is_pending(applied))
    }

    /// Whether the switches of a setpoint let it act.
    pub fn is_engaged(&self, form: &ControlForm) -> bool {
        let is_on = |switch: &Switch| {
            switch.on.contains(&self.in_effect(switch.point))
                || self.has(Fault::SwitchIgnored(switch.point))
        };
        let is_selected = if form.switches.is_empty() {
            self.is_selected(form.setpoint)
        } else {
            form.switches.iter().all(is_on)
        };
        is_selected || self.has(Fault::ActivationIgnored(form.setpoint))
    }

    /// How long ago the point was written. It is 0 if it never was.
    pub(super) fn age_of(&self, id: PointId) -> Duration {
        self.applied.get(&id).map_or(Duration::ZERO, |applied| self.now.saturating_sub(applied.at))
    }

    /// Whether a control that this setpoint is no part of asks the plant for something.
    pub(super) fn is_asked_by_another(&self, setpoint: PointId) -> bool {
        let mut others = self
            .profile
            .forms()
            .filter(|(control, _)| control.is_judged() && !control.has(setpoint));
        others.any(|(_, form)| {
            let id = form.setpoint;
            self.is_applied(id)
                && self.is_engaged(form)
                && self.in_effect(id) != resting(&self.profile, id)
        })
    }

    pub fn in_effect_at(&self, address: u16) -> f64 {
        self.profile.holding(address).map_or(f64::NAN, |id| self.in_effect(id))
    }

    /// Goes by the switch itself, since its display may be taken over by another mode.
    pub fn is_selected(&self, id: PointId) -> bool {
        let profile = &self.profile;
        profile[id].on_write.when.as_ref().is_none_or(|when| {
            let value = match profile.switch_of(when) {
                Some(switch) if switch == when.point => self
                    .applied
                    .get(&switch)
                    .map_or(resting(profile, switch), |applied| applied.value),
                Some(switch) => self.in_effect(switch),
                None => self.read(when.point),
            };
            when.is_met_by(Some(value))
        })
    }

    pub(super) fn stores_now(&self, id: PointId) -> Result<bool, Exception> {
        let is_unlocked = |(key, code)| {
            self.applied.get(&key).is_some_and(|applied: &Applied| {
                applied.value == code && self.now < applied.at + UNLOCKED_FOR
            })
        };
        if !self.profile[id].on_write.unlocked_by.is_none_or(is_unlocked) {
            return Err(Exception::DEVICE_FAILURE);
        }
        let selected = self.is_selected(id);
        match self.readings.text("sim.unselected") {
            _ if selected => Ok(true),
            Some("refuse") => Err(Exception::DEVICE_FAILURE),
            reading => Ok(reading != Some("ignore")),
        }
    }

    pub(super) fn apply(&mut self, id: PointId, value: f64) {
        let profile = self.profile.clone();
        let unconfigured =
            self.readings.is("sim.web-interface", "unconfigured") && profile[id].needs_setup(value);
        let activated = profile.activated();
        let closed = activated.iter().any(|form| form.setpoint == id) && !self.lets_through(id);
        if !(unconfigured || closed || self.has(Fault::NotShown(id))) {
            self.process(id, value);
        }
        if let Some(Fault::OpenedBy(setpoint, activation)) = self.fault
            && activation == id
            && value != 1.0
            && !self.is_selected(setpoint)
        {
            self.applied.remove(&setpoint);
        }
        for form in activated.iter().filter(|form| form.activation == id) {
            if value == 1.0 && self.readings.is("sim.activation", "applies-stored") {
                let stored = self.read(form.setpoint);
                self.process(form.setpoint, stored);
            } else if value != 1.0 && !self.has(Fault::ActivationLatches(form.setpoint)) {
                self.applied.remove(&form.setpoint);
            }
        }
    }

    /// The value of a point that has not been written, or that displays another.
    pub(super) fn controlled(&self, id: PointId) -> Option<f64> {
        let profile = &self.profile;
        if profile[id].tier.is_some() && profile.displayed_control().is_none() {
            return match self.readings.text("sim.unwritten")? {
                "missing" => Some(f64::NAN),
                "zero" => Some(0.0),
                _ => None,
            };
        }
        let written =
            profile.may_name(id).find(|&other| profile[other].on_write.shows == Some(id))?;
        let displayed = self.readings.is("sim.display", "always") || self.is_selected(written);
        displayed.then(|| self.in_effect(written))
    }

    fn lets_through(&self, setpoint: PointId) -> bool {
        let is_sibling_selected =
            || self.profile.other_form(setpoint).is_some_and(|id| self.is_selected(id));
        let is_opened = matches!(self.fault, Some(Fault::OpenedBy(opened, activation)) if opened == setpoint && self.in_effect(activation) == 1.0);
        is_opened
            || self.has(Fault::ActivationIgnored(setpoint))
            || self.is_selected(setpoint)
            || self.has(Fault::SiblingActivates) && is_sibling_selected()
    }

    fn process(&mut self, id: PointId, value: f64) {
        self.processed += 1;
        let (before, is_first) = (self.in_effect(id), !self.is_applied(id));
        let applied = Applied { value, before, order: self.processed, at: self.now, is_first };
        self.applied.insert(id, applied);
    }
}

//! What one simulated control tells the plant, by its setpoints, its switches and its timeout.

use std::collections::BTreeMap;
use std::time::Duration;

use super::hidden_timeout::HiddenTimeout;
use super::{Drive, Fault, Pace, Setup, TimeoutFault, Values, tangent};
use crate::profile::{Control, ControlForm, Nominal, PointId, Quantity, Sources, prefix_of};

pub struct ControlState {
    pub drive: Drive,
    pub timeout: Option<HiddenTimeout>,
    /// The level that the plant is told, ahead of its pace.
    pub told: f64,
    /// What each setpoint asked for when it was last in force.
    last: BTreeMap<PointId, f64>,
    /// The level at which a faulty plant stays though its setpoint has ended.
    stuck_at: Option<f64>,
}

impl ControlState {
    pub fn new(setup: &Setup, control: &Control) -> Self {
        let (drive, timeout) = (Drive::default(), HiddenTimeout::new(setup, control));
        Self { drive, timeout, told: free_level(control), last: BTreeMap::new(), stuck_at: None }
    }

    /// The level that the plant has come to.
    pub fn output(&self) -> f64 {
        self.stuck_at.unwrap_or(self.drive.output)
    }

    pub fn advance(&mut self, values: &mut Values, control: &Control) {
        let pace = Pace::new(&values.readings, 0.0);
        let pace = if control.quantity.is_reactive() { pace.unramped() } else { pace };
        if let Some(end) = self.timeout.as_mut().and_then(|timeout| timeout.take_end(values.now)) {
            self.run_out(values, control, end, pace);
        }
        let is_running = self.timeout.as_ref().is_none_or(|timeout| timeout.is_running(values.now));
        if is_running {
            self.stuck_at = None;
        }
        self.told = self.level(values, control, is_running);
        self.drive.run(values.now, self.told, pace);
    }

    /// Moves the plant on to the end of the timeout, which lies between two requests.
    fn run_out(&mut self, values: &mut Values, control: &Control, end: Duration, pace: Pace) {
        let before = self.level(values, control, true);
        self.drive.run(end, before, pace);
        let own = self.own_level(values, control);
        let Some(timeout) = &mut self.timeout else { return };
        self.stuck_at = timeout.has(TimeoutFault::PlantStays).then_some(before);
        timeout.end(values, control, own.is_some_and(|level| !control.is_free_level(level)));
    }

    fn level(&mut self, values: &Values, control: &Control, is_running: bool) -> f64 {
        let own = match (self.own_level(values, control), &self.timeout) {
            (Some(asked), Some(timeout)) if !is_running => {
                timeout.afterwards(values, control, asked)
            }
            (own, _) => own,
        };
        let beats_the_others =
            own.is_some() && values.has(Fault::OthersIgnored(control.forms[0].setpoint));
        let level = own.unwrap_or(free_level(control));
        if control.is_displayed() || beats_the_others {
            return level;
        }
        let others = control.lowest.iter().flat_map(|lowest| &lowest.rivals);
        others
            .filter_map(|&id| control.level_at(&values.profile, id, |id| Some(values.read(id))))
            .fold(level, f64::min)
    }

    /// The level of the setpoint that governs among those that are switched on.
    fn own_level(&mut self, values: &Values, control: &Control) -> Option<f64> {
        let levels = control.forms.iter().filter_map(|form| {
            let (id, level) = (form.setpoint, asked(values, control, form));
            self.last.extend(level.map(|level| (id, level)));
            let latches = values.has(Fault::ActivationLatches(id));
            let level = if latches { self.last.get(&id).copied() } else { level };
            Some((level?, values.applied.get(&id).map(|applied| applied.order)))
        });
        let is_limit = control.quantity == Quantity::PowerLimit;
        let last_write_wins =
            control.sources.map_or(!is_limit, |sources| sources == Sources::LastWrite);
        let governing =
            if last_write_wins != values.has(Fault::WrongSource(control.forms[0].setpoint)) {
                levels.max_by_key(|&(_, order)| order)
            } else {
                let restriction = |level: f64| if is_limit { -level } else { level.abs() };
                levels.max_by(|one, other| restriction(one.0).total_cmp(&restriction(other.0)))
            };
        governing.map(|(level, _)| level)
    }
}

fn free_level(control: &Control) -> f64 {
    if control.quantity == Quantity::PowerLimit { 100.0 } else { 0.0 }
}

/// The nominal of a control, in watts or amperes.
pub fn nominal(values: &Values, control: &Control) -> f64 {
    let power = |id| Some(values.read(id) * prefix_of(&values.profile[id].unit));
    let amount = |nominal: &Nominal| nominal.amount(power, |id| Some(values.read(id)));
    control.effect.nominals.iter().find_map(amount).unwrap_or(100.0)
}

/// The level that a setpoint puts in force, if any.
fn asked(values: &Values, control: &Control, form: &ControlForm) -> Option<f64> {
    let id = form.setpoint;
    if form.display.is_some() {
        return values.plant().obeyed.third_party;
    }
    // An activation decides whether a write is processed at all.
    let is_on = form.activated().is_some() || values.is_engaged(form);
    let value = values.in_effect(id);
    if !(is_on && values.applied.contains_key(&id) && value.is_finite()) {
        return None;
    }
    let size = match form.nominal {
        _ if control.quantity == Quantity::PowerFactor => tangent(value),
        Nominal::Fixed(full) => value / full * 100.0,
        _ => value * prefix_of(&values.profile[id].unit) / nominal(values, control) * 100.0,
    };
    let sign = match form
        .direction
        .map(|direction| direction.sign_of(values.in_effect(direction.point)))
    {
        Some(Some(0.0)) if values.has(Fault::DirectionStopIgnored(id)) => 1.0,
        Some(sign) => sign.unwrap_or_default(),
        None => 1.0,
    };
    values.obeyed(id, size * sign)
}

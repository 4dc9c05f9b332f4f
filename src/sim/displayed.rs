//! A simulated control whose setpoints have displays, with the points around them.

use super::TimeoutFault;
use std::time::Duration;

use super::fault::Fault;
use super::resting::resting;
use super::setup::Setup;
use super::timer::Timer;
use super::values::{Behaviour, Command, Values, Vetted};
use crate::profile::{Control, PointId, Setpoint};
use crate::wire::Exception;

pub struct DisplayedControl {
    control: Control,
    /// The setpoint that the device is configured for.
    live: Setpoint,
    timer: Timer,
    /// Whether the plant stays where it is when the setpoint ends, which is a fault.
    plant_stays: bool,
    next_rival_write: Option<Duration>,
}

impl DisplayedControl {
    pub fn new(setup: &Setup) -> Option<Self> {
        let Setup { profile, readings, .. } = setup;
        let control = profile.displayed_control()?.clone();
        let (setpoints, timer) = (control.displayed_setpoints(), control.timer()?);
        let first = setpoints[0].write;
        let stays = |id| {
            setup.fault == Some(Fault::Timeout { fault: TimeoutFault::PlantStays, only: Some(id) })
        };
        let is_faulty = |id| {
            setup.fault.and_then(Fault::misread_setpoint) == Some(id)
                || stays(id)
                || [Fault::ActivationLatches(id), Fault::ActivationIgnored(id)]
                    .iter()
                    .any(|&fault| setup.has(fault))
        };
        let absolute = readings.is("sim.setpoint", "absolute")
            || setup.has(Fault::AbsoluteNotShown)
            || setpoints.get(1).is_some_and(|setpoint| is_faulty(setpoint.write));
        let exists = |setpoint: &&Setpoint| {
            setup.version().is_none_or(|version| profile[setpoint.write].from <= Some(version))
        };
        let live = *setpoints.get(usize::from(absolute)).filter(exists).unwrap_or(&setpoints[0]);
        let valid_time = timer.length(resting(profile, timer.point));
        let rival_after = readings.duration("sim.rival-after").unwrap_or_default();
        Some(Self {
            live,
            timer: Timer::new(
                readings.clone(),
                setup.timeout_fault(first),
                setup.clockwork(first),
                valid_time,
            ),
            plant_stays: stays(live.write),
            next_rival_write: readings.text("sim.rival").and(Some(rival_after)),
            control,
        })
    }

    /// Lets another controller make the last write that fell due.
    fn play_rival(&mut self, values: &mut Values) {
        let now = values.now;
        let Some(due) = self.next_rival_write.filter(|&due| due <= now) else { return };
        let every = values.readings.duration("sim.rival-every").filter(|every| !every.is_zero());
        values.now = every
            .map_or(due, |every| due + every.mul_f64((now - due).div_duration_f64(every).floor()));
        self.next_rival_write = every.map(|every| values.now + every);
        if let Some(level) = values.readings.parsed::<f64>("sim.rival") {
            let value = level * per_level(values, self.live);
            values.write(self.live.write, value);
            self.written(values, self.live.write, value);
        }
        values.now = now;
    }

    /// The level whose time has not run out.
    fn level_in_time(&self, now: Duration) -> Option<f64> {
        self.timer.shown(now).filter(|(_, in_force)| *in_force).map(|(level, _)| level)
    }

    fn level_in_force(&self, values: &Values) -> Option<f64> {
        let is_on = self
            .control
            .form_of(self.live.write)
            .is_some_and(|form| form.switches.is_empty() || values.is_engaged(form));
        if is_on { self.level_in_time(values.now) } else { None }
    }
}

impl Behaviour for DisplayedControl {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        self.play_rival(values);
        let in_force = self.level_in_force(values);

        let last = self.timer.shown(values.now).map(|(level, _)| level);
        let has_lapsed = self.level_in_time(values.now).is_none();
        let obeyed = if self.plant_stays && has_lapsed { last } else { in_force };
        let obeyed = obeyed.and_then(|level| {
            values.obeyed(self.live.write, level / self.control.neutral() * 100.0)
        });
        let mut plant = values.plant();
        (plant.third_party, plant.obeyed.third_party) = (in_force, obeyed);
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let neutral = self.control.neutral();
        let level = self.level_in_force(values).unwrap_or(neutral);
        vec![Command::new("displayed limit", level / neutral * 100.0)]
    }

    fn vet(&self, values: &Values, id: PointId, _: f64) -> Option<Vetted> {
        let unconfigured =
            self.control.displayed_setpoint(id).is_some_and(|setpoint| setpoint != self.live);
        let idle_watchdog =
            Some(id) == self.control.watchdog() && !self.timer.is_running(values.now);
        let refused = unconfigured && values.readings.is("sim.other-setpoint", "refuse")
            || idle_watchdog && values.readings.is("sim.idle-watchdog", "refuse");
        refused.then_some(Err(Exception::DEVICE_FAILURE))
    }

    fn written(&mut self, values: &Values, id: PointId, value: f64) {
        if id == self.live.write {
            self.timer.write_setpoint(values.now, value / per_level(values, self.live));
        } else if let Some(timer) = self.control.timer().filter(|timer| timer.point == id) {
            self.timer.write_valid_time(values.now, timer.length(value));
        } else if Some(id) == self.control.watchdog() {
            self.timer.write_watchdog(values.now);
        }
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        let &Self { ref control, live, .. } = self;
        let last = self.timer.shown(values.now);
        let in_force = self.level_in_force(values);
        let format = values.profile[id].format;
        let nothing = if format.sentinels { f64::NAN } else { control.neutral() };
        let idle = match values.readings.text("sim.idle") {
            Some("stale") => last.map(|(level, _)| level),
            _ => values.readings.parsed("sim.idle").filter(|level: &f64| !level.is_nan()),
        };
        let idle = idle.unwrap_or(nothing);
        let displayed = control.forms.iter().find(|form| form.display == Some(id));
        if let Some(setpoint) = displayed.and_then(|form| control.displayed_setpoint(form.setpoint))
        {
            return Some(match values.fault {
                Some(Fault::AbsoluteNotShown) => f64::NAN,
                _ if setpoint == live => in_force.unwrap_or(idle) * per_level(values, live),
                _ if values.readings.is("sim.other-setpoint", "display") => {
                    *values.written.get(&setpoint.write)?
                }
                _ if format.sentinels => f64::NAN,
                _ => 0.0,
            });
        }
        let clears = values.readings.is("sim.idle-register", "clear");
        if id == live.write && clears && !self.timer.is_running(values.now) {
            return Some(idle * per_level(values, live));
        }
        let plant = values.plant();
        // It leaves room for a setpoint above it.
        let top = values.profile[control.forms[0].setpoint].ranges.widest().map(|range| range.max);
        let usual = control.neutral() * if top > Some(control.neutral()) { 1.0 } else { 0.9 };
        let rival = plant.grid_operator.unwrap_or(usual);
        if Some(id) == control.result() {
            return Some(match (values.fault, plant.frequency_control) {
                (None, _) if let Some(ramp) = plant.shown_ramp() => (ramp * control.neutral()
                    / 100.0)
                    .min(plant.grid_operator.map_or(rival, |_| f64::INFINITY)),
                (_, Some((_, level))) => level,
                (Some(Fault::RivalIgnored), _) => in_force.unwrap_or(rival),
                (Some(Fault::RivalAlwaysWins), _) => rival,
                (Some(Fault::EffectOutlives), _) => {
                    last.map_or(rival, |(level, _)| level.min(rival))
                }
                _ => in_force.map_or(rival, |level| level.min(rival)),
            });
        }
        match &control.mode {
            Some(mode) if mode.point == id => {
                let governs =
                    in_force.is_some_and(|level| level < rival) && !values.has(Fault::ModeStuck);
                let overriding = plant.frequency_control.map(|(mode, _)| mode);
                overriding.or(governs.then_some(mode.governs)).or(plant.method)
            }
            _ => (Some(id) == control.rival()).then_some(rival),
        }
    }
}

fn per_level(values: &Values, setpoint: Setpoint) -> f64 {
    setpoint.percent_of.map_or(1.0, |base| values.read(base) / 100.0)
}

//! The points around a leased setpoint.

use std::time::Duration;

use super::fault::Fault;
use super::resting::resting;
use super::setup::Setup;
use super::timer::Timer;
use super::values::{Behaviour, Command, Values, Vetted};
use crate::profile::{Lease, PointId, Setpoint};
use crate::wire::Exception;

pub struct Leased {
    lease: Lease,
    /// The setpoint that the device is configured for.
    live: Setpoint,
    timer: Timer,
    next_rival_write: Option<Duration>,
}

impl Leased {
    pub fn new(setup: &Setup) -> Option<Self> {
        let Setup { profile, readings, .. } = setup;
        let lease = profile.lease.clone()?;
        let absolute = readings.is("sim.setpoint", "absolute")
            || setup.has(Fault::AbsoluteNotShown)
            || lease.setpoints.get(1).is_some_and(|setpoint| {
                setup.fault.and_then(Fault::misread_setpoint) == Some(setpoint.write)
                    || setup.has(Fault::GateLatches(setpoint.write))
            });
        let exists = |setpoint: &&Setpoint| {
            setup.version().is_none_or(|version| profile[setpoint.write].from <= Some(version))
        };
        let wanted = lease.setpoints.get(usize::from(absolute));
        let valid_time = lease.lasts(resting(profile, lease.valid_time));
        let rival_after = readings.duration("sim.rival-after").unwrap_or_default();
        Some(Self {
            live: *wanted.filter(exists).unwrap_or(&lease.setpoints[0]),
            timer: Timer::new(readings.clone(), setup.fault, valid_time),
            next_rival_write: readings.text("sim.rival").and(Some(rival_after)),
            lease,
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

    fn level_in_force(&self, now: Duration) -> Option<f64> {
        self.timer.shown(now).filter(|(_, in_force)| *in_force).map(|(level, _)| level)
    }
}

impl Behaviour for Leased {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        self.play_rival(values);
        let in_force = self.level_in_force(values.now);
        let latches = values.has(Fault::GateLatches(self.live.write));
        let last = self.timer.shown(values.now).map(|(level, _)| level);
        let obeyed = if latches { last } else { in_force };
        let obeyed = obeyed
            .and_then(|level| values.obeyed(self.live.write, level / self.lease.neutral * 100.0));
        let mut plant = values.plant();
        (plant.third_party, plant.obeyed.third_party) = (in_force, obeyed);
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let neutral = self.lease.neutral;
        let level = self.level_in_force(values.now).unwrap_or(neutral);
        vec![Command::new("leased limit", level / neutral * 100.0)]
    }

    fn vet(&self, values: &Values, id: PointId, _: f64) -> Option<Vetted> {
        let unconfigured =
            self.lease.setpoint_written_at(id).is_some_and(|setpoint| setpoint != self.live);
        let idle_watchdog = Some(id) == self.lease.watchdog && !self.timer.is_running(values.now);
        let refused = unconfigured && values.readings.is("sim.other-setpoint", "refuse")
            || idle_watchdog && values.readings.is("sim.idle-watchdog", "refuse");
        refused.then_some(Err(Exception::DEVICE_FAILURE))
    }

    fn written(&mut self, values: &Values, id: PointId, value: f64) {
        if id == self.live.write {
            self.timer.write_setpoint(values.now, value / per_level(values, self.live));
        } else if id == self.lease.valid_time {
            self.timer.write_valid_time(values.now, self.lease.lasts(value));
        } else if Some(id) == self.lease.watchdog {
            self.timer.write_watchdog(values.now);
        }
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        let &Self { ref lease, live, .. } = self;
        let last = self.timer.shown(values.now);
        let in_force = self.level_in_force(values.now);
        let format = values.profile[id].format;
        let nothing = if format.sentinels { f64::NAN } else { lease.neutral };
        let idle = match values.readings.text("sim.idle") {
            Some("stale") => last.map(|(level, _)| level),
            _ => values.readings.parsed("sim.idle").filter(|level: &f64| !level.is_nan()),
        };
        let idle = idle.unwrap_or(nothing);
        if let Some(&setpoint) = lease.setpoints.iter().find(|setpoint| setpoint.shows == id) {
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
        let top = values.profile[lease.setpoints[0].write].ranges.widest().map(|range| range.max);
        let usual = lease.neutral * if top > Some(lease.neutral) { 1.0 } else { 0.9 };
        let rival = plant.grid_operator.unwrap_or(usual);
        if Some(id) == lease.effect() {
            return Some(match (values.fault, plant.frequency_control) {
                (None, _) if let Some(ramp) = plant.shown_ramp() => (ramp * lease.neutral / 100.0)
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
        match &lease.mode {
            Some(mode) if mode.point == id => {
                let governs =
                    in_force.is_some_and(|level| level < rival) && !values.has(Fault::ModeStuck);
                let overriding = plant.frequency_control.map(|(mode, _)| mode);
                overriding.or(governs.then_some(mode.leased)).or(plant.method)
            }
            _ => (Some(id) == lease.rival()).then_some(rival),
        }
    }
}

fn per_level(values: &Values, setpoint: Setpoint) -> f64 {
    setpoint.percent_of.map_or(1.0, |base| values.read(base) / 100.0)
}

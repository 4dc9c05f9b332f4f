//! The simulated inverter's reversion timers.

use std::time::Duration;

use super::Inverter;
use super::faults::MapFault;
use crate::devices::sunspec::models::LIMIT;
use crate::sim::{Clockwork, TimerEvent};

/// The setpoints of one enable, which one timer reverts.
pub struct Timed {
    pub model: u16,
    pub enable: &'static str,
    pub timer: &'static str,
    /// The names of its setpoints: in percent, and then in watts.
    pub setpoints: &'static [&'static str],
    /// The value that asks for nothing.
    pub free: f64,
}

const fn timed(
    model: u16,
    enable: &'static str,
    timer: &'static str,
    setpoints: &'static [&'static str],
    free: f64,
) -> Timed {
    Timed { model, enable, timer, setpoints, free }
}

pub const TIMED: [Timed; 8] = [
    timed(123, "WMaxLim_Ena", "WMaxLimPct_RvrtTms", &[LIMIT], 100.0),
    timed(123, "VArPct_Ena", "VArPct_RvrtTms", &["VArWMaxPct", "VArMaxPct", "VArAvalPct"], 0.0),
    timed(123, "OutPFSet_Ena", "OutPFSet_RvrtTms", &["OutPFSet"], 1.0),
    timed(704, "WMaxLimPctEna", "WMaxLimPctRvrtTms", &[LIMIT], 100.0),
    timed(704, "WSetEna", "WSetRvrtTms", &["WSetPct", "WSet"], 100.0),
    timed(704, "VarSetEna", "VarSetRvrtTms", &["VarSetPct", "VarSet"], 0.0),
    timed(704, "PFWInjEna", "PFWInjRvrtTms", &["PFWInj.PF"], 1.0),
    timed(704, "PFWAbsEna", "PFWAbsRvrtTms", &["PFWAbs.PF"], 1.0),
];

#[derive(Clone, Copy, Default)]
pub struct Running {
    deadline: Option<Duration>,
    lasts: Duration,
    /// Whether it has reverted, though its registers are as they were written.
    has_lapsed: bool,
    clockwork: Clockwork,
}

impl Inverter {
    pub(super) fn start_timers(&mut self) {
        for (place, timed) in TIMED.iter().enumerate() {
            self.timers[place].clockwork = Clockwork::new(
                self.setup.fault,
                self.point(timed.model, timed.timer).map(|point| point.span.address),
            );
        }
    }

    pub(super) fn is_on(&self, model: u16, enable: &str) -> bool {
        let has_lapsed = TIMED.iter().zip(&self.timers).any(|(timed, running)| {
            running.has_lapsed && (timed.model, timed.enable) == (model, enable)
        });
        // A setpoint that has no enable is always on.
        self.get(model, enable).is_none_or(|state| state == 1.0) && !has_lapsed
    }

    pub fn run_timers(&mut self, now: Duration) {
        self.now = now;
        for (place, timed) in TIMED.iter().enumerate() {
            let Some(left) =
                self.timers[place].deadline.map(|deadline| deadline.saturating_sub(now))
            else {
                continue;
            };
            self.count_down(timed, left);
            if left.is_zero() && !self.has(MapFault::NeverReverts) {
                self.timers[place].deadline = None;
                self.revert(place, timed);
            }
        }
        if self.now > Duration::from_millis(500) {
            self.drift();
        }
    }

    fn count_down(&mut self, timed: &Timed, left: Duration) {
        if timed.model == 704 && !self.has(MapFault::CountdownStuck) {
            self.set(704, &timed.timer.replace("Tms", "Rem"), left.as_secs_f64().ceil().min(4e9));
        }
    }

    fn revert(&mut self, place: usize, &Timed { model, enable, setpoints, free, .. }: &Timed) {
        let reading = if model == 123 { self.setup.readings.text("sim.reversion") } else { None };
        let (resets_value, keeps_registers) =
            (reading == Some("resets-value"), reading == Some("keeps-registers"));
        self.timers[place].has_lapsed = keeps_registers;
        if !resets_value && !keeps_registers {
            self.set(model, enable, self.get(model, &format!("{enable}Rvrt")).unwrap_or(0.0));
        }
        if model == 704 || resets_value {
            for name in setpoints.iter() {
                let fallback = name
                    .split_once('.')
                    .map_or(format!("{name}Rvrt"), |(group, point)| format!("{group}Rvrt.{point}"));
                self.set(model, name, self.get(model, &fallback).unwrap_or(free));
            }
        }
    }

    pub(super) fn restart_timer(&mut self, model: u16, name: &str) {
        let is_its_own = |timed: &Timed| {
            timed.model == model
                && ([timed.enable, timed.timer].contains(&name) || timed.setpoints.contains(&name))
        };
        let Some(place) = TIMED.iter().position(is_its_own) else { return };
        let (timed, mut running) = (&TIMED[place], self.timers[place]);
        let is_enabled = self.get(model, timed.enable) == Some(1.0);
        let lasts = Duration::try_from_secs_f64(self.get(model, timed.timer).unwrap_or_default())
            .unwrap_or_default();
        running.deadline = match running.deadline {
            Some(_) if name == timed.timer && self.has(MapFault::TimeAloneIgnored) => return,
            Some(_)
                if is_enabled
                    && self.has(if lasts.is_zero() {
                        MapFault::NoCancel
                    } else {
                        MapFault::NoExtension
                    }) =>
            {
                return;
            }
            _ if !is_enabled || lasts.is_zero() => None,
            None => Some(running.clockwork.ends(TimerEvent::Start, self.now, self.now, lasts)),
            Some(before) => {
                let event = if name == timed.timer {
                    TimerEvent::of_new_time(running.lasts, lasts)
                } else {
                    TimerEvent::Setpoint
                };
                Some(running.clockwork.ends(event, self.now, before, lasts))
            }
        };
        self.timers[place] = Running { lasts, has_lapsed: false, ..running };
        self.count_down(timed, running.deadline.unwrap_or_default().saturating_sub(self.now));
        for other in self.timers.iter_mut().filter(|other| {
            running.clockwork.is_shared() && running.deadline.is_some() && other.deadline.is_some()
        }) {
            other.deadline = running.deadline;
        }
    }
}

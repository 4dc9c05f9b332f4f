//! The simulated valid-time timer.

use super::TimeoutFault;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::clockwork::Clockwork;
use super::fault::TimerEvent;
use crate::profile::Settings;

pub const SLOW_CONTROL: Duration = Duration::from_secs(2);
const TIMER_ERROR: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
struct Grant {
    level: f64,
    started: Duration,
    ends: Duration,
}

pub struct Timer {
    readings: Arc<Settings>,
    fault: Option<TimeoutFault>,
    valid_time: Duration,
    clockwork: Clockwork,
    /// Each change with its time, kept for as long as a slow controller may still show it.
    changes: VecDeque<(Duration, Option<Grant>)>,
}

impl Timer {
    pub fn new(
        readings: Arc<Settings>,
        fault: Option<TimeoutFault>,
        clockwork: Clockwork,
        valid_time: Duration,
    ) -> Self {
        Self { readings, fault, valid_time, clockwork, changes: VecDeque::new() }
    }

    /// The last level as the controller shows it, and whether that is in force.
    pub fn shown(&self, now: Duration) -> Option<(f64, bool)> {
        let lag =
            if self.readings.is("sim.control", "slow") { SLOW_CONTROL } else { Duration::ZERO };
        let then = now.checked_sub(lag)?;
        let grant = self.changes.iter().rfind(|(at, _)| *at <= then)?.1?;
        Some((grant.level, then < grant.ends))
    }

    /// When the last setpoint ends, or has ended.
    pub fn ends(&self) -> Option<Duration> {
        self.grant().map(|grant| grant.ends)
    }

    /// Gives the timer another length without a restart. A time that is running may get shorter by that.
    pub fn set_valid_time(&mut self, now: Duration, valid_time: Duration) {
        if valid_time < std::mem::replace(&mut self.valid_time, valid_time)
            && let Some(grant) = self.grant()
            && self.is_running(now)
        {
            let ends = self.starting(grant.started, grant.level).ends.clamp(now, grant.ends);
            self.record(now, Some(Grant { ends, ..grant }));
        }
    }

    pub fn has_lapsed(&self, now: Duration) -> bool {
        self.grant().is_some_and(|grant| now >= grant.ends)
    }

    pub fn is_running(&self, now: Duration) -> bool {
        self.grant().is_some() && !self.has_lapsed(now)
    }

    pub fn write_setpoint(&mut self, now: Duration, level: f64) {
        let repeated =
            self.is_running(now) && self.grant().is_some_and(|grant| grant.level == level);
        match self.fault {
            Some(TimeoutFault::RewriteIgnored) if repeated => {}
            Some(TimeoutFault::DeafAfterExpiry) if self.has_lapsed(now) => self.record(now, None),
            _ if self.is_running(now) => self.restart(TimerEvent::Setpoint, now, level),
            _ => self.restart(TimerEvent::Start, now, level),
        }
    }

    pub fn write_watchdog(&mut self, now: Duration) {
        let Some(grant) = self.grant() else { return };
        match self.fault {
            Some(TimeoutFault::WatchdogIgnored) => {}
            fault if self.has_lapsed(now) && fault != Some(TimeoutFault::WatchdogRevival) => {
                self.restart(TimerEvent::LateWatchdog, now, grant.level)
            }
            Some(TimeoutFault::WatchdogForever) => {
                self.record(now, Some(Grant { ends: Duration::MAX, ..grant }))
            }
            _ => self.restart(TimerEvent::Watchdog, now, grant.level),
        }
    }

    pub fn write_valid_time(&mut self, now: Duration, valid_time: Duration) {
        let event = TimerEvent::of_new_time(self.valid_time, valid_time);
        self.valid_time = valid_time;
        let changed = event != TimerEvent::SameTime;
        let counts = (changed || self.readings.is("sim.same-valid-time", "restart"))
            && (self.is_running(now) || self.readings.is("sim.late-valid-time", "revive"));
        if !counts {
            return;
        }
        let Some(grant) = self.grant() else { return };
        let restarted = self.starting(now, grant.level);
        let next = match self.fault {
            Some(TimeoutFault::ValidTimeKeepsTimer) => self.starting(grant.started, grant.level),
            Some(TimeoutFault::ShorterValidTimeIgnored) if restarted.ends < grant.ends => grant,
            _ => return self.restart(event, now, grant.level),
        };
        self.record(now, Some(next));
    }

    fn restart(&mut self, event: TimerEvent, now: Duration, level: f64) {
        let right = self.starting(now, level);
        let before = self.grant().map_or(now, |grant| grant.ends);
        let ends = self.clockwork.ends(event, now, before, right.ends - now);
        self.record(now, Some(Grant { ends, ..right }));
    }

    fn grant(&self) -> Option<Grant> {
        self.changes.back()?.1
    }

    fn starting(&self, started: Duration, level: f64) -> Grant {
        let lasts = match (self.fault, self.readings.text("sim.timer")) {
            (Some(TimeoutFault::NeverExpires), _) => Duration::MAX,
            (Some(TimeoutFault::ExpiresEarly), _) => self.valid_time / 4 * 3,
            (Some(TimeoutFault::RunsSlow), _) => {
                self.valid_time.saturating_add(self.valid_time / 14)
            }
            (Some(TimeoutFault::ValidTimeInSeconds), _) => self.valid_time / 60,
            (_, Some("early")) => self.valid_time.saturating_sub(TIMER_ERROR),
            (_, Some("late")) => self.valid_time.saturating_add(TIMER_ERROR),
            _ => self.valid_time,
        };
        Grant { level, started, ends: started.saturating_add(lasts) }
    }

    fn record(&mut self, now: Duration, grant: Option<Grant>) {
        self.changes.push_back((now, grant));
        while self.changes.get(1).is_some_and(|(at, _)| *at + SLOW_CONTROL <= now) {
            self.changes.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seconds, settings};

    /// A timer of 60 s that was given a setpoint at 0 s.
    fn started(readings: &str, fault: Option<TimeoutFault>) -> Timer {
        let mut timer =
            Timer::new(settings(readings).into(), fault, Clockwork::default(), seconds(60));
        timer.write_setpoint(seconds(0), 40.0);
        timer
    }

    fn end(timer: &Timer) -> Option<u64> {
        (0..1000).find(|&second| timer.has_lapsed(seconds(second)))
    }

    #[test]
    fn a_setpoint_lapses_after_the_valid_time() {
        assert_eq!(end(&started("", None)), Some(60));
        assert_eq!(end(&started("sim.timer=late", None)), Some(62));
        assert_eq!(end(&started("", Some(TimeoutFault::NeverExpires))), None);
    }

    #[test]
    fn a_watchdog_renews_only_what_is_in_force() {
        for (at, fault, ends) in
            [(50, None, 110), (70, None, 60), (70, Some(TimeoutFault::WatchdogRevival), 130)]
        {
            let mut timer = started("", fault);
            timer.write_watchdog(seconds(at));
            assert_eq!(end(&timer), Some(ends));
        }
    }

    #[test]
    fn the_same_valid_time_restarts_only_in_that_reading() {
        for (readings, time, ends) in
            [("", 60, 60), ("sim.same-valid-time=restart", 60, 90), ("", 120, 150)]
        {
            let mut timer = started(readings, None);
            timer.write_valid_time(seconds(30), seconds(time));
            assert_eq!(end(&timer), Some(ends));
        }
    }

    #[test]
    fn a_slow_controller_shows_a_setpoint_late() {
        let timer = started("sim.control=slow", None);
        assert_eq!(
            [1, 2, 62].map(|at| timer.shown(seconds(at))),
            [None, Some((40.0, true)), Some((40.0, false))]
        );
    }
}

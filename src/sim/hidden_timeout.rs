//! A simulated timeout that no display of its own shows.

use std::time::Duration;

use super::resting::resting;
use super::timer::Timer;
use super::{Setup, TimeoutFault, Values};
use crate::profile::{Control, Ending, Length, PointId, Renewal, Switch, Timeout};

/// The length of a timeout whose register holds 0.
const ENDLESS: Duration = Duration::from_secs(1 << 40);

pub struct HiddenTimeout {
    timeout: Timeout,
    timer: Timer,
    fault: Option<TimeoutFault>,
    last_watchdog: Option<f64>,
    /// Whether its end has been acted on since it last ran.
    has_ended: bool,
    /// Whether it takes no setpoint any more, which is a fault.
    is_deaf: bool,
}

impl HiddenTimeout {
    pub fn new(setup: &Setup, control: &Control) -> Option<Self> {
        let form = &control.forms[0];
        let timeout = form.hidden_timeout()?.clone();
        let length = match timeout.length {
            Length::Fixed(time) => time,
            Length::Setting(timer) | Length::Shown(timer) | Length::Countdown(timer) => {
                timer.lasts(resting(&setup.profile, timer.point)).unwrap_or(ENDLESS)
            }
        };
        let fault = setup.timeout_fault(form.setpoint);
        // Here that fault lasts, so it is not the timer's to play.
        let of_timer = fault.filter(|&fault| fault != TimeoutFault::DeafAfterExpiry);
        let timer =
            Timer::new(setup.readings.clone(), of_timer, setup.clockwork(form.setpoint), length);
        Some(Self { timeout, timer, fault, last_watchdog: None, has_ended: true, is_deaf: false })
    }

    pub fn has(&self, fault: TimeoutFault) -> bool {
        self.fault == Some(fault)
    }

    pub fn is_running(&self, now: Duration) -> bool {
        self.timer.is_running(now) && !self.is_deaf
    }

    pub fn written(&mut self, now: Duration, control: &Control, id: PointId, value: f64) {
        let timeout = &self.timeout;
        match timeout.length {
            Length::Setting(timer)
                if timer.point == id && timeout.is_renewed_by(Renewal::NewLength) =>
            {
                self.timer.write_valid_time(now, timer.lasts(value).unwrap_or(ENDLESS));
            }
            Length::Setting(timer) if timer.point == id => {
                self.timer.set_valid_time(now, timer.lasts(value).unwrap_or(ENDLESS))
            }
            Length::Countdown(timer) if timer.point == id => {
                self.timer.set_valid_time(now, timer.length(value))
            }
            _ => {}
        }
        let is_started_by_setpoint = timeout.is_renewed_by(Renewal::Setpoint);
        if is_started_by_setpoint && control.form_of(id).is_some() {
            self.timer.write_setpoint(now, value);
        }
        if timeout.watchdog() == Some(id) {
            let is_same = self.last_watchdog.replace(value) == Some(value);
            if is_same && timeout.needs_a_change() && !self.has(TimeoutFault::SameValueRenews) {
                return;
            }
            if is_started_by_setpoint || self.timer.is_running(now) {
                self.timer.write_watchdog(now);
            } else {
                self.timer.write_setpoint(now, 0.0);
            }
        }
        self.has_ended &= !self.timer.is_running(now);
    }

    /// Notes a request that has just been served.
    pub fn served(&mut self, now: Duration, is_write: bool) {
        if self.timeout.needs_silence() && (is_write || !self.has(TimeoutFault::ReadIgnored)) {
            self.timer.write_setpoint(now, 0.0);
            self.has_ended = false;
        }
    }

    /// When it has run out, if that has happened since the last call.
    pub fn take_end(&mut self, now: Duration) -> Option<Duration> {
        let end = self.timer.ends().filter(|&end| end <= now && !self.has_ended)?;
        self.has_ended = true;
        Some(end)
    }

    /// Does what the device does at the end. `was_restricting` says whether a test value has ended.
    pub fn end(&mut self, values: &mut Values, control: &Control, was_restricting: bool) {
        self.is_deaf |= was_restricting && self.has(TimeoutFault::DeafAfterExpiry);
        if let Some(Ending::Resets(switch)) = self.ending(values)
            && !self.has(TimeoutFault::NotReset)
        {
            let off = control.forms[0].releases().find(|&(id, _)| id == switch).map(|(_, off)| off);
            let unstated =
                || Switch::new(switch, &values.profile[switch], &on_values(control, switch)).off;
            if let Some(off) = off.or_else(unstated) {
                values.take(switch, off);
            }
        }
    }

    /// The level that governs while it does not run. `asked` is that of the setpoint.
    pub fn afterwards(&self, values: &Values, control: &Control, asked: f64) -> Option<f64> {
        if !self.timer.has_lapsed(values.now) {
            return None;
        }
        match self.ending(values)? {
            Ending::Keeps if !self.has(TimeoutFault::NotKept) => Some(asked),
            Ending::Fallback(id) if !self.has(TimeoutFault::FallbackIgnored) => {
                control.level_at(&values.profile, id, |id| Some(values.read(id)))
            }
            _ => None,
        }
    }

    fn ending(&self, values: &Values) -> Option<Ending> {
        let chosen =
            |id: PointId| if values.profile[id].tier.is_none() { self.choice(id) } else { None };
        self.timeout.ending(|id| Some(chosen(id).unwrap_or_else(|| values.read(id))))
    }

    /// The value of a read-only register that chooses the ending, where a fault needs a certain one.
    pub fn choice(&self, id: PointId) -> Option<f64> {
        let is_faulty = |ending: &&Ending| {
            self.fault.is_some() && self.fault == TimeoutFault::of_ending(**ending)
        };
        let (point, value) =
            self.timeout.choice_of(*self.timeout.endings.iter().find(is_faulty)?)?;
        (point == id).then_some(value)
    }
}

fn on_values(control: &Control, id: PointId) -> Vec<f64> {
    let switch = control.forms[0].switches.iter().find(|switch| switch.point == id);
    switch.map(|switch| switch.on.clone()).unwrap_or_default()
}

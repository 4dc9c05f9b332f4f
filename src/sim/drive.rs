//! How one quantity of the simulated plant follows its command: after a delay, by a ramp, and with a lag.

use std::collections::VecDeque;
use std::time::Duration;

use crate::profile::Settings;

const MOST_SLICES: f64 = 200.0;
const SLICE: f64 = 0.2;

/// How quickly a plant follows. Rates are in percent of nominal a second.
#[derive(Clone, Copy)]
pub struct Pace {
    pub delay: Duration,
    pub up: f64,
    pub down: f64,
    /// The time constant, in seconds.
    pub lag: f64,
}

impl Pace {
    pub fn new(readings: &Settings, usual_lag: f64) -> Self {
        let ramp =
            readings.parsed("sim.ramp").filter(|&rate: &f64| rate > 0.0).unwrap_or(f64::INFINITY);
        Self {
            delay: readings.duration("sim.delay").unwrap_or_default(),
            up: ramp,
            down: ramp,
            lag: readings.duration("sim.lag").map_or(usual_lag, |lag| lag.as_secs_f64()),
        }
    }

    /// The pace without its ramps. Grid codes ramp only the active power.
    pub fn unramped(self) -> Self {
        Self { up: f64::INFINITY, down: f64::INFINITY, ..self }
    }
}

#[derive(Default)]
pub struct Drive {
    /// The controller's own value, at the end of its ramp.
    pub ramped: f64,
    pub output: f64,
    /// Each command with when it takes effect. The first is in effect now.
    commands: VecDeque<(Duration, f64)>,
    at: Duration,
}

impl Drive {
    /// Moves the output on to `now`, and returns it. `command` has been given since the last call.
    pub fn run(&mut self, now: Duration, command: f64, pace: Pace) -> f64 {
        match self.commands.back() {
            None => {
                (self.ramped, self.output) = (command, command);
                self.commands.push_back((now, command));
            }
            Some(&(_, last)) if last != command && command.is_finite() => {
                self.commands.push_back((self.at + pace.delay, command))
            }
            Some(_) => {}
        }
        while let Some(&(next, _)) = self.commands.get(1).filter(|(next, _)| *next <= now) {
            self.run_until(next, pace);
            self.commands.pop_front();
        }
        self.run_until(now, pace);
        self.output
    }

    fn run_until(&mut self, end: Duration, pace: Pace) {
        let seconds = end.saturating_sub(self.at).as_secs_f64();
        self.at = self.at.max(end);
        let Some(&(_, target)) = self.commands.front() else { return };
        if self.ramped == target && self.output == target {
            return;
        }
        let slices =
            if pace.lag > 0.0 { (seconds / SLICE).ceil().clamp(1.0, MOST_SLICES) } else { 1.0 };
        let slice = seconds / slices;
        let decay = if pace.lag > 0.0 { (-slice / pace.lag).exp() } else { 0.0 };
        let reach = |rate: f64| if rate.is_finite() { rate * slice } else { rate };
        for _ in 0..slices as u32 {
            self.ramped =
                target.max(self.ramped - reach(pace.down)).min(self.ramped + reach(pace.up));
            let left = (self.output - self.ramped) * decay;
            self.output = self.ramped + if left.abs() > 1e-6 { left } else { 0.0 };
        }
    }
}

/// A curve's value, which is flat beyond its ends.
pub fn interpolate(across: &[f64], up: &[f64], at: f64) -> f64 {
    let corners = || across.iter().copied().zip(up.iter().copied());
    let mut before = corners().next().unwrap_or_default();
    for (x, y) in corners() {
        if at <= x {
            let (x0, y0) = before;
            return if x > x0 { y0 + (y - y0) * (at - x0) / (x - x0) } else { y };
        }
        before = (x, y);
    }
    before.1
}

/// Tan phi in percent, with the sign of the power factor. No inverter goes below 0.5.
pub fn tangent(power_factor: f64) -> f64 {
    (power_factor.abs().clamp(0.5, 1.0).acos().tan() * 100.0).copysign(power_factor)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seconds, settings};

    /// The output at these seconds after a step from 100 to 40.
    fn step<const N: usize>(readings: &str, times: [u64; N]) -> [f64; N] {
        let (mut drive, pace) = (Drive::default(), Pace::new(&settings(readings), 0.0));
        drive.run(seconds(0), 100.0, pace);
        times.map(|second| drive.run(seconds(second), 40.0, pace).round())
    }

    #[test]
    fn a_plant_waits_and_then_ramps() {
        assert_eq!(step("", [1]), [40.0]);
        assert_eq!(step("sim.delay=2s sim.ramp=10", [1, 2, 5, 9]), [100.0, 100.0, 70.0, 40.0]);
    }

    #[test]
    fn a_lag_leaves_37_percent_after_its_time_constant() {
        assert_eq!(step("sim.lag=10s", [10, 100]), [62.0, 40.0]);
    }

    #[test]
    fn a_curve_is_straight_between_its_corners_and_flat_beyond() {
        let values = [0.0, 15.0, 99.0].map(|at| interpolate(&[10.0, 20.0], &[4.0, 8.0], at));
        assert_eq!(values, [4.0, 6.0, 8.0]);
    }

    #[test]
    fn a_tangent_has_the_sign_of_its_power_factor() {
        assert_eq!([1.0, 0.8, -0.8].map(|factor| tangent(factor).round()), [0.0, 75.0, -75.0]);
    }
}

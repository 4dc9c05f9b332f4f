//! The one plant that all the units of a simulated device show. Levels are in percent of nominal.

use std::time::Duration;

use super::drive::{Drive, Pace};
use super::fault::Fault;
use super::setup::Setup;
use super::weather::Weather;

/// The mode and the level under `sim.frequency-event`.
pub const FREQUENCY_EVENT: (f64, f64) = (100.0, 96.0);
/// The level that the plant gives on a clear day.
pub const CLEAR_DAY: f64 = 82.0;
const OWN_USE: f64 = 3.0;
/// The grid operator's limit under the fault that ignores it.
const PASSED_LIMIT: f64 = 60.0;

pub struct Plant {
    pub grid_operator: Option<f64>,
    pub third_party: Option<f64>,
    /// What the plant makes of those two, and of frequency control. A fault may set them apart.
    pub obeyed: Obeyed,
    /// The grid operator's active power method.
    pub method: Option<f64>,
    /// The mode, and the level that it sets.
    pub frequency_control: Option<(f64, f64)>,
    /// The rates of a ramp limiter that is on: up, and down.
    pub limiter: Option<(f64, f64)>,
    /// The share of its inverters that are not stopped.
    pub running: f64,
    pub own_use: f64,
    drive: Drive,
    /// The same ramp in the controller, ahead of the plant's delay.
    setpoint: Drive,
    /// What a device's own code shares between its units, by type.
    pub own: anymap3::Map<dyn std::any::Any + Send>,
    weather: Weather,
    pace: Pace,
    /// A limit holds at the meter, and not at the inverters.
    is_closed_loop: bool,
    shows_ramp: bool,
    now: Duration,
}

#[derive(Default)]
pub struct Obeyed {
    pub grid_operator: Option<f64>,
    pub third_party: Option<f64>,
    pub ignores_frequency: bool,
}

impl Plant {
    pub fn new(setup: &Setup) -> Self {
        let readings = &setup.readings;
        let grid_operator = readings.parsed("sim.grid-operator");
        let is_passed = setup.fault == Some(Fault::PlantPassesRival);
        let grid_operator =
            if is_passed { grid_operator.or(Some(PASSED_LIMIT)) } else { grid_operator };
        // Only a meter that moves can show its sign.
        let needs_clouds = matches!(setup.fault, Some(Fault::ExportNegative(_)));
        Self {
            grid_operator,
            third_party: None,
            obeyed: Obeyed {
                grid_operator: grid_operator.filter(|_| !is_passed),
                ..Obeyed::default()
            },
            method: None,
            frequency_control: readings.is("sim.frequency-event", "yes").then_some(FREQUENCY_EVENT),
            limiter: None,
            running: 1.0,
            own_use: readings.parsed("sim.own-use").unwrap_or(OWN_USE),
            drive: Drive::default(),
            setpoint: Drive::default(),
            own: anymap3::Map::new(),
            weather: Weather::new(readings, setup.seed, needs_clouds),
            pace: Pace::new(readings, 0.0),
            is_closed_loop: readings.is("sim.limited-at", "meter"),
            shows_ramp: readings.is("sim.ramp-shows-in", "setpoint"),
            now: Duration::ZERO,
        }
    }

    /// The lower of the two setpoints that come from outside.
    pub fn lowest(&self) -> f64 {
        self.grid_operator.unwrap_or(100.0).min(self.third_party.unwrap_or(f64::INFINITY))
    }

    /// The percentage that governs.
    pub fn level(&self) -> f64 {
        self.shown_ramp()
            .unwrap_or(self.frequency_control.map_or(self.lowest(), |(_, level)| level))
    }

    /// Where the ramp has got to, on a device that shows that as its setpoint.
    pub fn shown_ramp(&self) -> Option<f64> {
        (self.shows_ramp && self.pace.up.is_finite()).then_some(self.setpoint.ramped)
    }

    /// Moves the plant on to `now`. It comes after the units have had their turn.
    pub fn follow(&mut self, now: Duration) {
        self.now = now;
        let Obeyed { grid_operator, third_party, ignores_frequency } = self.obeyed;
        let lowest = grid_operator.unwrap_or(100.0).min(third_party.unwrap_or(f64::INFINITY));
        let command = match self.frequency_control {
            Some((_, level)) if !ignores_frequency => level,
            _ => lowest,
        };
        let (up, down) = self.limiter.unwrap_or((f64::INFINITY, f64::INFINITY));
        let pace = Pace { up: self.pace.up.min(up), down: self.pace.down.min(down), ..self.pace };
        self.drive.run(now, command, pace);
        self.setpoint.run(now, command, Pace { delay: Duration::ZERO, lag: 0.0, ..pace });
    }

    /// The sun, as a share of a clear day's.
    pub fn sun(&self, now: Duration) -> f64 {
        self.weather.sun(now)
    }

    /// What the controller asks of the inverters.
    pub fn control_value(&self) -> f64 {
        self.drive.ramped + self.allowance()
    }

    /// The site's own use at this moment. At night it is all that moves the meter, and no real
    /// meter stands still.
    pub fn own_use_now(&self) -> f64 {
        let wobble =
            if self.sun(self.now) > 0.0 { 0.0 } else { (self.now.as_secs() % 7) as f64 / 1000.0 };
        self.own_use * (1.0 + wobble)
    }

    fn allowance(&self) -> f64 {
        if self.is_closed_loop { self.own_use } else { 0.0 }
    }

    /// The level of power of the inverters.
    pub fn power(&self) -> f64 {
        (self.drive.output + self.allowance()).min(CLEAR_DAY * self.sun(self.now)).max(0.0)
            * self.running
    }

    /// The power as a share of a clear day's.
    pub fn output(&self) -> f64 {
        self.power() / CLEAR_DAY
    }
}

//! The one plant that all the units of a simulated device show.

use crate::profile::Settings;

/// The mode and the level under `sim.frequency-event`.
pub const FREQUENCY_EVENT: (f64, f64) = (100.0, 96.0);

pub struct Plant {
    pub grid_operator: Option<f64>,
    pub third_party: Option<f64>,
    /// The grid operator's active power method.
    pub method: Option<f64>,
    /// The mode, and the level that it sets.
    pub frequency_control: Option<(f64, f64)>,
    /// The share of its inverters that are not stopped.
    pub running: f64,
    /// What a device's own code shares between its units, by type.
    pub own: anymap3::Map<dyn std::any::Any + Send>,
}

impl Plant {
    pub fn new(readings: &Settings) -> Self {
        Self {
            grid_operator: readings.parsed("sim.grid-operator"),
            third_party: None,
            method: None,
            frequency_control: readings.is("sim.frequency-event", "yes").then_some(FREQUENCY_EVENT),
            running: 1.0,
            own: anymap3::Map::new(),
        }
    }

    /// The percentage that governs.
    pub fn level(&self) -> f64 {
        let lowest =
            self.grid_operator.unwrap_or(100.0).min(self.third_party.unwrap_or(f64::INFINITY));
        self.frequency_control.map_or(lowest, |(_, level)| level)
    }

    /// The share of the available power that is produced, at this level or at the plant's own.
    pub fn output(&self, level: Option<f64>) -> f64 {
        (level.unwrap_or(self.level()) / 100.0).clamp(0.0, 1.0) * self.running
    }
}

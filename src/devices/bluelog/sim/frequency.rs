//! Power Control's frequency modes, as the test frequency starts them.

use super::faults::PowerControlFault;
use crate::sim::{FREQUENCY_EVENT, Values};

pub const LFSM_O: f64 = 100.0;
pub const LFSM_U: f64 = 101.0;
pub const FSM: f64 = 102.0;
const NOMINAL: f64 = 50.0;
/// The deviation in hertz at which a limited frequency mode starts.
const THRESHOLD: f64 = 0.2;
const DROOP: f64 = 5.0;

#[derive(Default)]
pub struct FrequencyControl {
    /// The level of the power when the present event began.
    pub momentary: Option<f64>,
    /// The setpoint of FSM, while that is on.
    pub sensitive: Option<f64>,
}

impl FrequencyControl {
    /// The mode that is active, and the level that it sets. `lowest` is the level without it.
    pub fn run(&mut self, values: &Values, lowest: f64) -> Option<(f64, f64)> {
        let readings = &values.readings;
        let is_configured = !readings.is("sim.web-interface", "unconfigured");
        let offset = Some(values.in_effect_at(5102))
            .filter(|&hertz| hertz > 0.0 && is_configured)
            .map_or(0.0, |hertz| hertz - NOMINAL);
        let beyond = |band: f64| (offset.abs() - band).max(0.0).copysign(offset);
        let change = |hertz: f64, droop: f64| -hertz / NOMINAL / (droop / 100.0) * 100.0;
        let limited = beyond(readings.parsed("sim.threshold").unwrap_or(THRESHOLD));
        let power = values.plant().power();
        let momentary = self.momentary.unwrap_or(power);
        let is_sensitive = values.in_effect_at(5024) == 1.0;
        let sensitive = if is_sensitive { beyond(values.read_at(314)) } else { 0.0 };
        self.sensitive = is_sensitive.then(|| {
            let droop = values.read_at(310)
                * if values.has(PowerControlFault::FsmDroopDoubled) { 2.0 } else { 1.0 };
            (momentary.min(lowest)
                + change(sensitive, droop).max(-values.read_at(306)).min(values.read_at(304)))
            .max(0.0)
        });
        let control = match self.sensitive {
            _ if readings.is("sim.frequency-event", "yes") => Some(FREQUENCY_EVENT),
            _ if limited != 0.0 => {
                let level =
                    momentary + change(limited, readings.parsed("sim.droop").unwrap_or(DROOP));
                Some((
                    if offset > 0.0 { LFSM_O } else { LFSM_U },
                    level.min(lowest).clamp(0.0, 100.0),
                ))
            }
            Some(level) if sensitive != 0.0 => Some((FSM, level.min(lowest))),
            _ => None,
        };
        self.momentary = control.map(|_| momentary);
        control
    }
}

//! Power Control: the setpoints that govern, frequency control, and the meter.

use std::time::Duration;

use super::AGREED_POWER;
use crate::profile::{PointId, Setting, choice};
use crate::sim::Command;
use crate::sim::{Behaviour, FREQUENCY_EVENT, Values};

const MODBUS_METHOD: f64 = 4.0;
const REMOTE_POWER_CONTROL: f64 = 5.0;
const LFSM_O: f64 = 100.0;
const LFSM_U: f64 = 101.0;
const NORMAL_FREQUENCIES: std::ops::RangeInclusive<f64> = 49.8..=50.2;
/// The reactive power of the site's own loads, for each watt.
const INDUCTIVE_SHARE: f64 = -0.2;

pub fn readings() -> Vec<Setting> {
    vec![
        choice(
            "sim.absolute",
            &["latest", "ignored", "lower"],
            "how an absolute setpoint ranks against the relative one",
        ),
        choice(
            "sim.frequency-event",
            &["no", "yes"],
            "whether frequency control overrides the setpoints",
        ),
    ]
}

pub struct PowerControl;

impl Behaviour for PowerControl {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        let method = values.in_effect_at(5010);
        let test_frequency = values.in_effect_at(5102);
        let fixed = values.readings.parsed("sim.grid-operator").unwrap_or(100.0);
        let grid_operator =
            written_level(values, 5000, 5006).filter(|_| method == MODBUS_METHOD).unwrap_or(fixed);
        let simulates =
            test_frequency > 0.0 && !values.readings.is("sim.web-interface", "unconfigured");
        let frequency_control = match test_frequency {
            _ if values.readings.is("sim.frequency-event", "yes") => Some(FREQUENCY_EVENT),
            _ if !simulates || NORMAL_FREQUENCIES.contains(&test_frequency) => None,
            over if over > 50.0 => Some((LFSM_O, (100.0 - 40.0 * (over - 50.2)).max(0.0))),
            _ => Some((LFSM_U, 100.0)),
        };
        let mut plant = values.plant();
        plant.grid_operator = Some(grid_operator);
        plant.method = Some(method);
        plant.frequency_control = frequency_control;
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let limit = values.plant().grid_operator.unwrap_or(100.0);
        let by_factor = values.profile.holding(5002).is_some_and(|id| values.is_selected(id));
        let simulated = |address| Some(values.in_effect_at(address)).filter(|&value| value > 0.0);
        vec![
            Command::new("operator's limit", limit.min(absolute_cap(values))),
            Command::new("reactive power", reactive_level(values)),
            Command::new("power factor", if by_factor { values.in_effect_at(5002) } else { 1.0 }),
            Command::new("frequency", simulated(5102).unwrap_or(50.0)),
            Command::new(
                "voltage",
                simulated(5100).map_or(100.0, |volts| volts / values.read_at(100) * 100.0),
            ),
        ]
    }

    fn value(&self, values: &Values, id: PointId) -> Option<f64> {
        let address = values.profile[id].span.address;
        let plant = values.plant();
        let level = plant.level();
        let method = plant.method?;
        let third_party = plant.third_party;
        let grid_operator = plant.grid_operator?;
        let mode = plant.frequency_control.map(|(mode, _)| mode);
        drop(plant);
        let during = |wanted: &[f64], value| {
            if mode.is_some_and(|mode| wanted.contains(&mode)) { value } else { f64::NAN }
        };
        Some(match address {
            48 | 56 => level,
            50 => grid_operator,
            52 => grid_operator.min(absolute_cap(values)) * AGREED_POWER / 100.0,
            54 => third_party.unwrap_or(f64::NAN),
            58 if third_party.is_some_and(|level| level < grid_operator) => {
                mode.unwrap_or(REMOTE_POWER_CONTROL)
            }
            58 => mode.unwrap_or(method),
            42 | 62 => reactive_level(values),
            64 => reactive_level(values) * AGREED_POWER / 100.0,
            72 => during(&[LFSM_O], level),
            78 => during(&[LFSM_U], level),
            74 | 76 => during(&[LFSM_O, LFSM_U], AGREED_POWER),
            92 if values.read_at(90).is_nan() => f64::NAN,
            92 => INDUCTIVE_SHARE.atan().cos().copysign(INDUCTIVE_SHARE),
            94 => values.read_at(90) * INDUCTIVE_SHARE,
            96 => values.read_at(90) * INDUCTIVE_SHARE.hypot(1.0),
            342 => f64::from(values.in_effect_at(5012) == 15.0),
            362 => f64::from(values.in_effect_at(5012) == 16.0),
            5000 if !values.written.contains_key(&id) => {
                values.readings.parsed("sim.grid-operator")?
            }
            _ => return None,
        })
    }
}

/// The percentage that the relative and the absolute register ask for, once either is written.
fn written_level(values: &Values, relative: u16, absolute: u16) -> Option<f64> {
    let order = |address| {
        let id = values.profile.holding(address).filter(|&id| values.is_applied(id))?;
        Some(values.applied.get(&id)?.order)
    };
    let latest_wins = matches!(values.readings.text("sim.absolute"), None | Some("latest"));
    match latest_wins && order(absolute) > order(relative) {
        true => Some(values.in_effect_at(absolute) / AGREED_POWER * 100.0),
        false => order(relative).map(|_| values.in_effect_at(relative)),
    }
}

fn absolute_cap(values: &Values) -> f64 {
    match values.readings.is("sim.absolute", "lower") {
        true => values.in_effect_at(5006) / AGREED_POWER * 100.0,
        false => f64::INFINITY,
    }
}

fn reactive_level(values: &Values) -> f64 {
    let selected = values.profile.holding(5004).is_some_and(|id| values.is_selected(id));
    written_level(values, 5004, 5008).filter(|_| selected).unwrap_or(0.0)
}

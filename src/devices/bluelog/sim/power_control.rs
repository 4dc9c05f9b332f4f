//! Power Control: the setpoints that govern, frequency control, and the meter.

use std::collections::BTreeMap;
use std::time::Duration;

use super::faults::PowerControlFault;
use super::frequency::{FSM, FrequencyControl, LFSM_O, LFSM_U};
use super::reactive::{PF_P, Q_V, Reactive};
use super::{AGREED_POWER, PERCENT};
use crate::profile::{Form, PointId, Setting, choice};
use crate::sim::{Behaviour, Command, Fault, Values, tangent};

const MODBUS_METHOD: f64 = 4.0;
const REMOTE_POWER_CONTROL: f64 = 5.0;
/// The reactive power of the site's own loads, for each watt.
const INDUCTIVE_SHARE: f64 = -0.4;

pub fn readings() -> Vec<Setting> {
    vec![
        choice(
            "sim.absolute",
            &["latest", "lower", "ignored"],
            "how an absolute setpoint ranks against the relative one; the last is warned of",
        ),
        Setting::new(
            "sim.droop",
            Form::Number,
            "the droop of LFSM-O and LFSM-U, in percent (default 5)",
        ),
        Setting::new(
            "sim.threshold",
            Form::Number,
            "where they begin, in hertz from nominal (default 0.2)",
        ),
        choice(
            "sim.frequency-event",
            &["no", "yes"],
            "whether frequency control overrides the setpoints",
        ),
    ]
}

#[derive(Default)]
pub struct PowerControl {
    frequency: FrequencyControl,
    reactive: Reactive,
    /// What each setpoint asked for when its method was last selected.
    last: BTreeMap<PointId, f64>,
}

impl PowerControl {
    /// What the plant makes of a setpoint.
    fn obeyed(&mut self, values: &Values, asked: Option<(PointId, f64)>) -> Option<f64> {
        let (id, level) = asked.filter(|(_, level)| level.is_finite())?;
        if values.is_selected(id) || values.has(Fault::ActivationIgnored(id)) {
            self.last.insert(id, level);
        } else if !values.has(Fault::ActivationLatches(id)) {
            return None;
        }
        values.obeyed(id, *self.last.get(&id)?)
    }
}

impl Behaviour for PowerControl {
    fn advance(&mut self, values: &mut Values, _: Duration) {
        let method = values.in_effect_at(5010);
        let fixed = values.readings.parsed("sim.grid-operator").unwrap_or(100.0);
        let active = written_level(values, 5000, 5006);
        let grid_operator = match active {
            Some((_, level)) if method == MODBUS_METHOD => level,
            _ => fixed,
        };
        // An absolute setpoint has no range, but its percentage has.
        let is_absolute =
            active.is_some_and(|(id, _)| values.profile[id].on_write.form_of.is_some());
        let grid_operator = if is_absolute { grid_operator.min(125.0) } else { grid_operator };

        let obeyed = self.obeyed(values, active).unwrap_or(fixed).min(cap_in_force(values));
        let is_limited =
            values.in_effect_at(5042) == 1.0 && !values.has(PowerControlFault::LimiterIgnored);
        let rate = |address| values.in_effect_at(address).max(0.0001);
        let third_party = values.plant().third_party;
        let frequency_control =
            self.frequency.run(values, grid_operator.min(third_party.unwrap_or(f64::INFINITY)));
        let level = self.obeyed(values, written_level(values, 5004, 5008));
        let factor = values.profile.holding(5002).map(|id| (id, tangent(values.in_effect(id))));
        let factor = self.obeyed(values, factor);
        self.reactive.run(values, level, factor);
        let limiter = is_limited.then(|| (rate(5044), rate(5046)));
        let mut plant = values.plant();
        (plant.grid_operator, plant.obeyed.grid_operator) = (Some(grid_operator), Some(obeyed));
        plant.obeyed.ignores_frequency = values.has(PowerControlFault::FrequencyNotObeyed);
        (plant.method, plant.frequency_control, plant.limiter) =
            (Some(method), frequency_control, limiter);
    }

    fn commands(&self, values: &Values) -> Vec<Command> {
        let limit = values.plant().grid_operator.unwrap_or(100.0);
        let by_factor = values.profile.holding(5002).is_some_and(|id| values.is_selected(id));
        let simulated = |address| Some(values.in_effect_at(address)).filter(|&value| value > 0.0);
        vec![
            Command::new("operator's limit", limit.min(cap_in_force(values))),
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
        let (control_value, power, own_use) = (plant.control_value(), plant.power(), plant.own_use);
        let of_event = plant.frequency_control.map_or(level, |(_, level)| level);
        drop(plant);
        let Reactive { by_level, by_factor, of_voltage, of_power, .. } = &self.reactive;
        let reactive = || of_voltage.unwrap_or_else(|| reactive_level(values));
        let status = |method, acts: bool| {
            if values.in_effect_at(5012) == method { 1.0 + f64::from(acts) } else { 0.0 }
        };
        let during = |wanted: &[f64], value| {
            if mode.is_some_and(|mode| wanted.contains(&mode)) { value } else { f64::NAN }
        };
        Some(match address {
            44 => (by_factor.ramped / 100.0).atan().cos().copysign(by_factor.ramped + 0.0),
            46 => by_level.ramped,
            48 => control_value,
            56 => level,
            50 => grid_operator,
            52 => grid_operator.min(absolute_cap(values)) * PERCENT,
            54 => third_party.unwrap_or(f64::NAN),
            58 if third_party.is_some_and(|level| level < grid_operator) => {
                mode.unwrap_or(REMOTE_POWER_CONTROL)
            }
            58 => mode.unwrap_or(method),
            42 => reactive_level(values),
            60 => (*of_power)?,
            62 => reactive(),
            64 if values.has(PowerControlFault::AbsoluteDisplayStuck) => 0.0,
            64 => reactive() * PERCENT,
            72 if values.has(PowerControlFault::OverfrequencySetpointZero) => {
                during(&[LFSM_O], 0.0)
            }
            72 => during(&[LFSM_O], of_event),
            78 => during(&[LFSM_U], of_event),
            74 => during(&[LFSM_O, LFSM_U, FSM], AGREED_POWER),
            76 => self.frequency.momentary.map_or(f64::NAN, |level| level * PERCENT),
            92 | 94 if values.read_at(90).is_nan() => f64::NAN,
            92 => (values.read_at(90).abs() / values.read_at(90).hypot(values.read_at(94)))
                .copysign(values.read_at(94)),
            94 => values.read_at(256) + own_use * PERCENT * INDUCTIVE_SHARE,
            96 => values.read_at(90).hypot(values.read_at(94)),
            256 => values.moving(self.reactive.level(power) * PERCENT),
            268 => self.reactive.limit,
            302 => self.frequency.sensitive?,
            342 => status(Q_V, of_voltage.is_some()),
            362 => status(PF_P, of_power.is_some()),
            5000 if !values.written.contains_key(&id) => {
                values.readings.parsed("sim.grid-operator")?
            }
            _ => return None,
        })
    }
}

/// The percentage that the relative and the absolute register ask for, once either is written.
fn written_level(values: &Values, relative: u16, absolute: u16) -> Option<(PointId, f64)> {
    let order = |address| {
        let id = values.profile.holding(address).filter(|&id| values.is_applied(id))?;
        Some(values.applied.get(&id)?.order)
    };
    // Only a limit can be the lower of two.
    let is_ranked = values.readings.is("sim.absolute", "lower") && relative == 5000;
    let latest_wins = !is_ranked && !values.readings.is("sim.absolute", "ignored");
    if latest_wins && order(absolute) > order(relative) {
        Some((values.profile.holding(absolute)?, values.in_effect_at(absolute) / PERCENT))
    } else {
        order(relative).and(values.profile.holding(relative)).map(|id| (id, values.in_effect(id)))
    }
}

fn cap_in_force(values: &Values) -> f64 {
    if values.in_effect_at(5010) == MODBUS_METHOD { absolute_cap(values) } else { f64::INFINITY }
}

fn absolute_cap(values: &Values) -> f64 {
    if values.readings.is("sim.absolute", "lower") {
        values.in_effect_at(5006) / AGREED_POWER * 100.0
    } else {
        f64::INFINITY
    }
}

fn reactive_level(values: &Values) -> f64 {
    let selected = values.profile.holding(5004).is_some_and(|id| values.is_selected(id));
    match written_level(values, 5004, 5008) {
        Some((_, level)) if selected => level,
        _ => 0.0,
    }
}

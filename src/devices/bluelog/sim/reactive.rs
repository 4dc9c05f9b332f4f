//! Power Control's reactive power: its setpoints, and the two curves.

use super::faults::PowerControlFault;
use crate::sim::{Drive, Pace, Values, interpolate, tangent};

pub const Q_V: f64 = 15.0;
pub const PF_P: f64 = 16.0;
const AGREED_VOLTAGE: f64 = 20_000.0;
/// The level at the two ends of Q(V).
const MOST: f64 = 33.0;

#[derive(Default)]
pub struct Reactive {
    /// The reactive power that a setpoint asks for, as a level.
    pub by_level: Drive,
    pub by_factor: Drive,
    /// What Q(V) gives, and what cos phi (P) gives, while that is the method and is locked in.
    pub of_voltage: Option<f64>,
    pub of_power: Option<f64>,
    /// 1 or 2 while Q(V) is at one of its ends.
    pub limit: f64,
}

impl Reactive {
    /// Moves the reactive power on. `level` and `tangent_asked` are what the plant makes of the
    /// setpoints.
    pub fn run(&mut self, values: &Values, level: Option<f64>, tangent_asked: Option<f64>) {
        let setting = |address| values.in_effect_at(address);
        let method = setting(5012);
        let power = values.plant().power();
        let voltage = || {
            Some(setting(5100)).filter(|&volts| volts > 0.0).unwrap_or(20_100.0) / AGREED_VOLTAGE
        };
        let is_locked_in =
            method == Q_V && power >= setting(if self.of_voltage.is_some() { 5050 } else { 5048 });
        self.limit = 0.0;
        self.of_voltage = is_locked_in.then(|| {
            let corners = [5052, 5054, 5056, 5058].map(setting);
            let level = interpolate(&corners, &[MOST, 0.0, 0.0, -MOST], voltage());
            self.limit = if level >= MOST {
                1.0
            } else if level <= -MOST {
                2.0
            } else {
                0.0
            };
            if values.has(PowerControlFault::VoltageCurveInverted) { -level } else { level }
        });
        let is_locked_in = method == PF_P
            && voltage() >= setting(if self.of_power.is_some() { 5064 } else { 5062 });
        self.of_power = is_locked_in.then(|| {
            if values.has(PowerControlFault::PowerCurveIgnored) {
                1.0
            } else {
                interpolate(
                    &[5072, 5074, 5076].map(setting),
                    &[5066, 5068, 5070].map(setting),
                    power / 100.0,
                )
            }
        });
        let pace = Pace::new(&values.readings, 0.0).unramped();
        self.by_level.run(
            values.now,
            self.of_voltage.or(level).unwrap_or_default().clamp(-MOST, MOST),
            pace,
        );
        self.by_factor.run(
            values.now,
            self.of_power.map(tangent).or(tangent_asked).unwrap_or_default(),
            pace,
        );
    }

    /// The reactive level of the inverters, at that level of active power.
    pub fn level(&self, power: f64) -> f64 {
        self.by_level.output + self.by_factor.output * power / 100.0
    }
}

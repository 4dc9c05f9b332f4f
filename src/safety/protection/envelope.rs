//! The levels that a plant in operation can be given without harm.

use crate::profile::{Quantity, Range};

const POWER_LIMIT: Range = Range { min: 20.0, max: 100.0 };
const BATTERY: Range = Range { min: -20.0, max: 20.0 };
const REACTIVE_POWER: Range = Range { min: -33.0, max: 33.0 };
const LEAST_POWER_FACTOR: f64 = 0.95;
const VOLTAGE: Range = Range { min: 92.0, max: 108.0 };
/// How far a test frequency may lie from nominal, in hertz.
const FREQUENCY_SWING: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    quantity: Quantity,
    levels: Range,
}

impl Envelope {
    /// The gentle levels of a quantity. `None` where nothing says what the control does.
    /// `grid_frequency` is the measured one.
    pub fn of(quantity: Quantity, grid_frequency: Option<f64>) -> Option<Self> {
        let nominal = if grid_frequency.is_some_and(|hertz| hertz > 55.0) { 60.0 } else { 50.0 };
        let levels = match quantity {
            Quantity::PowerLimit => POWER_LIMIT,
            Quantity::Battery => BATTERY,
            Quantity::ReactivePower => REACTIVE_POWER,
            Quantity::PowerFactor => Range { min: LEAST_POWER_FACTOR, max: 1.0 },
            Quantity::TestVoltage => VOLTAGE,
            Quantity::TestFrequency => {
                Range { min: nominal - FREQUENCY_SWING, max: nominal + FREQUENCY_SWING }
            }
            Quantity::Other => return None,
        };
        Some(Self { quantity, levels })
    }

    /// The range of levels that `level` is nearer to. A power factor has one for each sign.
    pub fn around(self, level: f64) -> Range {
        if self.quantity == Quantity::PowerFactor && level < 0.0 {
            Range { min: -self.levels.max, max: -self.levels.min }
        } else {
            self.levels
        }
    }

    pub fn contains(self, level: f64) -> bool {
        let is_off = self.quantity.is_simulated() && (level == 0.0 || level.is_nan());
        is_off || self.around(level).loosened().contains(level)
    }
}

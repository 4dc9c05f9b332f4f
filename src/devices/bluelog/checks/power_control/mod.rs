//! Power Control: the setpoint that governs, the ramp limiter, the frequency modes, the curves and the meter.

mod curves;
mod frequency;
mod governing;
mod meter;
mod ramp;
mod sensitive;
mod test_signal;

use super::points;
use crate::checks::Check;
use crate::profile::{PointId, Profile, Settings};

const SETPOINT: u16 = 5000;
const REACTIVE_SETPOINT: u16 = 5004;
const MODE: u16 = 58;
/// The last of the modes in which a setpoint governs.
const REMOTE_POWER_CONTROL: f64 = 5.0;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let settle = profile.settle_with(settings);
    [
        meter::checks,
        governing::checks,
        ramp::checks,
        frequency::checks,
        sensitive::checks,
        curves::checks,
    ]
    .iter()
    .flat_map(|family| family(profile, settle))
    .collect()
}

fn at(profile: &Profile, addresses: &[u16]) -> Vec<PointId> {
    addresses.iter().filter_map(|&address| profile.holding(address)).collect()
}

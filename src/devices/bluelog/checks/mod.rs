//! What only a blue'Log's documents ask for, by its own addresses.

mod hybrid;
mod power_control;
mod scada;

pub use scada::string_current_names;

use super::profile::{HYBRID, POWER_CONTROL, SCADA};
use crate::checks::Check;
use crate::probe::{Probe, Stop};
use crate::profile::{PointId, Profile, Settings};
use crate::wire::Table;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    match profile.device_code {
        Some(HYBRID) => hybrid::checks(profile, settings),
        Some(POWER_CONTROL) => power_control::checks(profile, settings),
        Some(SCADA) => scada::checks(profile, settings),
        _ => Vec::new(),
    }
}

fn points<const N: usize>(probe: &Probe, addresses: [u16; N]) -> Result<[PointId; N], Stop> {
    crate::checks::points(&probe.profile, Table::Holding, addresses)
}

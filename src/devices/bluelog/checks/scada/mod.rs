//! SCADA: each unit is one connected device, or the logger's own inputs or outputs.

mod identity;
mod inverter_sum;
mod output_neighbours;
mod output_sequences;
mod output_timer;
mod outputs;
mod repeats;
mod start_stop;
mod strings;
mod wire;

pub use repeats::string_current_names;

use crate::checks::Check;
use crate::profile::{Profile, Settings};

/// An inverter's active power.
const P_AC: u16 = 41000;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let mut checks = [identity::checks(profile), repeats::checks(profile)].concat();
    match profile.device.as_ref().map_or("", |device| &device.name) {
        "logger" => checks.push(inverter_sum::check(profile)),
        "inverter" => checks.extend(start_stop::checks(profile)),
        "outputs" => checks.extend(outputs::checks(profile, settings).into_iter().chain([
            output_neighbours::check(profile, settings),
            output_sequences::check(profile, settings),
        ])),
        _ => {}
    }
    checks
}

//! What only the DEIF ASC's manual asks for, by its own addresses.

mod available;
mod commands;
mod controls;
mod energy;
mod gensets;
mod monitoring;
mod open_protocol;
mod parameters;
mod references;
mod settings;
mod sunspec;
mod views;

pub use gensets::joined_counter;
pub use settings::AscSettings;

use super::profile::set_up;
use crate::checks::Check;
use crate::codec::WordOrder;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe};
use crate::profile::{Profile, Settings, Tier, Version};
use crate::wire::Table;

/// The ASC asks the plant for no more than these.
const AVAILABLE_POWERS: [u16; 2] = [40100, 40110];

pub fn checks(profile: &Profile) -> Vec<Check> {
    let families = [
        energy::checks,
        views::checks,
        references::checks,
        monitoring::checks,
        gensets::checks,
        sunspec::checks,
        parameters::checks,
        open_protocol::checks,
        controls::checks,
        available::checks,
        commands::checks,
    ];

    families.iter().flat_map(|family| family(profile)).collect()
}

/// The profile with the scaling, word order and decimals that the user gives or the values show.
pub fn as_found(survey: &Snapshot, settings: &Settings) -> Profile {
    let order = forced_order(settings).unwrap_or_else(|| energy::likely_order(survey));
    let is_fine = match settings.text("scaling") {
        None | Some("auto") => views::looks_fine(survey, order),
        scaling => scaling == Some("fine"),
    };
    let mut profile = gensets::with_decimals(set_up(&survey.profile, is_fine, order), survey);
    // A command, a mode or an error can stop the plant, or take the power limit out of force.
    let actuators = profile.ids_where(|point| {
        let is_parameter = point.optional_from.is_some();
        let is_available_power =
            AVAILABLE_POWERS.contains(&point.span.address) && point.tier.is_some();
        is_available_power
            || point.tier == Some(Tier::Actuate) && point.in_model.is_none() && !is_parameter
    });
    let [active_reference, reactive_reference] =
        [40000, 40002].map(|address| profile.holding(address));
    for control in &mut profile.controls {
        control.upset_by.extend(&actuators);
        // Each acts only in some modes, which no register gives.
        control.effect.is_optional = true;
        control.effect.computed =
            if control.quantity.is_reactive() { reactive_reference } else { active_reference };
    }
    profile
}

/// The firmware version. The register gives 4.01.0 as 4010.
pub fn firmware(survey: &Snapshot) -> Option<Version> {
    let number = read(survey, Table::Input, 500)
        .filter(|number| (1000.0..10_000.0).contains(number))? as u32;
    format!("{}.{}.{}", number / 1000, number / 10 % 100, number % 10).parse().ok()
}

fn forced_order(settings: &Settings) -> Option<WordOrder> {
    match settings.text("word-order")? {
        "high-first" => Some(WordOrder::HighFirst),
        "low-first" => Some(WordOrder::LowFirst),
        _ => None,
    }
}

fn must(
    profile: &Profile,
    name: &str,
    section: &str,
    requirement: &str,
    body: impl AsyncFn(&mut Probe) -> Judged + 'static,
) -> Check {
    Check::must(profile.check_id(name), requirement, profile.cite(section), body)
}

fn read(snapshot: &Snapshot, table: Table, address: u16) -> Option<f64> {
    snapshot.scaled(snapshot.profile.starting_at(table, address)?)
}

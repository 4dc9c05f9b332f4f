//! What a device has to do under other clients' writes. Only an audit can judge that, so these
//! checks send nothing.

use super::check::{Check, cite_points};
use super::client;
use crate::model::passive::{BATTERY_FOLLOWS, LIMIT_ENDS, SETTINGS_STAY};
use crate::profile::{Level, Profile};

const FAMILY: &str = "audit.";

/// Whether only an audit has the check. Nothing can replay its findings.
pub fn is_of_audits(id: &str) -> bool {
    id.starts_with(FAMILY) || id.starts_with(client::FAMILY)
}

/// The checks that only an audit has: those of the device, and those of its clients.
pub fn checks(profile: &Profile) -> Vec<Check> {
    let maps = profile.maps();
    let of_writes = maps.iter().find_map(|map| cite_points(map, |point| point.tier.is_some()));
    let of_models = maps.iter().find_map(|map| map.self_described.as_ref());
    let source = of_writes.or(of_models.map(|models| models.value_source.clone()));
    #[rustfmt::skip]
    let rules = [
        (LIMIT_ENDS, Level::Must, "A power limit with a timer ends when its time has run out, and not before."),
        (BATTERY_FOLLOWS, Level::Must, "A battery charges or discharges as its setpoint asks, while its charge allows that."),
        (SETTINGS_STAY, Level::Should, "A setting keeps its value until a write or a timer changes it."),
    ];
    let check = |(id, level, rule)| Some(client::passive_check(id, level, rule, source.clone()?));
    rules.into_iter().filter_map(check).chain(client::checks(profile)).collect()
}

//! What a client has to do. Only an audit can judge that, so these checks send nothing.

use super::check::{Check, TCP_GUIDE, cite_points};
use super::modbus::APPLICATION;
use crate::model::passive::*;
use crate::probe::{Probe, Stop};
use crate::profile::{Level, Profile};

pub const FAMILY: &str = "client.";

pub fn checks(profile: &Profile) -> Vec<Check> {
    let maps = profile.maps();
    let of_protocol = |section| format!("{APPLICATION}, {section}");
    let of_models = maps.iter().find_map(|map| map.self_described.as_ref());
    let of_writes = maps.iter().find_map(|map| cite_points(map, |point| point.tier.is_some()));
    let of_writes = of_writes
        .or(of_models.map(|models| models.value_source.clone()))
        .unwrap_or(of_protocol("6 and 7"));
    let of_displayed = maps
        .iter()
        .find_map(|map| Some(map.cite(&map[map.displayed_control()?.timer()?.point].section)));
    let of_displayed = of_displayed.unwrap_or(of_writes.clone());
    let of_reads =
        maps.iter().find_map(|map| cite_points(map, |_| true)).unwrap_or(of_writes.clone());
    let of_scales = of_models.map_or(of_writes.clone(), |models| models.scale_source.clone());
    let slowest =
        maps.iter().filter(|map| map.delay > Profile::NEGLIGIBLE_DELAY).max_by_key(|map| map.delay);
    let of_gap =
        slowest.map_or(format!("{TCP_GUIDE}, 4.4.1"), |map| map.cite("Communication parameters"));
    use Level::{Must, Should};
    #[rustfmt::skip]
    let rules = [
        (MALFORMED_FRAME, Must, "Each request follows the protocol.", of_protocol("4.1 and 6")),
        (UNDOCUMENTED_FUNCTION, Must, "Each write uses a function that the device's document names.", of_writes.clone()),
        (UNWRITABLE_ADDRESS, Must, "Each write goes to addresses that take writes.", of_writes.clone()),
        (PARTIAL_WRITE, Must, "A write gives all the registers of a point.", of_writes.clone()),
        (ILLEGAL_VALUE, Must, "Each value that is written is a legal one.", of_writes.clone()),
        (REPEATED_REFUSAL, Should, "A request that is always refused is not sent again and again.", of_protocol("7")),
        (LAPSED_CURTAILMENT, Should, "A client that still polls renews its power limit before the limit ends.", of_displayed.clone()),
        (LATE_WATCHDOG, Should, "The watchdog is written only while a setpoint is in force.", of_displayed),
        (INACTIVE_SETPOINT, Should, "The client activates a setpoint before it writes it, or soon after.", of_writes.clone()),
        (SWAPPED_FLOAT, Should, "A float is written with its words in the documented order.", of_writes.clone()),
        (SCALE_FACTOR_APART, Should, "A value and its scale factor are read together.", of_scales),
        (REQUEST_GAP, Should, "Requests keep the documented gap.", of_gap),
        (CONNECTIONS, Should, "The client keeps its connection open. It does not open many new ones in a short time.", format!("{TCP_GUIDE}, 4.2.1")),
        (FLASH_WEAR, Should, "A stored setting is written at most 1,000 times a day.", of_writes.clone()),
        (UNDONE_WRITES, Should, "Two clients do not keep undoing each other's writes.", of_writes),
        (SPLIT_READ, Should, "A read has all the registers of a number.", of_reads),
    ];
    rules.map(|(id, level, rule, source)| passive_check(id, level, rule, source)).into()
}

/// A check whose verdict comes from a witness of the traffic.
pub(super) fn passive_check(id: &str, level: Level, rule: &str, source: String) -> Check {
    let body =
        async |_: &mut Probe| Err(Stop::not_applicable("only `regcheck audit` can judge this"));
    Check::must(id.into(), rule, source, body).at_level(level)
}

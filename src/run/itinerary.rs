//! Which checks run on which unit, and in what order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Plan;
use super::catalogue::{map_checks, protocol_checks};
use crate::checks::{Check, Stage, grid_code};
use crate::probe::Found;
use crate::sim::Port;

pub struct Visit {
    pub found: Found,
    pub checks: Vec<Check>,
    /// The rules on all traffic count from here.
    pub starts_traffic: bool,
    /// The units whose replies its checks answer for.
    pub peers: Vec<u8>,
}

pub fn itinerary(plan: &Plan, found: &[Found]) -> Vec<Visit> {
    let whole = &plan.site.profile;
    let settings = &plan.site.settings;
    let wanted = plan.selected_ids();
    let selected = |mut checks: Vec<Check>| {
        checks.retain(|check| wanted.contains(&check.id));
        checks
    };
    let mut by_map: BTreeMap<String, Vec<Check>> = BTreeMap::new();
    let mut own_checks = |found: &Found| {
        by_map
            .entry(found.map.name.clone())
            .or_insert_with(|| {
                let is_the_users = |check: &&Check| {
                    check.id.starts_with(grid_code::FAMILY) || check.stage == Stage::Own
                };
                selected(map_checks(whole, &found.map, settings))
                    .into_iter()
                    .chain(plan.checks.iter().filter(is_the_users).cloned())
                    .collect()
            })
            .clone()
    };
    let mut visits = Vec::new();
    let mut add = |found: &Found, mut checks: Vec<Check>, starts_traffic, peers: &[Found]| {
        // Under a time limit, a central check that fails must still have the time to try again.
        let is_limited = plan.options.time_limit.is_some();
        checks.sort_by_key(|check| (check.stage, is_limited && !check.is_central));
        if plan.only_unit.is_none_or(|unit| unit == found.unit) {
            visits.push(Visit {
                found: found.clone(),
                checks,
                starts_traffic,
                peers: peers.iter().map(|peer| peer.unit).collect(),
            });
        }
    };
    for units in found.chunk_by(|a, b| Arc::ptr_eq(&a.interface, &b.interface)) {
        let protocol = selected(protocol_checks(&units[0].interface, settings));
        if units[0].map.device.is_none() {
            units.iter().for_each(|found| {
                add(
                    found,
                    [protocol.clone(), own_checks(found)].concat(),
                    true,
                    std::slice::from_ref(found),
                )
            });
            continue;
        }
        // One server stands behind all the devices, so one unit answers for the protocol.
        let can_lead = |found: &&Found| found.map.points.iter().any(|point| !point.write_only);
        let lead = units.iter().filter(can_lead).min_by_key(|found| {
            (
                found.port != Port::Main,
                found.map.device.as_ref().is_some_and(|device| !device.has_general_values),
            )
        });
        let (early, late): (Vec<_>, Vec<_>) =
            protocol.into_iter().partition(|check| check.stage == Stage::Reading);
        lead.into_iter().for_each(|lead| add(lead, early.clone(), true, units));
        units
            .iter()
            .for_each(|found| add(found, own_checks(found), false, std::slice::from_ref(found)));
        lead.into_iter().for_each(|lead| add(lead, late.clone(), false, units));
    }
    visits
}

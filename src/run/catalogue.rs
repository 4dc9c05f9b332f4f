//! The checks of a profile: the general families, and those of its device.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::checks::{
    Check, activation, agreement, fuzz, modbus, physics, plant, reads, registers, settings, soak,
    timeout,
};
use crate::devices;
use crate::error::Mistake;
use crate::model::Operation;
use crate::probe::{Judged, Probe};
use crate::profile::{Profile, Settings};

/// The protocol checks, which run once for each interface.
pub fn protocol_checks(interface: &Profile, settings: &Settings) -> Vec<Check> {
    let mut checks = modbus::checks(interface, settings);
    checks.extend(fuzz::checks(interface, settings));
    checks.sort_by_key(|check| check.stage);
    checks
}

/// The checks of one unit, whose `map` is `whole` or a part of it.
pub fn map_checks(whole: &Profile, map: &Profile, settings: &Settings) -> Vec<Check> {
    // The plant comes early: on a faulty device, a setpoint that asks for anything would move its baseline.
    let own_settings =
        || Vec::from_iter(devices::of(map).filter_map(|device| device.own_settings()));
    let mut checks = Vec::from_iter(settings::side_effects(map, own_settings()));
    checks.extend(plant::checks(map, settings));
    checks.extend(activation::checks(map));
    let before_registers = checks.len();
    checks.extend(registers::checks(map));
    checks.extend(devices::of(map).flat_map(|device| device.checks(map, settings)));
    // A device that lists its own models has the checks of its setpoints among its own.
    let after_plant = if map.self_described.is_some() { checks.len() } else { before_registers };
    checks.extend(agreement::checks(whole, map));
    checks.extend(timeout::checks(map, settings));
    checks.extend(reads::check(map));
    checks.extend(settings::write_sequences(map, own_settings()));
    checks.extend(physics::checks(map));
    let laws = Rc::from_iter(checks.iter().filter_map(|check| check.law));
    let staying = settings::staying(map, own_settings(), Rc::clone(&laws));
    let of_plant = plant::sequences::checks(map, settings, laws);
    checks.splice(after_plant..after_plant, staying.into_iter().chain(of_plant));
    checks.extend(soak::checks(map, settings));
    checks.sort_by_key(|check| check.stage);
    checks
}

/// Every check of a profile once, by stage.
pub fn catalogue(profile: &Profile, settings: &Settings) -> Result<Vec<Check>, Mistake> {
    let protocol =
        profile.interfaces().into_iter().map(|interface| protocol_checks(interface, settings));
    let of_maps = profile.maps().into_iter().map(|map| map_checks(profile, map, settings));
    let mut all: Vec<Check> = Vec::new();
    let mut places = BTreeMap::new();
    for checks in protocol.chain(of_maps) {
        let mut ids = BTreeSet::new();
        for check in checks {
            if !ids.insert(check.id.clone()) {
                return Err(format!(
                    "{}: two checks are named {}; give one another `check`",
                    profile.reference, check.id
                )
                .into());
            }
            let count = all.len();
            match all.get_mut(*places.entry(check.id.clone()).or_insert(count)) {
                Some(known) => known.writes.extend(check.writes),
                None => all.push(check),
            }
        }
    }
    all.sort_by_key(|check| check.stage);
    Ok(all)
}

/// Judges a saved counterexample. One without operations came from a fixed script: the check's own.
pub async fn replay(check: &Check, probe: &mut Probe, operations: &[Operation]) -> Judged {
    if probe.profile.self_described.is_some() {
        probe.survey().await?;
    }
    match operations {
        [] => {}
        _ if let Some(replay) = &check.replay => return replay(probe, operations).await,
        _ if check.is_fuzz() => fuzz::replay(probe, operations).await?,
        [Operation::Send { .. }, ..] => modbus::resend(probe, operations).await?,
        [Operation::Write { .. }, ..] => return activation::replay(probe, operations).await,
        _ => return timeout::by_display::replay(probe, operations).await,
    }
    check.run(probe).await
}

//! Which profiles and units answer at an address.

use super::plan::Plan;
use crate::devices;
use crate::devices::{Detection, Recognised};
use crate::journal::Journal;
use crate::probe::{OnScan, USUAL_UNITS, Unreachable, contact_any, other_way_that_answers};
use crate::profile::{Profile, Version};
use crate::wire::rtu::BROADCAST;
use crate::wire::{Span, Table};

pub struct Detected {
    pub recognised: Vec<Recognised>,
    pub firmware: Option<Version>,
    /// The units that were not asked. Devices on these may have been missed.
    pub not_scanned: Vec<u8>,
}

/// Looks for devices that regcheck knows. `plan` is of the profile that includes every interface
/// worth looking for.
pub async fn detect(plan: &Plan, on_scan: OnScan<'_>) -> Result<Detected, Unreachable> {
    let imaged: Vec<u8> =
        plan.image.iter().flat_map(|image| &image.units).map(|(unit, _)| *unit).collect();
    let usual = Vec::from_iter(
        USUAL_UNITS.into_iter().filter(|&unit| unit != BROADCAST || !plan.is_on_line()),
    );
    let units = [&plan.site.units[..], &imaged]
        .into_iter()
        .find(|units| !units.is_empty())
        .unwrap_or(&usual);
    let mut probe = plan.probe(Journal::in_memory());
    probe.set_delay(plan.options.delay.unwrap_or(Profile::NEGLIGIBLE_DELAY));
    let mut detection = Detection {
        probe,
        site: &plan.site,
        on_scan,
        likely_units: units.into(),
        recognised: Vec::new(),
        silence: None,
        not_scanned: Default::default(),
        alive: Default::default(),
        is_turned_away: false,
    };
    look_for_each_device(&mut detection).await;
    let first_register = Span::new(Table::Holding, 0, 1);
    let mut contact = Ok(());
    let has_been_too_brief = detection.probe.log().all().iter().any(|exchange| exchange.late);
    if detection.recognised.is_empty() && (detection.alive.is_empty() || has_been_too_brief) {
        // It may be slow to answer, or to take a connection.
        let reads = Vec::from_iter(units.iter().take(3).map(|&unit| (unit, first_register)));
        detection.probe.unit = units[0];
        contact = contact_any(&mut detection.probe, &reads).await;
        detection.alive.extend(detection.probe.known_read().map(|(unit, _)| unit));
        if contact.is_ok() || has_been_too_brief {
            detection.is_turned_away = false;
            look_for_each_device(&mut detection).await;
        }
    }
    let Detection { mut probe, mut recognised, silence, alive, not_scanned, .. } = detection;
    let (firmware, silence) = (probe.firmware, contact.err().or(silence));
    let mut plain = Vec::from_iter(units.iter().copied().filter(|unit| alive.contains(unit)));
    if plain.is_empty() {
        plain.extend(&alive);
    }
    if let ([], [first, others @ ..]) = (&recognised[..], &plain[..]) {
        // Without a map, nothing tells two devices from one that answers any id.
        let mut row = Recognised::on_unit("modbus", *first, "no known register map");
        if plain.len() == units.len() { &mut row.other_ids } else { &mut row.units }.extend(others);
        recognised.push(row);
    }
    match if recognised.is_empty() { silence } else { None } {
        Some(why @ Unreachable::Connect(_)) => Err(why),
        Some(why) => {
            let advice = other_way_that_answers(&mut probe, units[0], first_register).await;
            Err(advice.map_or(why, |advice| Unreachable::Elsewhere { unit: units[0], advice }))
        }
        None => {
            let is_found = |unit: &u8| recognised.iter().any(|row| row.units.contains(unit));
            let not_scanned = not_scanned.into_iter().filter(|unit| !is_found(unit)).collect();
            Ok(Detected { recognised, firmware, not_scanned })
        }
    }
}

async fn look_for_each_device(detection: &mut Detection<'_>) {
    for has_a_marker in [true, false] {
        let is_open = detection.recognised.is_empty();
        for device in
            devices::all().filter(|device| is_open && device.has_a_marker() == has_a_marker)
        {
            device.recognise(detection).await;
        }
    }
}

//! Which profiles and units answer at an address.

use super::plan::Plan;
use crate::devices;
use crate::devices::{Detection, Recognised};
use crate::probe::{OnScan, Unreachable, contact_any};
use crate::profile::Version;
use crate::safety::Journal;
use crate::wire::{Span, Table};

/// Where a lone Modbus TCP device usually answers.
const USUAL_UNITS: [u8; 5] = [1, 255, 126, 3, 247];

pub struct Detected {
    pub recognised: Vec<Recognised>,
    pub firmware: Option<Version>,
}

/// `plan` is of the profile that includes every interface worth looking for.
pub async fn detect(plan: &Plan, on_scan: OnScan<'_>) -> Result<Detected, Unreachable> {
    let imaged: Vec<u8> =
        plan.image.iter().flat_map(|image| &image.units).map(|(unit, _)| *unit).collect();
    let units = [&plan.site.units[..], &imaged]
        .into_iter()
        .find(|units| !units.is_empty())
        .unwrap_or(&USUAL_UNITS);
    let mut detection = Detection {
        probe: plan.probe(Journal::in_memory()),
        site: &plan.site,
        on_scan,
        likely_units: units.into(),
        recognised: Vec::new(),
        silence: None,
    };
    for device in devices::all() {
        device.recognise(&mut detection).await;
    }
    let Detection { mut probe, mut recognised, silence, .. } = detection;
    let firmware = probe.firmware;
    let reads: Vec<_> =
        units.iter().take(3).map(|&unit| (unit, Span::new(Table::Holding, 0, 1))).collect();
    if recognised.is_empty()
        && !probe.link.log().is_empty()
        && contact_any(&mut probe, &reads).await.is_ok()
    {
        let plain = |(unit, _)| Recognised::on_unit("modbus", unit, "no known register map");
        recognised.extend(probe.link.known_read.map(plain));
    }
    match silence.filter(|_| recognised.is_empty()) {
        Some(why) => Err(why),
        None => Ok(Detected { recognised, firmware }),
    }
}

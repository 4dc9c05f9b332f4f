//! Tells a logger, and the interfaces that it offers, from any other device.

use crate::probe::Unreachable;
use std::collections::BTreeSet;

use super::BlueLog;
use crate::devices::detection::{Detection, Recognised};
use crate::probe::{Found, Search, discover};

pub async fn recognise(detection: &mut Detection<'_>) {
    let Detection { probe, site, on_scan, .. } = detection;
    let discovery = discover(site, probe, Search::Unknown, Some(&BlueLog), on_scan).await;
    let interfaces: Vec<&[Found]> =
        discovery.found.chunk_by(|a, b| a.interface.name == b.interface.name).collect();
    for found in &interfaces {
        let interface = &found[0].interface;
        let units: BTreeSet<u8> = found.iter().map(|found| found.unit).collect();
        detection.recognised.push(Recognised {
            profile: interface.name.clone(),
            units: units.into_iter().collect(),
            about: contents(found),
            run_as: if interfaces.len() > 1 { &site.profile } else { interface }.name.clone(),
            needs_units: false,
            other_ids: Vec::new(),
            keys: if interface.parts.is_empty() { &[] } else { &["tracker-port"] },
        });
    }
    for why in discovery.missing {
        match why {
            Unreachable::NotScanned(units) => detection.not_scanned.extend(units.0),
            why => detection.silence = detection.silence.take().or(Some(why)),
        }
    }
}

fn contents(found: &[Found]) -> String {
    let mut counts = std::collections::BTreeMap::new();
    for device in found
        .iter()
        .filter_map(|found| found.map.device.as_ref())
        .filter(|device| device.unit.is_none())
    {
        *counts.entry(&device.name).or_insert(0) += 1;
    }
    let counts = counts
        .iter()
        .map(|(name, count)| format!("{count} {name}"))
        .reduce(|text, next| text + ", " + &next);
    counts.unwrap_or(found[0].interface.title.clone())
}

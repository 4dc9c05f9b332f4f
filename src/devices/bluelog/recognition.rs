//! Tells a logger, and the interfaces that it offers, from any other device.

use std::collections::BTreeSet;

use super::BlueLog;
use super::discovery::{TYPE, VENDOR, is_name};
use crate::codec::{Kind, Value};
use crate::devices::detection::{Detection, Recognised};
use crate::model::Answer;
use crate::probe::{Found, Search, Unreachable, discover};
use crate::profile::{PointId, Profile};
use crate::wire::value_in;

/// How many sound floats are no chance, if there are also four for each unsound one.
const LEAST_SOUND: usize = 3;
const MOST_FLOATS: usize = 20;

pub async fn recognise(detection: &mut Detection<'_>) {
    // The whole search takes minutes on a server that has none of the maps.
    if !shows_a_sign(detection).await {
        return;
    }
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

/// Whether any interface looks like a logger's, by one read of each.
async fn shows_a_sign(detection: &mut Detection<'_>) -> bool {
    for interface in detection.site.profile.parts.clone() {
        let shows = if interface.parts.is_empty() {
            has_sound_floats(detection, &interface).await
        } else {
            has_a_loggers_name(detection, interface.unit).await
        };
        if shows {
            return true;
        }
    }
    false
}

async fn has_a_loggers_name(detection: &mut Detection<'_>, unit: u8) -> bool {
    let answer = detection.glance(unit, TYPE.with_quantity(TYPE.quantity + VENDOR.quantity)).await;
    let data = answer.as_ref().and_then(Answer::data).and_then(|data| data.strip_prefix(&[0, 0]));
    data.is_some_and(is_name)
}

async fn has_sound_floats(detection: &mut Detection<'_>, map: &Profile) -> bool {
    let floats = map.ids_where(|point| {
        point.format.kind == Kind::F32 && point.from.is_none() && point.tier.is_none()
    });
    let runs =
        floats.chunk_by(|&one, &next| map[one].span.end() == u32::from(map[next].span.address));
    let Some(run) =
        runs.rev().max_by_key(|run| run.len()).map(|run| &run[..run.len().min(MOST_FLOATS)])
    else {
        return false;
    };
    let span = map.span_of(run);
    let Some(Answer::Data(data)) = detection.glance(map.unit, span).await else { return false };
    let is_sound =
        |&id: &PointId| match map[id].format.decode(&value_in(map[id].span, span, &data)?)? {
            // Any server may be full of these.
            Value::Number(0.0) | Value::Filler => None,
            Value::Number(value) => Some((1e-4..1e10).contains(&value.abs())),
            other => Some(other == Value::Missing),
        };
    let (sound, unsound): (Vec<bool>, Vec<bool>) =
        run.iter().filter_map(is_sound).partition(|&is_sound| is_sound);
    sound.len() >= LEAST_SOUND.max(unsound.len() * 4)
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

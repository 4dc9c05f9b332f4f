//! Values for the simulator, where a user's profile gives none.
//!
//! A 0 shows no swapped words, and nothing is written to a device whose every point reads 0.

use std::collections::BTreeSet;

use crate::codec::{Format, Kind};
use crate::profile::{Measure, Point, Profile, Range};

const PLAIN: f64 = 50.0;

pub fn add(profile: &mut Profile) {
    // Rules tie values to each other, and the simulator has its own stand-ins for those.
    let physics = &profile.physics;
    let has_rules = profile.device_code.is_some()
        || profile.identity.is_some()
        || !(profile.controls.is_empty()
            && profile.products.is_empty()
            && profile.mirrors.is_empty())
        || !profile.present_when.is_empty()
        || !(physics.meters.is_empty()
            && physics.totals.is_empty()
            && physics.batteries.is_empty());
    if has_rules {
        return;
    }
    let named = profile.points.iter().flat_map(|point| {
        let scale = point.scale_at.and_then(|address| profile.holding(address));
        let counter = point.counted.map(|(counter, _)| counter);
        [scale, counter, point.selector(), point.on_write.shows, point.on_write.neutral]
    });
    let named = BTreeSet::from_iter(named.flatten().map(|id| id.0));
    let free = profile.points.iter_mut().enumerate().filter(|(place, _)| !named.contains(place));
    for (_, point) in free {
        if point.sim.value.or(point.default).is_none() && !point.is_counter && !point.write_only {
            point.sim.value = stand_in(point);
        }
    }
}

fn stand_in(point: &Point) -> Option<f64> {
    point.format.kind.words()?;
    if point.format.kind == Kind::Bool {
        return point.tier.is_none().then_some(1.0);
    }
    if !point.is_quantity() {
        return None;
    }
    let range = point.ranges.required(None);
    let middle = range.map(|Range { min, max }| min + (max - min) / 2.0);
    let tries = [
        point.measures.usual(&point.unit),
        Some(PLAIN),
        middle,
        Some(point.format.value_of_count(PLAIN)),
    ];
    let is_fit = |&value: &f64| {
        let is_inside = range.is_none_or(|range| range.min < value && value < range.max);
        value != 0.0 && is_inside
    };
    // Any other value of such a quantity could be one that no plant gives.
    let tried = if matches!(
        point.measures,
        Measure::None | Measure::Voltage | Measure::Current | Measure::Power
    ) {
        tries.len()
    } else {
        1
    };
    tries
        .into_iter()
        .take(tried)
        .flatten()
        .filter(|&value| point.can_hold(value))
        .map(|value| round(point.format, value))
        .find(is_fit)
}

/// A value near this one whose low word is 0. A float with a low word of 0 makes no sense once its
/// words are swapped.
fn round(format: Format, value: f64) -> f64 {
    let high_word = (format.count_of(value) as f32).to_bits() & 0xFFFF_0000;
    match format.kind {
        Kind::F32 => format.value_of_count(f32::from_bits(high_word).into()),
        _ => format.nearest(value),
    }
}

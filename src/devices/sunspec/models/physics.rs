//! What the points of the measurement models measure, and which of them describe one flow of power.

use super::beside;
use crate::profile::{
    Battery, Condition, Measure, Meter, Physics, Point, PointId, Profile, Range, Total,
};

pub const INVERTERS: [u16; 7] = [701, 103, 102, 101, 113, 112, 111];
const METERS: [u16; 8] = [201, 202, 203, 204, 211, 212, 213, 214];
const THREE_PHASE: [u16; 7] = [103, 113, 203, 204, 213, 214, 701];
const OTHERS: [u16; 14] = [160, 302, 303, 307, 308, 401, 402, 403, 404, 501, 502, 713, 714, 802];
const RATINGS: [(u16, &str); 2] = [(120, "WRtg"), (702, "WMaxRtg")];
const TOTALS: [(&str, [&str; 3]); 6] = [
    ("A", ["AphA", "AphB", "AphC"]),
    ("A", ["AL1", "AL2", "AL3"]),
    ("W", ["WphA", "WphB", "WphC"]),
    ("W", ["WL1", "WL2", "WL3"]),
    ("VAR", ["VARphA", "VARphB", "VARphC"]),
    ("Var", ["VarL1", "VarL2", "VarL3"]),
];

/// What a point measures. A rating or a limit is no measurement, whatever its unit.
pub fn measure_of(point: &Point, name: &str, model: u16) -> Measure {
    let is_measuring =
        [&INVERTERS[..], &METERS, &OTHERS].iter().any(|models| models.contains(&model));
    let is_limit = ["Rtg", "Max", "Min", "Req"].iter().any(|part| name.contains(part));
    match name {
        _ if !is_measuring || is_limit || point.tier.is_some() || point.is_scale_factor => {
            Measure::None
        }
        "SoC" | "SoH" => Measure::Share,
        _ if name.starts_with("PF") => Measure::PowerFactor,
        _ if point.unit == "C" => Measure::Temperature,
        _ => Measure::of_unit(&point.unit),
    }
}

/// The values that make sense in a rating or a setting.
fn sensible_range(point: &Point) -> Option<Range> {
    let (min, max) = match (point.in_model?.model, point.name.as_str()) {
        (120 | 121 | 123, _) if point.unit == "cos()" => (-1.0, 1.0),
        (702, name) if name.contains("PF") && !point.is_scale_factor => (-1.0, 1.0),
        (703, "ESVHi") => (95.0, 150.0),
        (703, "ESVLo") => (30.0, 105.0),
        (703, "ESHzHi" | "ESHzLo") => (40.0, 70.0),
        _ => return None,
    };
    Some(Range { min, max })
}

/// Adds to what the profile states of its own points.
pub fn add_physics(profile: &mut Profile) {
    let mut physics: Physics = std::mem::take(&mut profile.physics);
    for id in profile.ids() {
        let Some(model) = profile[id].in_model.map(|fact| fact.model) else { continue };
        let any = |names: &[&str]| names.iter().find_map(|name| beside(profile, id, name));
        let is_inverter = INVERTERS.contains(&model);
        physics.settings.extend(sensible_range(&profile[id]).map(|range| (id, range)));
        match profile[id].name.as_str() {
            "W" if is_inverter || METERS.contains(&model) => {
                physics.meters.push(Meter {
                    reactive: any(&["VAr", "VAR", "Var"]),
                    apparent: any(&["VA"]),
                    power_factor: any(&["PF"]),
                    frequency: any(&["Hz"]),
                    voltage: any(&["PhVphA", "VL1"]),
                    // The phases of a meter may carry anything, and its sign is the maker's choice.
                    current: if is_inverter { any(&["AphA", "AL1"]) } else { None },
                    energy: if is_inverter { any(&["WH", "TotWhInj"]) } else { None },
                    rating: if is_inverter { rating(profile, id) } else { None },
                    idle_states: if is_inverter { idle_states(profile, id) } else { Vec::new() },
                    ..Meter::of(id)
                });
                let total = |(total, parts): &(&str, [&str; 3])| {
                    let parts = parts.iter().map(|part| any(&[part])).collect::<Option<_>>()?;
                    Some(Total { total: any(&[total])?, parts })
                };
                if THREE_PHASE.contains(&model) {
                    physics.totals.extend(TOTALS.iter().filter_map(total));
                }
            }
            "WHAvail" => physics.batteries.extend(any(&["WHRtg"]).map(|capacity| Battery {
                stored: id,
                capacity,
                charge: any(&["SoC"]),
            })),
            "SoC" | "ChaState" if [124, 802].contains(&model) => {
                physics.charge = physics.charge.or(Some(id))
            }
            _ => {}
        }
    }
    profile.physics = physics;
}

/// The states that say that an inverter is off or asleep. One on standby may still ramp down, and one
/// that is disconnected may feed an island.
fn idle_states(profile: &Profile, power: PointId) -> Vec<Condition> {
    let states: &[(&str, &[f64])] = match profile[power].in_model.map(|fact| fact.model) {
        Some(701) => &[("St", &[0.0]), ("InvSt", &[0.0, 1.0])],
        _ => &[("St", &[1.0, 2.0])],
    };
    let condition = |&(name, values): &(&str, &[f64])| {
        Some(Condition { point: beside(profile, power, name)?, is: values.into() })
    };
    states.iter().filter_map(condition).collect()
}

/// The rating of the device that gives this power. Each Common model starts another device.
fn rating(profile: &Profile, power: PointId) -> Option<PointId> {
    let starts = profile.ids_where(|point| point.name == "Mn");
    let device = |id: PointId| starts.partition_point(|&start| start <= id);
    let is_rating = |point: &Point| {
        point.in_model.is_some_and(|fact| RATINGS.contains(&(fact.model, &point.name)))
    };
    profile.ids_where(is_rating).into_iter().find(|&id| device(id) == device(power))
}

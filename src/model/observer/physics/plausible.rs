//! What a single measurement can be.

use crate::model::observer::each_value::Judgement;
use crate::model::snapshot::Snapshot;
use crate::profile::{Measure, Meter, Point, PointId, Range, prefix_of};

/// How many times its rating a power may be. A site may draw or give some more than it is rated
/// for, and a wrong scale is a factor of ten.
const MOST_OF_RATING: f64 = 3.0;

/// A point's value in the base unit, if the documents say anything of the point on this firmware.
pub fn measured(seen: &Snapshot, id: PointId) -> Option<f64> {
    seen.specified_number(id).and(seen.amount(id))
}

/// What one count of the register is worth in the base unit. A float has no counts.
pub fn count_of(seen: &Snapshot, id: PointId) -> f64 {
    let point = &seen.profile[id];
    if point.format.resolution() > 0.0 { seen.step(id) * prefix_of(&point.unit) } else { 0.0 }
}

pub fn is_percent(point: &Point) -> bool {
    point.unit.starts_with('%') || point.unit == "Pct"
}

fn bounds(seen: &Snapshot, id: PointId) -> Option<Range> {
    let point = &seen.profile[id];
    let (min, max) = match point.measures {
        Measure::Temperature => (-60.0, 180.0),
        Measure::Frequency => (40.0, 70.0),
        Measure::Voltage => (-500e3, 500e3),
        Measure::PowerFactor if is_percent(point) => (-100.5, 100.5),
        Measure::PowerFactor => (-1.005, 1.005),
        Measure::Irradiance => (-50.0, 2000.0),
        Measure::Share => (0.0, 105.0),
        // From 2000 to 2100.
        Measure::Timestamp => (946_684_800.0, 4_102_444_800.0),
        Measure::Power => {
            let is_its = |meter: &&Meter| {
                [Some(meter.active), meter.reactive, meter.apparent].contains(&Some(id))
            };
            let rating = seen.profile.physics.meters.iter().find(is_its)?.rating?;
            let most = measured(seen, rating).filter(|&rating| rating > 0.0)? * MOST_OF_RATING;
            (-most, most)
        }
        Measure::Current | Measure::None => return None,
    };
    Some(Range { min, max })
}

pub fn plausible(seen: &Snapshot, id: PointId) -> Judgement {
    let point = &seen.profile[id];
    let bounds = bounds(seen, id)?;
    let value = measured(seen, id)?;
    // A documented range has its own rule.
    if point.ranges.widest().zip(seen.number(id)).is_some_and(|(range, raw)| !range.contains(raw)) {
        return None;
    }
    // A device that sleeps reads 0. So small a frequency is a dead band, and no measurement.
    let is_idle = value == 0.0 || point.measures == Measure::Frequency && value.abs() < 1.5;
    Some((!is_idle && !bounds.contains(value)).then(|| {
        let range = bounds.times(1.0 / prefix_of(&point.unit)).show(&point.unit);
        let expected = match point.measures {
            Measure::Power => format!("{range}, which is three times the rating"),
            Measure::Timestamp => "a time from the year 2000 to 2100".into(),
            _ => range,
        };
        seen.finding(id, expected)
    }))
}

pub fn is_implausible(seen: &Snapshot, id: PointId) -> bool {
    plausible(seen, id).flatten().is_some()
}

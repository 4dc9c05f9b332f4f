//! Whether a point reads as a step expects.

use crate::codec::same;
use crate::model::{DueReading, Given, Snapshot};
use crate::profile::PointId;

/// A point that gives no data meets nothing.
pub fn is_met(reading: &DueReading, seen: &Snapshot, id: PointId) -> bool {
    let is_missing =
        seen.is_blank(id) || seen.value(id).is_some_and(|value| value.number().is_none());
    // An F32 holds only the nearest value to a limit.
    let is_at_least = |one: f64, other: f64| one >= other - other.abs() * 1e-6;
    seen.bytes(id).is_some()
        && match reading {
            DueReading::Is(given) => reads(given, seen, id),
            DueReading::IsNot(given) => !reads(given, seen, id),
            DueReading::Between { min, max } => value_of(seen, id).is_some_and(|value| {
                min.is_none_or(|min| is_at_least(value, min))
                    && max.is_none_or(|max| is_at_least(max, value))
            }),
            DueReading::Missing(is_due) => is_missing == *is_due,
            DueReading::Readable => true,
        }
}

fn reads(given: &Given, seen: &Snapshot, id: PointId) -> bool {
    let (point, value) = (&seen.profile[id], value_of(seen, id));
    match given {
        Given::Number(number) if point.format.resolution() > 0.0 => {
            value.is_some_and(|value| (value - number).abs() <= seen.step(id) / 2.0)
        }
        Given::Number(number) => value.is_some_and(|value| same(value, *number)),
        Given::Text(text) => {
            let meaning = value.and_then(|value| point.meaning(value));
            meaning.is_some_and(|it| it.eq_ignore_ascii_case(text))
                || seen.text(id).as_ref() == Some(text)
        }
    }
}

fn value_of(seen: &Snapshot, id: PointId) -> Option<f64> {
    if seen.is_blank(id) { None } else { seen.scaled(id) }
}

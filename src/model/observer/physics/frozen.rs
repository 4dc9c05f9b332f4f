//! A meter under load whose values all stand still.

use std::time::Duration;

use super::laws::LEAST_POWER;
use super::plausible::{count_of, measured};
use crate::model::observer::Observer;
use crate::model::observer::each_value::each_history;
use crate::profile::{PointId, prefix_of};

const LONG: Duration = Duration::from_secs(240);
/// The longest gap between two readings of one stretch. After a longer gap, the values may have
/// moved and come back.
const LONGEST_GAP: Duration = Duration::from_secs(60);

/// How many values have to stand still. A plant under a limit may hold its power to the digit, but
/// hardly these many values.
const LEAST_VALUES: usize = 3;

struct Still {
    values: Vec<Option<f64>>,
    since: Duration,
    last: Duration,
    exchange: Option<usize>,
    /// The last exchange of its first half. A value that has not been read since says nothing.
    halfway: Option<usize>,
}

pub fn frozen_values() -> Box<dyn Observer> {
    each_history(
        |point| point.tier.is_none() && !point.unit.is_empty(),
        |still: &mut Option<Still>, reading, id| {
            let seen = reading.latest;
            let meter = seen.profile.physics.meters.iter().find(|meter| meter.active == id)?;
            let power = measured(seen, id).filter(|power| power.abs() > LEAST_POWER);
            let (Some(power), before) = (power, still.take()) else { return None };
            let values =
                Vec::from_iter(meter.live_points().into_iter().map(|id| measured(seen, id)));
            let gain = power * LONG.as_secs_f64() / 3600.0;
            let must_count = |id| {
                let step = count_of(seen, id).max(prefix_of(&seen.profile[id].unit));
                measured(seen, id)
                    .is_some_and(|count| count > 0.0 && gain > 2.0 * step.max(count * 1e-7))
            };
            let long = before.as_ref().filter(|before| seen.at.start > before.since + LONG);
            let halfway = long.and_then(|before| before.halfway);
            let is_polled =
                |id: &PointId| measured(seen, *id).is_some() && seen.exchange(*id) > halfway;
            let has_grid = [meter.frequency, meter.voltage].iter().flatten().any(is_polled);
            let polled = meter.live_points().into_iter().filter(is_polled).count();
            let has_counter = meter.energy.filter(is_polled).is_some_and(must_count);
            if !(has_counter || has_grid && polled >= LEAST_VALUES) {
                return None;
            }
            let now = seen.at.start;
            let has_moved = before.as_ref().is_some_and(|before| before.values != values);
            let unmoved = before.filter(|before| !has_moved && now <= before.last + LONGEST_GAP);
            let fresh =
                Still { values, since: now, last: now, exchange: seen.exchange(id), halfway: None };
            let still = still.insert(Still { last: now, ..unmoved.unwrap_or(fresh) });
            if now <= still.since + LONG / 2 {
                still.halfway = seen.exchange(id);
            }
            let expected = format!("some value of this meter to move within {} s", LONG.as_secs());
            if now > still.since + LONG {
                Some(Some(seen.finding(id, expected).shown_by(still.exchange)))
            } else {
                has_moved.then_some(None)
            }
        },
    )
}

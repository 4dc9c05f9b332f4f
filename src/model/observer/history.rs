//! How a point may change from one reading to the next.

use std::time::Duration;

use super::Observer;
use super::each_value::each_history;
use super::physics::is_spike;
use crate::model::Finding;
use crate::model::availability::{Availability, Count};
use crate::model::snapshot::Snapshot;
use crate::profile::{Measure, Point, PointId};

/// More counts than any counter gains between two readings, the first of them 0.
const LEAP: f64 = 10_000.0;

#[derive(Default)]
struct Counter {
    /// The last count above zero, with the exchange that gave it.
    last: Option<(Count, Option<usize>)>,
    is_at_zero: bool,
    /// The count before a leap, to which it may come back.
    before_leap: Option<(Count, Option<usize>)>,
    /// A fall to 0, until the rest of the unit has been read again.
    fall: Option<Box<Finding>>,
}

/// An observer of the rule that a lifetime counter never goes down.
pub fn counters_rise() -> Box<dyn Observer> {
    counters(false)
}

/// An observer of the rule that a lifetime counter never reads 0 for a while.
pub fn counters_stay() -> Box<dyn Observer> {
    counters(true)
}

fn counters(is_about_zero: bool) -> Box<dyn Observer> {
    each_history(
        |point| point.is_counter,
        move |counter: &mut Counter, reading, id| {
            let seen = reading.latest;
            if reading.was_written(id) || !has_a_current_scale(seen, id) {
                return None;
            }
            let count = seen.count(id)?;
            let is_at_zero = count.value == 0.0;

            let was_at_zero = std::mem::replace(&mut counter.is_at_zero, is_at_zero);
            // A leap that comes back is a spike, which has a rule of its own.
            let is_leap =
                |(before, _): &(Count, _)| is_spike(before.value, count.value, count.step.max(1.0));
            let is_back = |fall: &mut _| !is_at_zero && !is_leap(fall);
            let last = counter.before_leap.take_if(is_back).or(counter.last);
            counter.before_leap = counter.before_leap.or(last.filter(is_leap));
            counter.last = if is_at_zero { last } else { Some((count, seen.exchange(id))) };
            let is_its_case = is_at_zero == is_about_zero && !(is_at_zero && was_at_zero);
            let finding = match last {
                Some((last, exchange)) if is_its_case && last.fell_to(count) => {
                    let expected =
                        format!("at least {}, as before", seen.profile[id].show(last.value));
                    Some(seen.finding(id, expected).shown_by(exchange))
                }
                None if is_about_zero && was_at_zero && count.value >= LEAP * count.step => {
                    Some(seen.finding(id, "no leap from the 0 that it read before"))
                }
                _ => None,
            };
            if !(is_about_zero && seen.profile[id].in_model.is_some()) {
                return Some(finding);
            }
            // A restart is one event, which the rule on missing values tells.
            let pending = counter.fall.take();
            let earlier = if has_lost_its_measurements(seen) { None } else { pending };
            let (fall, other) = if is_at_zero { (finding, None) } else { (None, finding) };
            counter.fall = fall.map(Box::new);
            Some(earlier.map(|fall| *fall).or(other))
        },
    )
}

/// Whether most of those that a model makes mandatory have no value.
fn has_lost_its_measurements(seen: &Snapshot) -> bool {
    let is_due = |point: &Point| {
        point.measures != Measure::None
            && !point.is_counter
            && point.in_model.is_some_and(|fact| fact.mandatory)
    };
    let due = seen.profile.ids_where(is_due);
    due.iter().filter(|&&id| seen.is_blank(id)).count() * 2 > due.len()
}

/// Whether the point's scale factor is recent enough. A scale factor that moves takes the count
/// with it, so one from another reply serves only if the two are too far apart for one read.
fn has_a_current_scale(seen: &Snapshot, id: PointId) -> bool {
    let point = &seen.profile[id];
    point.scale_at.and_then(|address| seen.profile.holding(address)).is_none_or(|scale| {
        let model_start = || {
            let place = |point: &Point| point.in_model.map(|fact| fact.place);
            let first = seen.profile.points.iter().find(|other| place(other) == place(point));
            first.map_or(0, |first| first.span.address)
        };
        let end = point.span.end().max(seen.profile[scale].span.end());
        seen.exchange(scale) == seen.exchange(id)
            || end - u32::from(model_start()) > point.span.table.max_read().into()
    })
}

/// The bytes that a point last held, with when and where they were first seen.
struct Held {
    bytes: Vec<u8>,
    since: Duration,
    exchange: Option<usize>,
}

impl Held {
    /// The point's present value, if it has one. A value that comes or goes is no change of it.
    fn of(seen: &Snapshot, id: PointId) -> Option<Self> {
        if seen.availability(id) != Some(Availability::Value) {
            return None;
        }
        let bytes = seen.bytes(id)?;
        Some(Self { bytes: bytes.to_vec(), since: seen.at.end, exchange: seen.exchange(id) })
    }
}

pub fn static_points() -> Box<dyn Observer> {
    unchanging(|point| point.tier.is_none() && point.is_static)
}

/// An observer of the scale factors that are not static by their model's own word.
pub fn scale_factors() -> Box<dyn Observer> {
    unchanging(|point| point.tier.is_none() && point.is_scale_factor && !point.is_static)
}

fn unchanging(applies: fn(&Point) -> bool) -> Box<dyn Observer> {
    each_history(applies, |last: &mut Option<Held>, reading, id| {
        let seen = reading.latest;
        if reading.was_written(id) {
            return None;
        }
        let now = Held::of(seen, id)?;
        let has_moved = last.as_ref().is_some_and(|last| last.bytes != now.bytes);
        let before = last.replace(now)?;
        Some(has_moved.then(|| {
            let expected = format!("{}, as before", seen.profile[id].show_bytes(&before.bytes));
            seen.finding(id, expected).shown_by(before.exchange)
        }))
    })
}

/// An observer of the rule that each heartbeat keeps moving.
pub fn moving_heartbeats() -> Box<dyn Observer> {
    each_history(
        |point| point.in_model.is_none(),
        |last: &mut Option<Held>, reading, id| {
            let seen = reading.latest;
            let within = seen.profile.heartbeats.iter().find(|rule| rule.point == id)?.within;
            let now = Held::of(seen, id)?;
            let unmoved = last
                .take()
                .filter(|last| last.bytes == now.bytes && reading.has_true_clock_since(last.since));
            let has_stalled =
                unmoved.as_ref().is_some_and(|last| seen.at.start > last.since + within);
            *last = if has_stalled { Some(now) } else { unmoved.or(Some(now)) };
            let expected = || format!("a new value within {} s", within.as_secs());
            Some(has_stalled.then(|| seen.finding(id, expected())))
        },
    )
}

//! Which points the sweep of the settings writes, and with which values.

use super::Layout;
use crate::devices::sunspec::models::{Class, Classed, LIMIT};
use crate::probe::Probe;
use crate::profile::{InModel, Point, PointId, Range};

/// Models whose points are commands, addresses or keys, which no read-back could undo.
const NEVER_SWEPT: [std::ops::RangeInclusive<u16>; 4] =
    [1..=19, 601..=601, 715..=715, 800..=u16::MAX];
/// A time in seconds that cannot run out while its timer is tested.
pub const LONG_TIME: f64 = 600.0;
/// A control's own timer, under which a test value still lapses in time.
const SHORT_TIME: f64 = 100.0;

/// Where in a range the test values lie. The lowest comes last, since it is the harshest.
const SHARES: [f64; 5] = [0.75, 1.0, 0.5, 0.25, 0.0];

pub fn may_be_swept(point: &Point) -> bool {
    point.tier.is_some() && is_plainly_stored(point)
}

/// Whether a write to the point would be no command, address or key.
pub fn is_plainly_stored(point: &Point) -> bool {
    let is_swept = |fact: InModel| !NEVER_SWEPT.iter().any(|models| models.contains(&fact.model));
    point.in_model.is_some_and(is_swept) && !point.on_write.is_irreversible
}

pub fn is_time(point: &Point) -> bool {
    point.name.ends_with("Tms") && !point.name.contains('.')
}

/// The values to try on a point, as far as the guard allows them.
pub fn test_values(probe: &Probe, device: &Layout, id: PointId) -> Vec<f64> {
    let mut values = wanted_values(probe, device, id);
    values.retain(|&value| probe.may_write(id, value).is_ok());
    values
}

/// Whether the test values leave out an end of the claimed range, or a claimed value of an enum.
pub fn falls_short_of_claim(probe: &Probe, device: &Layout, id: PointId) -> bool {
    let (point, Some(claimed)) = (&device.profile[id], device.claimed(id)) else { return false };
    let tried =
        Vec::from_iter(test_values(probe, device, id).into_iter().chain(device.survey.number(id)));
    let ends = claimed.range.into_iter().flat_map(|range| [range.min, range.max]);
    let mut due = ends.chain(point.listed().filter(|&value| claimed.includes(value)));
    let is_near =
        |value: f64, due: f64| (value - due).abs() <= point.format.resolution() + due.abs() * 1e-6;
    due.any(|due| due.is_finite() && !tried.iter().any(|&value| is_near(value, due)))
}

/// The definitions give no ranges. So beyond the power limit, only a PICS or `--bound` gives a minimum
/// and a maximum.
fn wanted_values(probe: &Probe, device: &Layout, id: PointId) -> Vec<f64> {
    let (point, Some(old)) = (&device.profile[id], device.survey.number(id)) else {
        return Vec::new();
    };
    let claimed = device.claimed(id);
    let claimed_range = claimed.and_then(|claimed| claimed.range);
    let known = claimed_range.or((point.name == LIMIT).then_some(Range { min: 0.0, max: 100.0 }));
    let room = probe.room(id, old).and(claimed_range.unwrap_or(Range::ALL));
    let is_bounded = probe.site.bounds.contains_key(&id);
    let range = if known.is_some() || is_bounded {
        known.unwrap_or(Range::ALL).and(room)
    } else {
        Range::ALL
    };
    let timed = || {
        let forms = device.profile.controls_with(id).flat_map(|control| &control.forms);
        forms.filter(|form| form.has_timer(id) && !form.is_fallback)
    };
    let is_timer = timed().next().is_some();
    // With its setpoint off, no time can run out.
    let is_idle = probe
        .protection()
        .is_ok_and(|protection| !timed().any(|form| protection.records.may_be_engaged(form)));
    let may_run_out =
        is_time(point) && point.name.contains("Rvrt") && !(is_timer && is_idle) && !is_bounded;
    let step = 10f64.powi(point.format.exponent.into());
    let mut values: Vec<f64> = match point.in_model.map(|fact| fact.class()) {
        Some(Class::Enum) => point.listed().collect(),
        Some(Class::Bitfield) => {
            let masks = point.bits.values().flat_map(|names| names.keys());
            let mut flipped = masks.map(|mask| f64::from(old as u32 ^ mask));
            Vec::from_iter(flipped.find(|&value| !claimed.is_some_and(|it| it.excludes(value))))
        }
        _ if (range.max - range.min).is_finite() && !(is_timer && may_run_out) => {
            let spread = SHARES
                .iter()
                .map(|share| inside(point, range, range.min + (range.max - range.min) * share));
            let is_too_short = |&time: &f64| may_run_out && time > 0.0 && time < LONG_TIME / 10.0;
            spread.filter(|time| !is_too_short(time)).collect()
        }
        _ if is_timer && is_idle => Vec::from_iter(
            (1..=8).rev().map(|eighths| (SHORT_TIME * f64::from(eighths) / 8.0).round()),
        ),
        _ if is_timer => vec![if old == SHORT_TIME { SHORT_TIME - 1.0 } else { SHORT_TIME }],
        _ if is_time(point) && !probe.policy().is_live() => vec![old + LONG_TIME],
        _ => {
            let ends = claimed_range
                .into_iter()
                .flat_map(|range| [range.min, range.max])
                .filter(|end| end.is_finite());
            let near = [-step, step].map(|offset| point.nearest_inside(room, old) + offset);
            near.into_iter().chain(ends.map(|end| inside(point, room, end))).collect()
        }
    };
    values.dedup();
    values.retain(|&value| {
        let bytes = point.format.encode(value);
        Some(&bytes[..]) != device.survey.bytes(id)
            && point
                .format
                .number(&bytes)
                .is_some_and(|encoded| (encoded - value).abs() < step / 2.0)
            && !claimed.is_some_and(|claimed| claimed.excludes(value))
    });
    values
}

/// The value nearest to `wanted` that the register holds inside the range, and that is not its sentinel.
fn inside(point: &Point, range: Range, wanted: f64) -> f64 {
    let value = point.nearest_inside(range, wanted);
    if point.can_hold(value) { value } else { value - point.format.resolution() * value.signum() }
}

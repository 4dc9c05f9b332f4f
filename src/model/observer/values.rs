//! What single values may be: their word order, sentinel, range and list.

use super::Observer;
use super::each_value::each_new_value;
use crate::codec::{Kind, Value};
use crate::model::word_order::{FloatOrder, float_order};
use crate::profile::{Point, PointId, Profile};

/// Whether the point is a float of a profile's own tables. The points of a model have rules of
/// their own.
pub fn is_float(point: &Point) -> bool {
    point.in_model.is_none() && point.format.kind == Kind::F32
}

pub fn has_float_sentinel(point: &Point) -> bool {
    is_float(point) && point.format.sentinels
}

pub fn has_range(point: &Point) -> bool {
    point.ranges.widest().is_some()
}

pub fn has_list(point: &Point) -> bool {
    !point.values.is_empty() && point.tier.is_none() && !point.on_write.has_own_checks
}

pub fn missing_values() -> Box<dyn Observer> {
    each_new_value(has_float_sentinel, |(), seen, id| match seen.specified(id)? {
        Value::Number(_) | Value::Missing => Some(None),
        _ if seen.profile.is_unspecified_when_idle(id) || seen.profile[id].tier.is_some() => None,
        _ => Some(Some(seen.finding(id, "a number, or 7FC00000"))),
    })
}

pub fn in_range() -> Box<dyn Observer> {
    each_new_value(has_range, |(), seen, id| {
        let profile = &seen.profile;
        let point = &profile[id];
        let number = seen.specified_number(id)?;
        if point.tier.is_none() && number >= 0.0 && point.ranges.required(None)?.contains(number) {
            return Some(None);
        }
        let is_idle = profile.is_unspecified_when_idle(id);
        // One that displays nothing, and was never written, may read anything.
        let is_unwritten =
            point.tier.is_some() && (is_idle || profile.displayed_control().is_none());
        if is_unwritten || number < 0.0 && may_follow_a_negative_percentage(profile, id) {
            return None;
        }
        let ranges = &point.ranges;
        let range = if is_idle { ranges.widest() } else { ranges.permitted(seen.edition.version) }?;
        Some((!range.contains(number)).then(|| seen.finding(id, range.show(&point.unit))))
    })
}

/// Whether the point is a product that may be negative. The percentage may be in another reply, so
/// the product's own rule judges such a value.
fn may_follow_a_negative_percentage(profile: &Profile, id: PointId) -> bool {
    let original = profile.mirrors.iter().find_map(|mirror| mirror.original_of(id)).unwrap_or(id);
    let mut products = profile.products.iter().filter(|product| product.result == original);
    products
        .any(|product| profile[product.percent].ranges.widest().is_none_or(|range| range.min < 0.0))
}

pub fn listed_values() -> Box<dyn Observer> {
    each_new_value(has_list, |(), seen, id| {
        let point = &seen.profile[id];
        let value = seen.specified(id)?;
        let is_listed = value == Value::Missing || point.meaning(value.number()?).is_some();
        Some((!is_listed).then(|| seen.finding(id, point.show_list())))
    })
}

/// What a float's earlier readings say of one that looks swapped.
#[derive(Default)]
struct FloatHistory {
    /// Whether the last reading looked swapped. `None` until the first one.
    looked_swapped: Option<bool>,
    last_sound: Option<f64>,
    /// Whether it has been small since it last held a usual value.
    is_decaying: bool,
}

/// The size below which a filtered reading may be on its way to nothing, through every pattern of
/// bits.
const SMALL: f64 = 1e-3;

pub fn word_order() -> Box<dyn Observer> {
    each_new_value(is_float, |history: &mut FloatHistory, seen, id| {
        let point = &seen.profile[id];
        let number = seen.specified_number(id)?;
        let order = float_order(point.format, seen.bytes(id)?);
        let before = history.looked_swapped.replace(matches!(order, Some(FloatOrder::Swapped(_))));
        let Some(FloatOrder::Swapped(other)) = order else {
            history.is_decaying = number != 0.0 && number.abs() < SMALL;
            history.last_sound = order.is_some().then_some(number);
            return order.map(|_| None);
        };
        let is_near_the_last = other
            .zip(history.last_sound)
            .is_some_and(|(other, last)| (other - last).abs() <= last.abs() / 2.0);
        let is_no_decay = number.abs() > 1.0
            || is_near_the_last
            || before.is_none_or(|swapped| swapped && !history.is_decaying);
        let meant = other.map_or("the sentinel".into(), |other| point.show(other));
        is_no_decay.then(|| {
            Some(seen.finding(id, format!("{meant}, which these words give in the other order")))
        })
    })
}

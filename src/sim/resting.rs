//! What a point holds before anything is written or moves.

use std::time::Duration;

use itertools::Itertools;

use crate::profile::{
    Control, ControlForm, Ending, Length, Nominal, PointId, Profile, Quantity, Range,
};

const VALID_TIME: Duration = Duration::from_secs(600);

const NOMINAL: f64 = 1000.0;

const PERCENTAGE: f64 = 60.0;

/// The level of another party's limit. It is below what the sun gives, so that it shows.
const OTHERS_LIMIT: f64 = 65.0;
/// The widest range of a setpoint that is taken for the size of the plant.
const LARGEST_RATING: f64 = 1e6;
const COUNT: f64 = 25_000.0;

pub fn resting(profile: &Profile, id: PointId) -> f64 {
    let point = &profile[id];
    let lowest_legal = point.ranges.required(None).map_or(0.0, |range| range.nearest(0.0));
    let is_setpoint = profile.displayed_setpoint(id).is_some();
    let may_be_missing = point.format.sentinels && (point.tier.is_none() || is_setpoint);
    let fallback = point.values.keys().next().map_or(lowest_legal, |&first| first as f64);
    let resolution = point.format.resolution();
    let count = COUNT * if resolution > 0.0 { resolution.min(1.0) } else { 1.0 };
    let given = point.sim.value.or(point.default).or_else(|| stand_in(profile, id));
    given.or(point.is_counter.then_some(count)).unwrap_or(if may_be_missing {
        f64::NAN
    } else {
        fallback
    })
}

/// A value for a point that a rule depends on, since 0 or nothing would prove nothing.
fn stand_in(profile: &Profile, id: PointId) -> Option<f64> {
    if profile.device_code.is_some() {
        return None;
    }
    if let Some(value) =
        profile.controls.iter().find_map(|control| in_control(profile, control, id))
    {
        return Some(
            profile[id]
                .nearest_inside(profile[id].ranges.required(None).unwrap_or(Range::ALL), value),
        );
    }
    let nominals = profile.controls.iter().flat_map(|control| &control.effect.nominals);
    let mut bases = profile
        .products
        .iter()
        .map(|product| product.base)
        .chain(nominals.filter_map(|nominal| nominal.point()));
    let mode = profile
        .displayed_control()
        .and_then(|control| control.mode.as_ref())
        .filter(|mode| mode.point == id);
    let rules = profile.present_when.iter().filter(|rule| rule.mode.point == id);
    let mut active = rules.flat_map(|rule| rule.mode.is.clone()).collect_vec();
    active.extend(mode.map(|mode| mode.governs));
    let wanted = match profile[id].edges(None)[..] {
        _ if bases.any(|base| base == id) => NOMINAL,
        _ if profile.products.iter().any(|product| product.percent == id) => PERCENTAGE,
        // Off its one edge, so that a fault which refuses that leaves it to be put back.
        [edge] if profile[id].tier.is_some() => edge + 1.0,
        _ if active.is_empty() => return None,
        _ => {
            let modes = profile[id].values.keys().copied().chain(0..);
            modes.map(|mode| mode as f64).find(|mode| !active.contains(mode))?
        }
    };
    Some(profile[id].ranges.required(None).unwrap_or(Range::ALL).nearest(wanted))
}

/// A value for a point of a control, with which the plant is free and each check has something to see.
fn in_control(profile: &Profile, control: &Control, id: PointId) -> Option<f64> {
    let timeout = control.timeout();
    if let Some(Length::Setting(timer) | Length::Shown(timer)) =
        timeout.map(|timeout| timeout.length)
        && timer.point == id
    {
        return Some(timer.value_near(profile, VALID_TIME, Duration::ZERO));
    }
    if control.is_displayed() {
        return None;
    }
    let at_rest = |id| Some(resting(profile, id));
    let at_level = |level: f64| Some(level * control.per_level_at(profile, id, at_rest)?);
    let is_limit = control.quantity == Quantity::PowerLimit;
    let sizes_it = |form: &&ControlForm| form.nominal == Nominal::Point(id);
    if let Some(form) = control.form_of(id) {
        if is_limit { Some(100.0 * form.per_level(at_rest)?) } else { None }
    } else if let Some(form) = control.forms.iter().find(sizes_it) {
        // A setpoint's range is at most a little wider than the plant is large.
        Some(profile[form.setpoint].ranges.required(None)?.max / form.unit_ratio)
            .filter(|&most| most > 0.0 && profile[id].can_hold(most) && most < LARGEST_RATING)
    } else if let Some(direction) =
        control.forms[0].direction.filter(|direction| direction.point == id)
    {
        Some(direction.stop.unwrap_or(direction.positive))
    } else if let Some(condition) =
        control.effect.requires.iter().find(|condition| condition.point == id)
    {
        condition.is.first().copied()
    } else if control.lowest.as_ref().is_some_and(|lowest| lowest.rivals.contains(&id)) {
        at_level(OTHERS_LIMIT)
    } else if timeout?.fallbacks().any(|fallback| fallback == id) {
        let unchangeable = if is_limit { 10.0 } else { 50.0 };
        at_level(if profile[id].tier.is_some() {
            control.quantity.free_level()?
        } else {
            unchangeable
        })
    } else {
        let ending = *timeout?.endings.iter().find(|&&ending| ending != Ending::Keeps)?;
        timeout?.choice_of(ending).filter(|&(point, _)| point == id).map(|(_, value)| value)
    }
}

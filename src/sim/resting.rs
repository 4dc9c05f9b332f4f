//! What a point holds before anything is written or moves.

use std::time::Duration;

use itertools::Itertools;

use crate::profile::{PointId, Profile, Range};

const VALID_TIME: Duration = Duration::from_secs(600);

const NOMINAL: f64 = 1000.0;

const PERCENTAGE: f64 = 60.0;

const COUNT: f64 = 25_000.0;

pub fn resting(profile: &Profile, id: PointId) -> f64 {
    let point = &profile[id];
    let lowest_legal = point.ranges.required(None).map_or(0.0, |range| range.nearest(0.0));
    let is_setpoint = profile.leased_setpoint(id).is_some();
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
    let lease = profile.lease.as_ref();
    let nominals = profile.controls.iter().flat_map(|control| &control.effect.nominals);
    let setpoints = lease.into_iter().flat_map(|lease| &lease.setpoints);
    let mut bases = (profile.products.iter().map(|product| product.base))
        .chain(nominals.filter_map(|nominal| nominal.point()))
        .chain(setpoints.filter_map(|setpoint| setpoint.percent_of));
    let lease_mode = lease.and_then(|lease| lease.mode.as_ref()).filter(|mode| mode.point == id);
    let rules = profile.present_when.iter().filter(|rule| rule.mode.point == id);
    let mut active = rules.flat_map(|rule| rule.mode.is.clone()).collect_vec();
    active.extend(lease_mode.map(|mode| mode.leased));
    let wanted = match lease.filter(|lease| lease.valid_time == id) {
        Some(lease) => VALID_TIME.div_duration_f64(lease.valid_time_unit).ceil(),
        None if bases.any(|base| base == id) => NOMINAL,
        None if profile.products.iter().any(|product| product.percent == id) => PERCENTAGE,
        // Off its one edge, so that a fault which refuses that leaves it to be put back.
        None if profile[id].tier.is_some()
            && let [edge] = profile[id].edges(None)[..] =>
        {
            edge + 1.0
        }
        None if active.is_empty() => return None,
        None => {
            let modes = profile[id].values.keys().copied().chain(0..);
            modes.map(|mode| mode as f64).find(|mode| !active.contains(mode))?
        }
    };
    Some(profile[id].ranges.required(None).unwrap_or(Range::ALL).nearest(wanted))
}

//! A device that sleeps may read 0 anywhere, and says that it sleeps. One that gives power does neither.

use super::lasting::Law;
use super::laws::{LEAST_POWER, beside};
use super::plausible::{count_of, measured};
use crate::model::observer::each_value::Judgement;
use crate::model::snapshot::Snapshot;
use crate::profile::{Condition, Meter, PointId};

/// The power in watts from which a device is surely at work.
const AT_WORK: f64 = 3.0 * LEAST_POWER;

pub const PRODUCING_VALUES: Law = Law {
    cases: |profile| {
        let of_meter = |meter: &Meter| {
            Vec::from_iter(judged(meter).map(|id| [vec![id], meter.live_points()].concat()))
        };
        profile.physics.meters.iter().flat_map(of_meter).collect()
    },
    judge: |seen, _, id| {
        let meter = seen
            .profile
            .physics
            .meters
            .iter()
            .find(|meter| judged(meter).any(|point| point == id))?;
        match meter.idle_states.iter().find(|idle| idle.point == id) {
            Some(idle) => is_awake(seen, meter, idle),
            None if id == meter.active => has_power(seen, meter),
            None => has_value(seen, meter, id),
        }
    },
    ties_measurements: true,
};

fn judged(meter: &Meter) -> impl Iterator<Item = PointId> {
    let active = meter.voltage.and(meter.current).map(|_| meter.active);
    let values = [meter.rating, meter.frequency, meter.voltage, meter.current, active];
    values.into_iter().flatten().chain(meter.idle_states.iter().map(|idle| idle.point))
}

fn is_awake(seen: &Snapshot, meter: &Meter, idle: &Condition) -> Judgement {
    let (state, power) = (seen.number(idle.point)?, beside(seen, idle.point, meter.active)?);
    let expected = || {
        let label = seen.profile[meter.active].label();
        format!("a state of work, since {label} is {}", seen.show(meter.active))
    };
    (power >= AT_WORK)
        .then(|| idle.is.contains(&state).then(|| seen.finding(idle.point, expected())))
}

fn has_value(seen: &Snapshot, meter: &Meter, id: PointId) -> Judgement {
    let is_rating = meter.rating == Some(id);
    let power =
        if is_rating { measured(seen, meter.active) } else { beside(seen, id, meter.active) }?
            .abs();
    let value = measured(seen, id)?;
    let is_current = meter.current == Some(id);
    // At a high voltage, a small power is less than one count of the current.
    let volts = meter.voltage.and_then(|id| measured(seen, id)).unwrap_or(f64::INFINITY);
    let least =
        if is_current { AT_WORK.max(30.0 * volts * count_of(seen, id).max(0.1)) } else { AT_WORK };
    let is_wrong = value == 0.0 || value < 0.0 && meter.voltage == Some(id);
    let expected = || {
        format!(
            "more than 0, since {} is {}",
            seen.profile[meter.active].label(),
            seen.show(meter.active)
        )
    };
    (power >= least).then(|| is_wrong.then(|| seen.finding(id, expected())))
}

fn has_power(seen: &Snapshot, meter: &Meter) -> Judgement {
    let value = |id: Option<PointId>| beside(seen, meter.active, id?);
    let (voltage, current) = meter.voltage.zip(meter.current)?;
    let flowing = (value(meter.voltage)? * value(meter.current)?).abs();
    // The current may be all reactive.
    let is_wrong =
        value(Some(meter.active))? == 0.0 && value(meter.reactive)?.abs() < flowing / 2.0;
    let expected = || format!("some power, with {} and {}", seen.show(voltage), seen.show(current));
    (flowing >= AT_WORK.max(10.0 * count_of(seen, meter.active)))
        .then(|| is_wrong.then(|| seen.finding(meter.active, expected())))
}

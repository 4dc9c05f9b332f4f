//! How the values of one moment fit together. A value that an earlier law names is left out of the later.

use itertools::Itertools;

use super::lasting::Law;
use super::plausible::{count_of, is_implausible, is_percent, measured, plausible};
use crate::model::observer::each_value::Judgement;
use crate::model::snapshot::Snapshot;
use crate::profile::{Battery, Measure, Meter, PointId, Presence, Total, prefix_of};

/// How far values may miss a law, as a share. Harmonics, unbalance and the time between two samples
/// account for so much.
const SLACK: f64 = 0.15;
/// The power in watts below which a meter's values are mostly noise.
pub const LEAST_POWER: f64 = 300.0;
const LEAST_COUNTS: f64 = 20.0;

pub const PLAUSIBLE: Law = Law {
    cases: |profile| {
        let is_bounded = |measure| !matches!(measure, Measure::None | Measure::Current);
        let bounded = profile.ids_where(|point| is_bounded(point.measures));
        bounded.into_iter().map(|id| vec![id]).collect()
    },
    judge: |seen, _, id| plausible(seen, id),
    ties_measurements: false,
};

pub const PLAUSIBLE_SETTINGS: Law = Law {
    cases: |profile| profile.physics.settings.iter().map(|&(id, _)| vec![id]).collect(),
    judge: |seen, number, id| {
        let &(_, usual) = seen.profile.physics.settings.get(number)?;
        // A setting that was never made often reads 0.
        let value = seen.specified_number(id).and(seen.scaled(id)).filter(|&value| value != 0.0)?;
        Some(
            (!usual.loosened().contains(value))
                .then(|| seen.finding(id, usual.show(&seen.profile[id].unit))),
        )
    },
    ties_measurements: false,
};

pub const TOTALS: Law = Law {
    cases: |profile| {
        let points = |rule: &Total| [&[rule.total][..], &rule.parts].concat();
        profile.physics.totals.iter().map(points).collect()
    },
    judge: |seen, number, _| total(seen, seen.profile.physics.totals.get(number)?),
    ties_measurements: true,
};

pub const POWER_TRIANGLE: Law = Law {
    cases: |profile| profile.physics.meters.iter().map(Meter::live_points).collect(),
    judge: |seen, number, _| triangle(seen, seen.profile.physics.meters.get(number)?),
    ties_measurements: true,
};

pub const CHARGE: Law = Law {
    cases: |profile| {
        let points =
            |rule: &Battery| [rule.stored, rule.capacity].into_iter().chain(rule.charge).collect();
        profile.physics.batteries.iter().map(points).collect()
    },
    judge: |seen, number, _| charge(seen, seen.profile.physics.batteries.get(number)?),
    ties_measurements: true,
};

/// The value of a point, if it is of about the same moment as that of `first`.
pub(super) fn beside(seen: &Snapshot, first: PointId, id: PointId) -> Option<f64> {
    let is_recent = seen.exchange(first)?.abs_diff(seen.exchange(id)?) <= 1;
    if is_recent && !is_implausible(seen, id) { measured(seen, id) } else { None }
}

fn about(seen: &Snapshot, id: PointId, amount: f64) -> String {
    let point = &seen.profile[id];
    let value = amount / prefix_of(&point.unit);
    let digits = 10f64.powf((2.0 - value.abs().log10().floor()).clamp(0.0, 3.0));
    format!("about {}", point.show((value * digits).round() / digits))
}

fn total(seen: &Snapshot, rule: &Total) -> Judgement {
    let value = |id| beside(seen, rule.total, id);
    let total = value(rule.total)?;
    // Those past the count of a repeating block are never read.
    let is_there =
        |id: &&PointId| seen.edition.presence(&seen.profile[**id]) != Presence::Unspecified;
    let ids = Vec::from_iter(rule.parts.iter().filter(is_there).copied());
    let parts: Vec<f64> = ids.iter().map(|&id| value(id)).collect::<Option<_>>()?;
    let sum: f64 = parts.iter().sum();
    let size: f64 = parts.iter().map(|part| part.abs()).sum();
    let rounding: f64 = ids.iter().chain([&rule.total]).map(|&id| count_of(seen, id)).sum();
    let least = if seen.profile[rule.total].measures == Measure::Power { LEAST_POWER } else { 2.0 };
    // A meter on three wires has no values for single phases.
    if size == 0.0 || size.max(total.abs()) < least {
        return None;
    }
    Some(((total - sum).abs() > size.max(total.abs()) * SLACK + rounding).then(|| {
        let addresses = ids.iter().map(|&id| seen.profile[id].span.address).join(", ");
        seen.finding(
            rule.total,
            format!("{}, the sum of {addresses}", about(seen, rule.total, sum)),
        )
    }))
}

fn triangle(seen: &Snapshot, meter: &Meter) -> Judgement {
    let is_named = |id| {
        let mut rules = seen.profile.physics.totals.iter().filter(|rule| rule.total == id);
        rules.any(|rule| total(seen, rule).flatten().is_some())
    };
    let value = |id: Option<PointId>| {
        if id.is_some_and(is_named) { None } else { beside(seen, meter.active, id?) }
    };
    let active = value(Some(meter.active))?.abs();
    let reactive = value(meter.reactive);
    // A value that a device does not have often reads 0.
    let apparent = value(meter.apparent).map(f64::abs).filter(|&apparent| apparent > 0.0);
    let ids = [Some(meter.active), meter.reactive, meter.apparent];
    let count = ids.into_iter().flatten().map(|id| count_of(seen, id)).fold(0.0, f64::max);
    if active < LEAST_POWER.max(count * LEAST_COUNTS) {
        return None;
    }
    let least = active.hypot(reactive.unwrap_or(0.0));
    let mut judged = false;
    if let Some((id, apparent)) = meter.apparent.zip(apparent) {
        // Phases that flow against each other add to the apparent power, and not to the others.
        let most = least * if meter.current.is_some() { 2.0 } else { 8.0 };
        if apparent < least * (1.0 - SLACK) || reactive.is_some() && apparent > most {
            let expected = about(seen, id, least) + ", as the active and reactive power give";
            return Some(Some(seen.finding(id, expected)));
        }
        judged = true;
    }
    let whole = apparent.or(reactive.map(|_| least));
    if let Some(((id, factor), whole)) =
        meter.power_factor.zip(value(meter.power_factor)).zip(whole)
    {
        let unity = if is_percent(&seen.profile[id]) { 100.0 } else { 1.0 };
        // It may be that of the fundamental alone.
        let most = if reactive.is_some() { active / least } else { 1.0 };
        let sound = active / whole - SLACK..=most + SLACK;
        if factor != 0.0 && !sound.contains(&(factor.abs() / unity)) {
            let expected =
                about(seen, id, active / whole * unity) + ", the active over the apparent power";
            return Some(Some(seen.finding(id, expected)));
        }
        judged |= factor != 0.0;
    }
    let current = value(meter.current).filter(|&amperes| amperes != 0.0);
    if let Some(((id, volts), amperes)) =
        meter.voltage.zip(value(meter.voltage)).zip(current).filter(|((_, volts), _)| *volts > 0.0)
    {
        // Below an ampere, a meter is not exact.
        let phases = whole.unwrap_or(active) / (volts * amperes.abs().max(1.0));
        if phases > 6.0 || whole.is_some() && phases < 0.45 && amperes.abs() > 1.0 {
            let power = seen.show(meter.active);
            let expected = format!("a voltage that gives the power of {power} with the current");
            let current = meter.current.map(|id| seen.show(id)).unwrap_or_default();
            return Some(Some(seen.finding(id, expected).adding(&format!(" at {current}"))));
        }
        judged = true;
    }
    judged.then_some(None)
}

fn charge(seen: &Snapshot, battery: &Battery) -> Judgement {
    let value = |id| beside(seen, battery.stored, id);
    let stored = value(battery.stored)?;
    let capacity = value(battery.capacity).filter(|&capacity| capacity > 0.0)?;
    let share = stored / capacity;
    // An old battery holds less than its rating, and some of it is kept in reserve.
    let expected = match battery.charge.and_then(value).map(|percent| percent / 100.0) {
        Some(charge) if !(charge * 0.6 - SLACK..=charge + SLACK).contains(&share) => {
            about(seen, battery.stored, capacity * charge)
                + ", the capacity times the state of charge"
        }
        _ if !(0.0..=1.0 + SLACK).contains(&share) => {
            format!("at most the capacity, {}", seen.show(battery.capacity))
        }
        _ => return Some(None),
    };
    Some(Some(seen.finding(battery.stored, expected)))
}

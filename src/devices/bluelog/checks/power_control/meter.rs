//! The meter's values fit together.

use std::time::Duration;

use crate::checks::Check;
use crate::checks::physics::of_a_law;
use crate::model::Snapshot;
use crate::model::observer::Judgement;
use crate::model::observer::physics::Law;
use crate::probe::{SkipCause, Stop};
use crate::profile::{PointId, Profile};

const ACTIVE_POWER: u16 = 90;
const POWER_FACTOR: u16 = 92;
const REACTIVE_POWER: u16 = 94;
const APPARENT_POWER: u16 = 96;
/// The apparent power in VA below which a meter's values are mostly noise.
const LEAST_APPARENT_POWER: f64 = 1000.0;
/// How far a meter's values may miss each other, as a share. Harmonics and unbalance add to the
/// apparent power.
const METER_SLACK: f64 = 0.1;

const APPARENT: Law = Law {
    cases: |profile| case_of(profile, APPARENT_POWER),
    judge: |seen, _, id| {
        judge(seen, id, |[p, q, s]| {
            ((p.hypot(q) - s.abs()).abs() > s.abs() * METER_SLACK).then(|| p.hypot(q).round())
        })
    },
    ties_measurements: true,
};

const FACTOR: Law = Law {
    cases: |profile| case_of(profile, POWER_FACTOR),
    judge: |seen, _, id| {
        judge(seen, id, |[p, q, factor]| {
            let expected = (p.abs() / p.hypot(q)).copysign(q);
            let has_wrong_sign = q.abs() > p.abs() * METER_SLACK && factor * q < 0.0;
            ((factor.abs() - expected.abs()).abs() > METER_SLACK || has_wrong_sign)
                .then(|| (expected * 1000.0).round() / 1000.0)
        })
    },
    ties_measurements: true,
};

pub fn checks(profile: &Profile, _: Duration) -> Vec<Check> {
    let apparent = "The apparent power fits the active and the reactive power.";
    let factor = "The power factor is the active power divided by the apparent power. It has the sign of the reactive power.";
    let check = |(name, requirement, law)| {
        let unseen = Stop::skip(
            SkipCause::TooLittlePower,
            "the meter gives no value, or too little power flows to judge it",
        );
        of_a_law(profile.check_id(name), requirement, &profile.cite("read values"), law, unseen)
    };
    [("apparent-power", apparent, APPARENT), ("measured-power-factor", factor, FACTOR)]
        .map(check)
        .into()
}

fn case_of(profile: &Profile, judged: u16) -> Vec<Vec<PointId>> {
    let points =
        [judged, ACTIVE_POWER, REACTIVE_POWER].into_iter().map(|address| profile.holding(address));
    Vec::from_iter(points.collect::<Option<_>>())
}

/// Judges one value of the meter against P and Q. `misfit` takes P, Q and the judged value, all
/// from one reply, and gives what it should have been.
fn judge(seen: &Snapshot, id: PointId, misfit: fn([f64; 3]) -> Option<f64>) -> Judgement {
    let beside = |address| {
        let other = seen
            .profile
            .holding(address)
            .filter(|&other| seen.exchange(other) == seen.exchange(id));
        seen.number(other?)
    };
    let [p, q, value] = [beside(ACTIVE_POWER)?, beside(REACTIVE_POWER)?, seen.number(id)?];
    let finding = |expected| seen.finding(id, format!("about {}", seen.profile[id].show(expected)));
    (p.hypot(q) >= LEAST_APPARENT_POWER).then(|| misfit([p, q, value]).map(finding))
}

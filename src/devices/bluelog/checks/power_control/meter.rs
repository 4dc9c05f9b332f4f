//! The meter's values fit together.

use std::time::Duration;

use super::points;
use crate::checks::Check;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe, SkipCause, Stop};
use crate::profile::Profile;

/// The apparent power in VA below which a meter's values are mostly noise.
const LEAST_APPARENT_POWER: f64 = 1000.0;
/// How far a meter's values may miss each other, as a share. Harmonics and unbalance add to the
/// apparent power.
const METER_SLACK: f64 = 0.1;

pub fn checks(profile: &Profile, _: Duration) -> Vec<Check> {
    let source = profile.cite("read values");
    let apparent = "The apparent power fits the active and the reactive power.";
    let factor = "The power factor is the active power divided by the apparent power. It has the sign of the reactive power.";
    vec![
        Check::must(profile.check_id("apparent-power"), apparent, &source, apparent_power)
            .only_should(),
        Check::must(profile.check_id("measured-power-factor"), factor, &source, power_factor)
            .only_should(),
    ]
}

async fn apparent_power(probe: &mut Probe) -> Judged {
    plausible(probe, 96, |[p, q, s]| {
        ((p.hypot(q) - s.abs()).abs() > s.abs() * METER_SLACK).then(|| p.hypot(q).round())
    })
    .await
}

async fn power_factor(probe: &mut Probe) -> Judged {
    plausible(probe, 92, |[p, q, factor]| {
        let expected = (p.abs() / p.hypot(q)).copysign(q);
        let has_wrong_sign = q.abs() > p.abs() * METER_SLACK && factor * q < 0.0;
        ((factor.abs() - expected.abs()).abs() > METER_SLACK || has_wrong_sign)
            .then(|| (expected * 1000.0).round() / 1000.0)
    })
    .await
}

/// Judges one value of the meter against P and Q. `misfit` takes P, Q and the judged value, all
/// from one reply, and gives what it should have been.
async fn plausible(
    probe: &mut Probe,
    address: u16,
    misfit: impl Fn([f64; 3]) -> Option<f64>,
) -> Judged {
    let ids = points(probe, [90, 94, address])?;
    let judge = |snapshot: &Snapshot| {
        let [p, q, value] =
            ids.map(|id| snapshot.number(id).ok_or_else(|| Stop::lacking(snapshot, id)));
        let p = p?;
        let q = q?;
        let value = value?;
        if p.hypot(q) < LEAST_APPARENT_POWER {
            Err(Stop::skip(SkipCause::TooLittlePower, "too little power flows to judge the meter"))
        } else {
            Ok(misfit([p, q, value]))
        }
    };
    let last = probe.watch(&ids, |snapshot| !matches!(judge(snapshot), Ok(Some(_)))).await?;
    Ok(probe.report(judge(&last)?.map(|expected| {
        last.finding(ids[2], format!("about {}", probe.profile[ids[2]].show(expected)))
    })))
}

//! A point that must keep rising.

use std::time::Duration;

use crate::checks::check::{Check, Medium};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Heartbeat, Presence, Profile};

/// The least time that a heartbeat is watched for. A sped-up simulator may still take its timestamp
/// from the wall clock.
const LEAST_WAIT: Duration = Duration::from_millis(2500);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |rule: &Heartbeat| {
        let point = &profile[rule.point];
        let rule = rule.clone();
        let id = profile.check_id(&rule.check);
        let requirement = format!("{} moves forward.", point.label());
        let body = async move |probe: &mut Probe| rises(probe, &rule).await;
        let check = Check::must(id, requirement, profile.cite(&point.section), body);
        check.on(Medium::Live).taking(Duration::from_secs(1))
    };
    profile.heartbeats.iter().map(check).collect()
}

async fn rises(probe: &mut Probe, rule: &Heartbeat) -> Judged {
    let id = rule.point;
    let first = probe.snapshot(&[id]).await?;
    if first.bytes(id).is_none()
        || probe.presence(id) != Presence::Required && first.specified(id).is_none()
    {
        return Err(Stop::lacking(&first, id));
    }
    let within = rule.within.max(probe.clock().to_device(LEAST_WAIT));
    let mut previous = first.number(id);
    loop {
        probe.clock().sleep(rule.within / 30).await;
        let snapshot = probe.snapshot(&[id]).await?;
        let now = snapshot.number(id);
        if previous.zip(now).is_some_and(|(previous, now)| now > previous) {
            return Ok(Outcome::done());
        }
        if snapshot.at.start > first.at.end + within {
            let expected = format!("more than {} within {} s", first.show(id), within.as_secs());
            return Ok(probe.report([snapshot.finding(id, expected).shown_by(first.exchange(id))]));
        }
        previous = now;
    }
}

//! The digital outputs and their 60 s lease, seen through one that is wired to an input.

use std::time::Duration;

use super::wire::{LEASE, Wire};
use crate::checks::Check;
use crate::model::{Expectation, Finding, LeaseModel};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Profile, Settings};

const POLLS: u32 = 12;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let written = Vec::from_iter(Wire::all(profile, settings).first().map(|wire| wire.output));

    let id = |name| profile.check_id(name);
    let source = profile.cite("digital output");
    let takes = |time| if written.is_empty() { Duration::ZERO } else { time };
    let timed = |name, requirement, renewed_after| {
        Check::must(id(name), requirement, &source, async move |probe| {
            twice(probe, async |probe| lease(probe, renewed_after).await).await
        })
        .taking(takes(LEASE + renewed_after.unwrap_or_default()))
    };
    [
        Check::must(
            id("output-off"),
            "Writing 0 switches an output off.",
            &source,
            async |probe| twice(probe, switches_off).await,
        ),
        timed(
            "output-expiry",
            "An output switches off 60 s after the last write, and no sooner.",
            None,
        ),
        timed(
            "output-renewal",
            "Writing 1 again keeps an output on for another 60 s.",
            Some(LEASE / 2),
        ),
    ]
    .map(|check| check.writing(profile, &written))
    .into()
}

/// A finding counts once it has happened again.
async fn twice(
    probe: &mut Probe,
    script: impl AsyncFn(&mut Probe) -> Result<Option<Finding>, Stop>,
) -> Judged {
    let Some(first) = script(probe).await? else { return Ok(Outcome::done()) };
    script(probe).await?.map(|again| probe.report([again])).ok_or(Stop::not_again(&first))
}

async fn switches_off(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    let wire = Wire::named(probe)?[0];
    let on = wire.switch_on(probe).await?;
    let off = wire.write(probe, 0.0).await?;
    let stuck = wire.becomes(probe, false).await?;
    Ok(stuck.map(|read| {
        Finding::new("off", "still on").at(&probe.profile[wire.output]).shown_by([
            on.exchange,
            off.exchange,
            read.exchange,
        ])
    }))
}

/// Polls all the way, under the same model as a leased setpoint.
async fn lease(
    probe: &mut Probe,
    renewed_after: Option<Duration>,
) -> Result<Option<Finding>, Stop> {
    let wire = Wire::named(probe)?[0];
    let mut write = wire.switch_on(probe).await?;
    let mut model = LeaseModel::new(probe.tolerance, LEASE);
    let first = write.clone();
    if let Some(gap) = renewed_after {
        probe.link.clock.sleep_until(write.at.end + gap).await;
        write = wire.write(probe, 1.0).await?;
    }
    model.write_setpoint(write.at);
    let must_hold_until =
        renewed_after.map_or(write.at.end + LEASE / 2, |_| first.at.end + LEASE + probe.tolerance);
    let mut held_long_enough = false;
    loop {
        probe.link.clock.sleep(LEASE / POLLS / 2).await;
        let (active, read) = wire.look(probe).await?;
        let expectation = model.expectation(read.at);
        if model.read(read.at, active).is_err() {
            let [expected, actual] = [!active, active].map(|on| if on { "on" } else { "off" });
            let actual = format!(
                "{actual}, {} s after the last write",
                read.at.start.saturating_sub(write.at.end).as_secs()
            );
            return Ok(Some(
                wire.finding(probe, expected, actual).may_lapse(model.lapse_window()).shown_by([
                    first.exchange,
                    write.exchange,
                    read.exchange,
                ]),
            ));
        }
        held_long_enough |= expectation == Expectation::InForce && read.at.start > must_hold_until;
        match expectation {
            _ if held_long_enough
                && (renewed_after.is_some() || expectation == Expectation::Gone) =>
            {
                return Ok(None);
            }
            Expectation::Gone => {
                return Err(Stop::inconclusive(
                    "the reads came too late to be judged; the tolerance is too wide, or the link is too slow",
                ));
            }
            _ => {}
        }
    }
}

//! The digital outputs and their 60 s timeout, seen through one that is wired to an input.

use std::iter::{once, repeat_n};
use std::time::Duration;

use async_trait::async_trait;

use super::output_timer::timers_of;
use super::wire::{TIMEOUT, Wire};
use crate::checks::Check;
use crate::checks::property::{ATTEMPTS, Failure, Played, Property, confirmed_failure};
use crate::checks::timers::polls;
use crate::model::{Finding, Operation};
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{Profile, Settings};

/// The time between two reads of the input.
const POLL: Duration = Duration::from_millis(2500);

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let written = Vec::from_iter(Wire::all(profile, settings).first().map(|wire| wire.output));

    let id = |name| profile.check_id(name);
    let source = profile.cite("digital output");
    let takes = |time| if written.is_empty() { Duration::ZERO } else { time };
    let timed = |name, requirement, renewed_after| {
        Check::must(id(name), requirement, &source, async move |probe| {
            displayed(probe, renewed_after).await
        })
        .taking(takes(TIMEOUT + renewed_after.unwrap_or_default()))
    };
    [
        Check::must(id("output-off"), "Writing 0 switches an output off.", &source, switches_off),
        timed(
            "output-expiry",
            "An output switches off 60 s after the last write, and no sooner.",
            None,
        ),
        timed(
            "output-renewal",
            "Writing 1 again keeps an output on for another 60 s.",
            Some(TIMEOUT / 2),
        ),
    ]
    .map(|check| check.writing(profile, &written))
    .into()
}

async fn switches_off(probe: &mut Probe) -> Judged {
    let mut property = SwitchesOff(Wire::named(probe)?[0]);
    let failure = confirmed_failure(probe, &mut property, &mut once(Vec::new())).await?;
    Ok(probe.report(failure.map(|failure| *failure.finding)))
}

/// The rule that 0 switches an output off. It has one fixed script, so it takes no operations.
struct SwitchesOff(Wire);

#[async_trait(?Send)]
impl Property for SwitchesOff {
    type Symptom = ();

    async fn play(&mut self, probe: &mut Probe, _: &[Operation]) -> Result<Played<()>, Stop> {
        let wire = self.0;
        let on = wire.switch_on(probe).await?;
        let off = wire.write(probe, 0.0).await?;
        let Some(read) = wire.becomes(probe, false).await? else { return Ok(Played::Held) };
        let finding = Finding::new("off", "still on").at(&probe.profile[wire.output]);
        Ok(Played::Broken(Failure::new(
            (),
            [],
            finding.shown_by([on.exchange, off.exchange, read.exchange]),
        )))
    }
}

/// Polls until the output has to be off. After a renewal, it polls until the first 60 s have surely passed.
async fn displayed(probe: &mut Probe, renewed_after: Option<Duration>) -> Judged {
    let wire = Wire::named(probe)?[0];
    wire.switch_on(probe).await?;
    // The script's first write has to start the time, and not renew it.
    wire.write(probe, 0.0).await?;
    let on = Operation::Setpoint { value: 1.0 };
    let mut script = vec![on.clone()];
    script.extend(renewed_after.into_iter().flat_map(|gap| [Operation::wait(gap), on.clone()]));
    let rest = TIMEOUT + probe.tolerance - renewed_after.unwrap_or_default();
    script.push(Operation::Read);
    script.extend(polls(rest.div_duration_f64(POLL) as usize + 1, POLL));
    let mut property = timers_of(probe, &[wire]);
    property.least_hold = if renewed_after.is_some() { rest } else { TIMEOUT / 2 };
    let script = property.side_by_side(&vec![(0, script)]);
    let failure = confirmed_failure(probe, &mut property, &mut repeat_n(script, ATTEMPTS)).await?;
    Ok(probe.report(failure.map(|failure| *failure.finding)))
}

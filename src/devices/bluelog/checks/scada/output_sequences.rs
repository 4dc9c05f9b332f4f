//! Generated sequences for the wired outputs, side by side.

use std::time::Duration;

use super::output_timer::timers_of;
use super::wire::Wire;
use crate::checks::Check;
use crate::checks::property::Runner;
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{Profile, Settings};

const PLANNED_TIME: Duration = Duration::from_secs(240);

pub fn check(profile: &Profile, settings: &Settings) -> Check {
    let outputs = Vec::from_iter(Wire::all(profile, settings).iter().map(|wire| wire.output));
    let requirement = "After any sequence of writes and waits, each output is on exactly until 60 s after its own last write.";
    Check::must(
        profile.check_id("output-sequences"),
        requirement,
        profile.cite("digital output"),
        run,
    )
    .replayed_by(async |probe, operations| {
        let wires = working_wires(probe).await?;
        timers_of(probe, &wires).replay(probe, operations).await
    })
    .writing(profile, &outputs)
    .generating()
    .taking(if outputs.is_empty() { Duration::ZERO } else { PLANNED_TIME * 3 / 4 })
}

async fn run(probe: &mut Probe) -> Judged {
    let mut runner = Runner::start(probe)?;
    let wires = working_wires(probe).await?;
    let mut property = timers_of(probe, &wires);
    let all = Vec::from_iter(0..wires.len());
    let sequences = property.planned(probe.site.generation, &all, PLANNED_TIME);
    runner.run(probe, &mut property, &mut sequences.into_iter()).await?;
    runner.outcome(property.coverage(&all))
}

/// The wires that the user has named, once each input has been seen to follow its output.
async fn working_wires(probe: &mut Probe) -> Result<Vec<Wire>, Stop> {
    let wires = Wire::named(probe)?;
    for wire in &wires {
        if probe.is_blamed(wire.output) {
            return Err(Stop::failed_elsewhere("the output has failed another check"));
        }
        wire.switch_on(probe).await?;
        wire.write(probe, 0.0).await?;
    }
    Ok(wires)
}

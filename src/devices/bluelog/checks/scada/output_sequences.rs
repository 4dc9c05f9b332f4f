//! Generated sequences for the wired outputs, side by side.

use std::time::Duration;

use async_trait::async_trait;

use super::wire::{LEASE, Wire};
use crate::checks::Check;
use crate::checks::timers::{Alphabet, Lanes, Look, Timed, replay};
use crate::model::{Operation, TimerRules};
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{PointId, Profile, Settings};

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
        let outputs = working_outputs(probe).await?;
        replay(probe, outputs, operations).await
    })
    .writing(profile, &outputs)
    .generating()
    .taking(if outputs.is_empty() { Duration::ZERO } else { PLANNED_TIME * 3 / 4 })
}

async fn run(probe: &mut Probe) -> Judged {
    probe.site.generation.require_some()?;
    let outputs = working_outputs(probe).await?;
    let all = Vec::from_iter(0..outputs.len());
    let mut lanes = Lanes::new(probe, outputs)?;
    lanes.play_planned(probe, &all, PLANNED_TIME).await?;
    lanes.outcome(&all)
}

async fn working_outputs(probe: &mut Probe) -> Result<Vec<Box<dyn Timed>>, Stop> {
    let rules = TimerRules {
        period: LEASE,
        unit: LEASE,
        tolerance: probe.tolerance,
        same_time_restarts: false,
        has_countdown: false,
    };
    let alphabet =
        Alphabet { rules, times: Vec::new(), levels: vec![1.0], has_watchdog: false, long: None };
    let mut outputs: Vec<Box<dyn Timed>> = Vec::new();
    for (lane, wire) in Wire::named(probe)?.into_iter().enumerate() {
        if probe.is_blamed(wire.output) {
            return Err(Stop::failed_elsewhere("the output has failed another check"));
        }
        wire.switch_on(probe).await?;
        wire.write(probe, 0.0).await?;
        outputs.push(Box::new(Output { wire, lane, alphabet: alphabet.clone() }));
    }
    Ok(outputs)
}

struct Output {
    wire: Wire,
    lane: usize,
    alphabet: Alphabet,
}

#[async_trait(?Send)]
impl Timed for Output {
    fn point(&self) -> PointId {
        self.wire.output
    }

    fn lane(&self) -> usize {
        self.lane
    }

    fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    fn stop(&self, probe: &Probe) -> Operation {
        Operation::Write { address: probe.profile[self.wire.output].span.address, value: 0.0 }
    }

    async fn write(
        &self,
        probe: &mut Probe,
        operation: &Operation,
        _: Duration,
    ) -> Result<Vec<usize>, Stop> {
        Ok(vec![
            self.wire
                .write(probe, f64::from(matches!(operation, Operation::Setpoint { .. })))
                .await?
                .exchange,
        ])
    }

    async fn look(&self, probe: &mut Probe) -> Result<Look, Stop> {
        let (is_in_force, read) = self.wire.look(probe).await?;
        let finding = self
            .wire
            .finding(probe, "", if is_in_force { "on" } else { "off" }.into())
            .shown_by([read.exchange]);
        Ok(Look { at: read.at, is_in_force, finding, countdown: None })
    }
}

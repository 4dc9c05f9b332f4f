//! The digital outputs and their 60 s lease, seen through one that is wired to an input.

use std::time::Duration;

use crate::checks::Check;
use crate::devices::bluelog::checks::points;
use crate::link::Call;
use crate::model::{Answer, Expectation, Finding, LeaseModel};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_unreadable};
use crate::profile::{PointId, Presence, Profile, Settings};
use crate::safety::ReadBack;
use crate::wire::{Span, Table};

const FIRST_OUTPUT: u16 = 30000;
const FIRST_INPUT: u16 = 40000;
const INPUT_UNIT: u8 = 99;
const LEASE: Duration = Duration::from_secs(60);
const POLLS: u32 = 12;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let written = Vec::from_iter(
        settings
            .pair("output-wire")
            .and_then(|(output, _)| profile.holding(FIRST_OUTPUT + output - 1)),
    );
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
    if script(probe).await?.is_none() {
        return Ok(Outcome::done());
    }
    script(probe).await?.map(|finding| probe.report([finding])).ok_or(Stop::inconclusive(
        "it went wrong once, and not again; another client may be writing",
    ))
}

struct Wire {
    output: PointId,
    input: Span,
}

impl Wire {
    /// Switches the output on, which is the control: the input has to follow.
    async fn switch_on(probe: &mut Probe) -> Result<(Self, Call), Stop> {
        let wire = probe.site.settings.pair("output-wire");
        let (output, input) = wire.ok_or(Stop::skip("an output cannot be read; wire one to an input, and name them with --set output-wire=1:1"))?;
        let wire = Self {
            output: points(probe, [FIRST_OUTPUT + output - 1])?[0],
            input: Span::new(Table::Holding, FIRST_INPUT + input - 1, 1),
        };
        probe.require_version(probe.profile[wire.output].from, "the digital output")?;
        let is_ours = probe.journalled(probe.profile[wire.output].span).is_some();
        if !is_ours && wire.look(probe).await?.0 {
            return Err(Stop::inconclusive(
                "the wired input is active already: another client holds the output, or the wire is inverted",
            ));
        }
        journal_unreadable(
            probe,
            wire.output,
            0.0,
            ReadBack::At {
                unit: INPUT_UNIT,
                span: wire.input,
                lapses_after_seconds: LEASE.as_secs() as u16,
            },
        )
        .await?;
        let write = wire.write(probe, 1.0).await?;
        match wire.becomes(probe, true).await? {
            None => Ok((wire, write)),
            Some(_) => Err(Stop::inconclusive(
                "the input does not follow the output; check the wire, and that the output is assigned to SCADA",
            )),
        }
    }

    async fn write(&self, probe: &mut Probe, value: f64) -> Result<Call, Stop> {
        let call = probe.write(self.output, value).await?;
        match call.answer {
            Answer::Written => Ok(call),
            other if probe.presence(self.output) == Presence::Unknown => Err(Stop::skip(format!(
                "a write gets {other}, and {}",
                probe.profile.gate_is_unknown()
            ))),
            other => Err(Stop::inconclusive(format!(
                "a write of {value} gets {other}; the output must be assigned to SCADA"
            ))),
        }
    }

    async fn look(&self, probe: &mut Probe) -> Result<(bool, Call), Stop> {
        let call = probe.link.read(INPUT_UNIT, self.input).await?;
        match call.answer.data() {
            Some(&[0, state @ (0 | 1)]) => Ok((state == 1, call)),
            _ => Err(Stop::inconclusive(format!(
                "the wired input, {} on unit {INPUT_UNIT}, is not available",
                self.input
            ))),
        }
    }

    /// The last read, if it does not within the tolerance.
    async fn becomes(&self, probe: &mut Probe, wanted: bool) -> Result<Option<Call>, Stop> {
        let deadline = probe.link.clock.now() + probe.tolerance;
        loop {
            let (active, call) = self.look(probe).await?;
            if active == wanted || call.at.start > deadline {
                return Ok((active != wanted).then_some(call));
            }
            probe.pause_between_polls().await;
        }
    }
}

async fn switches_off(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    let (wire, on) = Wire::switch_on(probe).await?;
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
    let (wire, mut write) = Wire::switch_on(probe).await?;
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
            let output = &probe.profile[wire.output];
            let input = crate::profile::Point {
                name: "the wired input".into(),
                span: wire.input,
                ..output.clone()
            };
            return Ok(Some(
                Finding::new(expected, actual)
                    .at(output)
                    .watching(input)
                    .may_lapse(model.lapse_window())
                    .shown_by([first.exchange, write.exchange, read.exchange]),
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
                    "the reads missed their window; the tolerance is too wide, or the link too slow",
                ));
            }
            _ => {}
        }
    }
}

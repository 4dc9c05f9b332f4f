//! A digital output that is wired to an input. The output itself cannot be read.

use std::time::Duration;

use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Probe, Skip, Stop, journal_unreadable};
use crate::profile::{Point, PointId, Presence, Profile, Settings};
use crate::safety::ReadBack;
use crate::wire::{Span, Table};

const FIRST_OUTPUT: u16 = 30000;
const FIRST_INPUT: u16 = 40000;
const INPUT_UNIT: u8 = 99;
pub const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Wire {
    pub output: PointId,
    input: Span,
}

impl Wire {
    /// The wires that the user has named, each output and each input once.
    pub fn all(profile: &Profile, settings: &Settings) -> Vec<Self> {
        let mut wires: Vec<Self> = Vec::new();
        for (output, input) in settings.pairs("output-wire") {
            let input = Span::new(Table::Holding, FIRST_INPUT + input - 1, 1);
            let wire =
                profile.holding(FIRST_OUTPUT + output - 1).map(|output| Self { output, input });
            wires.extend(wire.filter(|new| {
                wires.iter().all(|old| old.output != new.output && old.input != new.input)
            }));
        }
        wires
    }

    /// The wires that the user has named. It is a skip if there is none.
    pub fn named(probe: &Probe) -> Result<Vec<Self>, Stop> {
        let wires =
            Some(Self::all(&probe.profile, &probe.site.settings)).filter(|wires| !wires.is_empty());
        wires.ok_or(Stop::not_shown("an output cannot be read; wire one to an input, and name them with --set output-wire=1:1"))
    }

    /// What the input read, as a finding on the output.
    pub fn finding(&self, probe: &Probe, expected: &str, actual: String) -> Finding {
        let output = &probe.profile[self.output];
        Finding::new(expected, actual).at(output).watching(Point {
            name: "the wired input".into(),
            span: self.input,
            ..output.clone()
        })
    }

    /// Switches the output on, which is the control: the input has to follow.
    pub async fn switch_on(self, probe: &mut Probe) -> Result<Call, Stop> {
        probe.require_version(probe.profile[self.output].from, "the digital output")?;
        let is_ours = probe.journalled(probe.profile[self.output].span).is_some();
        if !is_ours && self.look(probe).await?.0 {
            return Err(Stop::inconclusive(
                "the wired input is active already: another client holds the output, or the wire is inverted",
            ));
        }
        journal_unreadable(
            probe,
            self.output,
            0.0,
            ReadBack::At {
                unit: INPUT_UNIT,
                span: self.input,
                lapses_after_seconds: TIMEOUT.as_secs() as u16,
            },
        )
        .await?;
        let write = self.write(probe, 1.0).await?;
        match self.becomes(probe, true).await? {
            None => Ok(write),
            Some(_) => Err(Stop::inconclusive(
                "the input does not follow the output; check the wire, and that the output is assigned to SCADA",
            )),
        }
    }

    pub async fn write(&self, probe: &mut Probe, value: f64) -> Result<Call, Stop> {
        let call = probe.write(self.output, value).await?;
        match call.answer {
            Answer::Written => Ok(call),
            other if probe.presence(self.output) == Presence::Unknown => {
                Err(Skip::version_unknown(&probe.profile, format!("a write gets {other}")).into())
            }
            other => Err(Stop::inconclusive(format!(
                "a write of {value} gets {other}; the output must be assigned to SCADA"
            ))),
        }
    }

    pub async fn look(&self, probe: &mut Probe) -> Result<(bool, Call), Stop> {
        let call = probe.read_unit(INPUT_UNIT, self.input).await?;
        match call.answer.data() {
            Some(&[0, state @ (0 | 1)]) => Ok((state == 1, call)),
            _ => Err(Stop::inconclusive(format!(
                "the wired input, {} on unit {INPUT_UNIT}, is not available",
                self.input
            ))),
        }
    }

    /// Waits for the input to take a state. Gives the last read if it does not within the
    /// tolerance.
    pub async fn becomes(&self, probe: &mut Probe, wanted: bool) -> Result<Option<Call>, Stop> {
        let deadline = probe.now() + probe.tolerance;
        loop {
            let (active, call) = self.look(probe).await?;
            if active == wanted || call.at.start > deadline {
                return Ok((active != wanted).then_some(call));
            }
            probe.pause_between_polls().await;
        }
    }
}

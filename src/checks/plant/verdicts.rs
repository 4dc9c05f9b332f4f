//! Whether the plant follows each setpoint, for the table at the top of a report.

use serde::{Deserialize, Serialize};

use super::control_run::{ControlRun, ControlRuns};
use super::trial::PlantResponse;
use crate::probe::{Probe, SkipCause, Stop};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SetpointVerdict {
    pub unit: u8,
    pub point: String,
    pub address: u16,
    pub effect: SetpointEffect,
    /// What was seen, or why nothing was.
    pub detail: String,
    /// The kind of the reason for which it was skipped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skip_cause: Option<SkipCause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SetpointEffect {
    Acts,
    DoesNotAct,
    NotJudged,
}

impl SetpointEffect {
    pub fn words(self) -> &'static str {
        match self {
            Self::Acts => "acts",
            Self::DoesNotAct => "does not act",
            Self::NotJudged => "not judged",
        }
    }
}

/// A verdict on each of the unit's setpoints that the plant could show. There is none if no check
/// has tried any.
pub fn setpoint_verdicts(probe: &mut Probe) -> Vec<SetpointVerdict> {
    let (profile, unit) = (probe.profile.clone(), probe.unit);
    let ControlRuns(runs) = probe.memory();
    let forms = profile.forms().filter(|(control, form)| {
        control.is_judged() && !form.is_fallback && !form.action.is_dormant
    });
    let verdicts = forms.map(|(_, form)| {
        let (point, (effect, detail)) =
            (&profile[form.setpoint], effect_of(runs.get(&form.setpoint)));
        SetpointVerdict {
            unit,
            point: point.name.clone(),
            address: point.span.address,
            effect,
            detail,
            skip_cause: runs
                .get(&form.setpoint)
                .and_then(|run| run.as_ref().err()?.skip_cause().cloned()),
        }
    });
    if runs.is_empty() { Vec::new() } else { verdicts.collect() }
}

fn effect_of(run: Option<&Result<ControlRun, Stop>>) -> (SetpointEffect, String) {
    use SetpointEffect::*;
    match run.map(|run| run.as_ref().map(|run| &run.trial)) {
        None => (NotJudged, "no check of this run has tried it".into()),
        Some(Err(stop)) => (NotJudged, stop.reason()),
        Some(Ok(PlantResponse::Acts(acting))) => match &acting.unseen {
            Some(stop) => (NotJudged, stop.reason()),
            None => (Acts, acting.note.clone()),
        },
        Some(Ok(
            PlantResponse::Dead(finding)
            | PlantResponse::Wrong(finding)
            | PlantResponse::Odd(finding),
        )) => (DoesNotAct, format!("expected {}; seen: {}", finding.expected, finding.actual)),
    }
}

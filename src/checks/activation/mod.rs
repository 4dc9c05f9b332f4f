//! Sequences of activations and setpoints. Read-back proves nothing here, so the plant's power is the judge.

mod control_run;
mod player;
mod property;
mod sequences;

use std::iter::repeat_n;

pub use control_run::ControlRun;
use property::ActivationProperty;

use super::check::Check;
use super::property::confirmed_failure;
use crate::model::Operation;
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{Activated, PointId, Profile};

/// How often a saved sequence is played while the weather keeps spoiling it.
const REPLAYS: usize = 4;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let activated = profile.activated();
    let Some(first) = activated.first() else { return Vec::new() };
    let requirement = "After any sequence of writes, the plant follows only the setpoints that were written while they were active.";
    let all: Vec<PointId> =
        activated.iter().flat_map(|&form| written_points(profile, form)).collect();
    let source = profile.cite(&profile[first.setpoint].section);
    let check =
        Check::must(profile.check_id("activation-sequences"), requirement, source, sequences::run);
    let takes = sequences::PLANNED_TIME / 2 * activated.len() as u32;
    vec![check.writing(profile, &all).generating().harsh().taking(takes)]
}

/// The points that the test of an activation writes. Its other form is among them, since that must be off.
pub fn written_points(profile: &Profile, form: Activated) -> Vec<PointId> {
    let forms = [form].into_iter().chain(control_run::other_activated(profile, form));
    forms.flat_map(|form| [form.activation, form.setpoint]).collect()
}

/// Judges a saved sequence of activations and setpoints. Today's test values replace the saved
/// ones, which depended on the sunshine of that day.
pub async fn replay(probe: &mut Probe, operations: &[Operation]) -> Judged {
    let profile = probe.profile.clone();
    let written_to = |id: PointId| {
        let to = profile[id].span.address;
        operations.iter().filter_map(move |operation| match *operation {
            Operation::Write { address, value } if address == to => Some(value),
            _ => None,
        })
    };
    let form =
        profile.activated().into_iter().find(|form| written_to(form.setpoint).next().is_some());
    let form = form.ok_or(Stop::inconclusive("the sequence writes no setpoint of this profile"))?;
    let control = ControlRun::of(probe, form).await?;
    let lowest = written_to(form.setpoint).fold(f64::INFINITY, f64::min);
    let operations =
        control.with_setpoints(operations, |value| control.values[usize::from(value > lowest)]);
    // Clouds can show a saved failure once more, so it is confirmed like a new one.
    let mut property = ActivationProperty::new(vec![control]);
    let failure =
        confirmed_failure(probe, &mut property, &mut repeat_n(operations, REPLAYS)).await?;
    Ok(probe.report(failure.map(|failure| failure.to_finding())))
}

//! Activations and setpoints that are planned on the model, for each setpoint in turn.

use std::time::Duration;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::sample::select;

use super::control_run::ControlRun;
use super::property::ActivationProperty;
use crate::checks::property::{Coverage, Runner};
use crate::model::{
    ActivationStep, CANDIDATES, Candidate, Cases, Operation, THOROUGH_ACTIVATIONS, plan_sequences,
    tell_activations_apart, wrong_activation_weights,
};
use crate::probe::{Judged, Probe, Stop};

/// How long a look takes on a quick plant, for the plan.
const LOOK: Duration = Duration::from_secs(12);
/// How many beginnings are tried for each thorough sequence. Some would spoil it.
const LEAD_INS: usize = 20;
pub const PLANNED_TIME: Duration = Duration::from_secs(110);

/// The steps that sequences are made of. They are drawn evenly, so a step that is here twice comes
/// twice as often.
const STEPS: [ActivationStep; 13] = {
    use ActivationStep::*;
    [
        Activate(true),
        Activate(true),
        Activate(false),
        ActivateOther(true),
        ActivateOther(false),
        ActivateRest(true),
        ActivateRest(true),
        ActivateRest(false),
        Setpoint(0),
        Setpoint(0),
        Setpoint(1),
        Look,
        Look,
    ]
};

pub async fn run(probe: &mut Probe) -> Judged {
    let generation = probe.site.generation.require_some()?;
    let mut controls = Vec::new();
    let mut unseen = None;
    for form in probe.profile.activated() {
        match ControlRun::of(probe, form).await {
            Ok(control) => controls.push(control),
            Err(stop) => unseen = Some(stop.unless_link_failed()?.after(unseen)),
        }
    }
    if let Some(stop) = unseen
        && controls.is_empty()
    {
        return Err(stop);
    }
    let candidates =
        Vec::from_iter(generation.draw(vec(select(&STEPS[..]), 2..=9)).take(CANDIDATES));
    let (planned, all): (Vec<_>, Vec<_>) =
        controls.iter().map(|control| plan(control, &candidates)).unzip();
    let planned = controls.iter().zip(planned).flat_map(|(control, sequences)| {
        sequences.into_iter().map(|steps| operations(control, &steps))
    });
    // A sequence without a setpoint could show nothing.
    let has_setpoint = |steps: &&Vec<ActivationStep>| {
        steps.iter().any(|step| matches!(step, ActivationStep::Setpoint(_)))
    };
    let more = controls
        .iter()
        .cycle()
        .zip(candidates.iter().filter(has_setpoint))
        .map(|(control, steps)| operations(control, &possible(control, steps)));
    let sequences = Vec::from_iter(generation.fill(planned.collect(), more));

    let mut runner = Runner::start(probe)?;
    let mut property = ActivationProperty::new(controls);
    runner.run(probe, &mut property, &mut sequences.into_iter()).await?;

    let ActivationProperty { controls, shown, reads } = property;
    let least =
        (0..controls.len()).min_by_key(|&place| shown[place].ruled_out()).unwrap_or_default();
    let note = format!(
        "{} sequences on {} setpoints; {reads} deciding reads; on each at least {}",
        runner.played(),
        controls.len(),
        shown[least].out_of(all[least], "wrong activations")
    );
    let setpoint = probe.profile[controls[least].form.setpoint].label();
    let if_none = Stop::not_shown(format!(
        "no sequence that was played could show a wrong activation of {setpoint}"
    ));
    runner.outcome(Coverage { ruled_out: shown[least].ruled_out(), note, if_none })
}

/// The sequences to play on a setpoint, and what any sequence could show.
fn plan(
    control: &ControlRun,
    candidates: &[Vec<ActivationStep>],
) -> (Vec<Vec<ActivationStep>>, Cases) {
    // The seed gives each thorough sequence its first steps, so that runs differ.
    let lead_ins = candidates.iter().filter(|steps| !steps[..2].contains(&ActivationStep::Look));
    let thorough = lead_ins
        .take(LEAD_INS)
        .flat_map(|steps| THOROUGH_ACTIVATIONS.map(|rest| [&steps[..2], rest].concat()));
    let all = candidates.iter().cloned().chain(thorough);
    let sequences = Vec::from_iter(all.map(|steps| possible(control, &steps)));
    let candidate = |steps: &Vec<ActivationStep>| {
        let takes = steps
            .iter()
            .map(|&step| if step == ActivationStep::Look { LOOK } else { LOOK / 20 })
            .sum();
        Candidate { cases: tell_activations_apart(steps, |_| true), takes }
    };
    let planned = plan_sequences(
        sequences,
        candidate,
        &wrong_activation_weights(),
        Cases::default(),
        PLANNED_TIME,
    );
    (planned.sequences, planned.all)
}

/// The steps that this setpoint has the points for, and a look at the end.
fn possible(control: &ControlRun, steps: &[ActivationStep]) -> Vec<ActivationStep> {
    let is_possible = |step: &ActivationStep| match step {
        ActivationStep::ActivateOther(_) => control.other.is_some(),
        ActivationStep::ActivateRest(_) => !control.rest.is_empty(),
        _ => true,
    };
    steps.iter().copied().filter(is_possible).chain([ActivationStep::Look]).dedup().collect()
}

fn operations(control: &ControlRun, steps: &[ActivationStep]) -> Vec<Operation> {
    let of_step = |&step: &ActivationStep| match step {
        ActivationStep::Activate(on) => vec![control.write(control.form.activation, on.into())],
        ActivationStep::ActivateOther(on) => {
            Vec::from_iter(control.other.map(|other| control.write(other.activation, on.into())))
        }
        ActivationStep::ActivateRest(on) => {
            control.rest.iter().map(|(form, _)| control.write(form.activation, on.into())).collect()
        }
        ActivationStep::Setpoint(which) => {
            vec![control.write(control.form.setpoint, control.values[which])]
        }
        ActivationStep::Look => vec![Operation::wait(control.settle), Operation::Read],
    };
    steps.iter().flat_map(of_step).collect()
}

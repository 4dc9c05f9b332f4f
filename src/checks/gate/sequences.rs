//! Activations and setpoints that are planned on the model, for each gate in turn.

use std::time::Duration;

use proptest::collection::vec;
use proptest::sample::select;

use super::control_run::ControlRun;
use super::play::{Failure, Played, confirm, play};
use crate::checks::shrinking::shrink;
use crate::model::{
    CANDIDATES, Candidate, Cases, GateStep, Operation, plan_sequences, tell_gates_apart,
    wrong_gate_weights,
};
use crate::probe::{Budget, Judged, Outcome, Probe, Stop};

/// For the plan: how long a look takes on a quick plant, and the time for each gate.
const LOOK: Duration = Duration::from_secs(12);
pub const PLANNED_TIME: Duration = Duration::from_secs(110);

/// Drawn evenly, so a step that is here twice comes twice as often.
const STEPS: [GateStep; 13] = {
    use GateStep::*;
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
    for &gate in &probe.profile.clone().gates {
        match ControlRun::of(probe, gate).await {
            Ok(control) => controls.push(control),
            Err(stop) => unseen = Some(stop.unless_link_failed()?.after(unseen)),
        }
    }
    if let Some(stop) = unseen.filter(|_| controls.is_empty()) {
        return Err(stop);
    }
    let candidates =
        Vec::from_iter(generation.draw(vec(select(&STEPS[..]), 2..=9)).take(CANDIDATES));
    let (planned, all): (Vec<_>, Vec<_>) =
        controls.iter().map(|control| plan(control, &candidates)).unzip();
    let planned = planned
        .into_iter()
        .enumerate()
        .flat_map(|(place, own)| own.into_iter().map(move |steps| (place, steps)));
    let more = (0..controls.len())
        .cycle()
        .zip(&candidates)
        .map(|(place, steps)| (place, possible(&controls[place], steps)));
    let budget = Budget::starting_now(generation);
    let mut shown = vec![Cases::default(); controls.len()];
    let (mut cases, mut reads) = (0, 0);
    for (place, steps) in generation.fill(planned.collect(), more) {
        let control = &controls[place];
        let sequence = operations(control, &steps);
        let writes = steps.iter().filter(|&&step| step != GateStep::Look).count() / 2 + 1;
        if !budget.fits(probe, &sequence)
            || !probe.has_writes_left(&[control.gate.setpoint, control.gate.activation], writes)
        {
            continue;
        }
        cases += 1;
        let played = match play(probe, control, &sequence).await? {
            Played::Broken(failure) => confirm(probe, control, failure).await?,
            held => held,
        };
        match played {
            Played::Held { decisive, .. } => {
                reads += decisive.len();
                shown[place] |= tell_gates_apart(&steps, |look| decisive.contains(&look));
            }
            Played::Broken(failure) => {
                let note = format!(
                    "sequence {cases}, shrunk from {} operations",
                    failure.operations.len()
                );
                probe.report([failure.to_finding()]);
                shrink(probe, failure.operations, async |probe, candidate| {
                    budget.require(probe, &candidate)?;
                    let shorter = still_fails(probe, control, &candidate).await?;
                    shorter.iter().for_each(|own| probe.refine(own.to_finding()));
                    Ok(shorter.map(|own| own.operations))
                })
                .await;
                return Ok(Outcome::done().noting(note));
            }
        }
    }
    let least = shown
        .into_iter()
        .zip(all)
        .min_by_key(|(own, _)| own.wrong.count_ones())
        .filter(|_| reads > 0);
    let (least, all) = least.ok_or(Stop::over_budget(
        "--cases, --budget and --set max-writes left no sequence that could show a fault",
    ))?;
    Ok(Outcome::done().noting(format!(
        "{cases} sequences on {} setpoints; {reads} deciding reads; on each at least {}",
        controls.len(),
        least.out_of(all, "wrong gates")
    )))
}

/// Also returns what any sequence could show.
fn plan(control: &ControlRun, candidates: &[Vec<GateStep>]) -> (Vec<Vec<GateStep>>, Cases) {
    let sequences = Vec::from_iter(candidates.iter().map(|steps| possible(control, steps)));
    let candidate = |steps: &Vec<GateStep>| {
        let takes =
            steps.iter().map(|&step| if step == GateStep::Look { LOOK } else { LOOK / 20 }).sum();
        Candidate { cases: tell_gates_apart(steps, |_| true), takes }
    };
    let planned =
        plan_sequences(sequences, candidate, &wrong_gate_weights(), Cases::default(), PLANNED_TIME);
    (planned.sequences, planned.all)
}

/// The steps that this gate has the points for, and a look at the end.
fn possible(control: &ControlRun, steps: &[GateStep]) -> Vec<GateStep> {
    let is_possible = |step: &GateStep| match step {
        GateStep::ActivateOther(_) => control.other.is_some(),
        GateStep::ActivateRest(_) => !control.rest.is_empty(),
        _ => true,
    };
    let mut steps =
        Vec::from_iter(steps.iter().copied().filter(is_possible).chain([GateStep::Look]));
    steps.dedup();
    steps
}

fn operations(control: &ControlRun, steps: &[GateStep]) -> Vec<Operation> {
    let of_step = |&step: &GateStep| match step {
        GateStep::Activate(on) => vec![control.write(control.gate.activation, on.into())],
        GateStep::ActivateOther(on) => {
            Vec::from_iter(control.other.map(|other| control.write(other.activation, on.into())))
        }
        GateStep::ActivateRest(on) => {
            control.rest.iter().map(|(gate, _)| control.write(gate.activation, on.into())).collect()
        }
        GateStep::Setpoint(which) => {
            vec![control.write(control.gate.setpoint, control.values[which])]
        }
        GateStep::Look => vec![Operation::wait(control.settle), Operation::Read],
    };
    steps.iter().flat_map(of_step).collect()
}

/// With either value, so that it does not live off what the last attempt left behind.
async fn still_fails(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
) -> Result<Option<Failure>, Stop> {
    let mut last: Option<Failure> = None;
    for operations in [&control.swapped(operations), operations] {
        match play(probe, control, operations).await? {
            Played::Broken(failure)
                if last.as_ref().is_none_or(|first| first.violation == failure.violation) =>
            {
                last = Some(failure)
            }
            _ => return Ok(None),
        }
    }
    Ok(last)
}

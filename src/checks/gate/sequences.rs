//! Generated activations and setpoints, for each gate in turn.

use proptest::collection::vec;
use proptest::sample::select;

use super::control_run::ControlRun;
use super::play::{Failure, Played, confirm, play};
use crate::model::{GateViolation, Operation};
use crate::probe::{Budget, Judged, Outcome, Probe, Stop};

#[derive(Clone, Copy, Debug)]
enum Step {
    Activate(bool),
    ActivateOther(bool),
    Setpoint(usize),
    Look,
}

/// Drawn evenly, so a step that is here twice comes twice as often.
const STEPS: [Step; 11] = {
    use Step::*;
    [
        Activate(true),
        Activate(true),
        Activate(false),
        ActivateOther(true),
        ActivateOther(false),
        Setpoint(0),
        Setpoint(0),
        Setpoint(1),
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
            Err(Stop::Link(error)) => return Err(Stop::Link(error)),
            Err(stop) => {
                unseen =
                    unseen.filter(|first| matches!(first, Stop::Inconclusive(_))).or(Some(stop))
            }
        }
    }
    let budget = Budget::starting_now(generation);
    let mut cases = 0;
    let mut reads = 0;
    for (steps, control) in
        generation.draw(vec(select(&STEPS[..]), 3..=8)).zip(controls.iter().cycle())
    {
        let sequence = operations(control, &steps);
        if !budget.fits(probe, &sequence) {
            break;
        }
        let writes = sequence.iter().filter(|operation| operation.is_write()).count() + 1;
        if !probe.has_writes_left(&[control.gate.setpoint, control.gate.activation], writes) {
            continue;
        }
        cases += 1;
        let played = match play(probe, control, &sequence).await? {
            Played::Broken(failure) => confirm(probe, control, failure).await?,
            held => held,
        };
        match played {
            Played::Held { decisive, .. } => reads += decisive,
            Played::Broken(failure) => {
                let note = format!(
                    "sequence {cases}, shrunk from {} operations",
                    failure.operations.len()
                );
                probe.report([failure.to_finding()]);
                shrink(probe, control, failure, &budget).await;
                return Ok(Outcome::done().noting(note));
            }
        }
    }
    match unseen.filter(|_| controls.is_empty()) {
        Some(stop) => Err(stop),
        None if reads == 0 => Err(Stop::skip(
            "no sequence within --cases, --budget and --set max-writes bound the plant to anything",
        )),
        None => Ok(Outcome::done().noting(format!(
            "{cases} sequences on {} setpoints; {reads} reads could have failed",
            controls.len()
        ))),
    }
}

/// Ends with a setpoint and a look, so that most sequences bind the plant to something.
fn operations(control: &ControlRun, steps: &[Step]) -> Vec<Operation> {
    let has_setpoint = steps.iter().any(|step| matches!(step, Step::Setpoint(_)));
    let ending = (!has_setpoint).then_some(Step::Setpoint(0)).into_iter().chain([Step::Look]);
    let mut operations = Vec::new();
    for step in steps.iter().copied().chain(ending) {
        match step {
            Step::Activate(on) => {
                operations.push(control.write(control.gate.activation, on.into()))
            }
            Step::ActivateOther(on) => operations
                .extend(control.other.map(|other| control.write(other.activation, on.into()))),
            Step::Setpoint(which) => {
                operations.push(control.write(control.gate.setpoint, control.values[which]))
            }
            Step::Look if operations.last().is_none_or(|last| *last == Operation::Read) => {}
            Step::Look => operations.extend([Operation::wait(control.settle), Operation::Read]),
        }
    }
    operations
}

/// Drops one write, or one look, at a time. The last look stays.
async fn shrink(probe: &mut Probe, control: &ControlRun, mut failure: Failure, budget: &Budget) {
    let mut place = 0;
    while place + 2 < failure.operations.len() {
        let size = if failure.operations[place].waited().is_zero() { 1 } else { 2 };
        let candidate =
            [&failure.operations[..place], &failure.operations[place + size..]].concat();
        if !budget.fits(probe, &candidate) {
            break;
        }
        match still_fails(probe, control, &candidate, failure.violation).await {
            Ok(Some(smaller)) => {
                probe.refine(smaller.to_finding());
                failure = smaller;
            }
            Ok(None) => place += size,
            Err(_) => break,
        }
    }
}

/// With either value, so that it does not live off what the last attempt left behind.
async fn still_fails(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
    wanted: GateViolation,
) -> Result<Option<Failure>, Stop> {
    let mut last = None;
    for operations in [&control.swapped(operations), operations] {
        match play(probe, control, operations).await? {
            Played::Broken(failure) if failure.violation == wanted => last = Some(failure),
            _ => return Ok(None),
        }
    }
    Ok(last)
}

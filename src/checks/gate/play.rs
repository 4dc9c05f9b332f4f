//! Plays activations and setpoints, and has the model judge the power.

use super::control_run::{ControlRun, measure, set_activation};
use crate::model::{Answer, Finding, GateModel, GateViolation, Operation};
use crate::probe::{Probe, Stop};

/// A plant may be released more slowly than it follows a setpoint.
const RELEASE_SETTLINGS: usize = 3;
const ATTEMPTS: usize = 2;

pub struct Failure {
    pub violation: GateViolation,
    /// Ends with the read that failed.
    pub operations: Vec<Operation>,
    finding: Box<Finding>,
}

impl Failure {
    pub fn to_finding(&self) -> Finding {
        Finding::clone(&self.finding).replayed_by(self.operations.clone())
    }
}

pub enum Played {
    /// With the number of reads that could have failed, and whether the last was one of them.
    Held {
        decisive: usize,
        ended_decisively: bool,
    },
    Broken(Failure),
}

/// With `only`, a violation of another kind is some other check's business.
pub async fn verdict(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
    only: Option<GateViolation>,
) -> Result<Option<Finding>, Stop> {
    for _ in 0..ATTEMPTS {
        let played = match play(probe, control, operations, only).await? {
            Played::Broken(failure) => confirm(probe, control, failure, only).await?,
            held => held,
        };
        match played {
            Played::Broken(failure) => return Ok(Some(failure.to_finding())),
            Played::Held { ended_decisively: true, .. } => return Ok(None),
            Played::Held { .. } => {}
        }
    }
    Err(Stop::inconclusive(
        "the power strayed from the levels of the control run; the weather may be changing",
    ))
}

/// The free plant may happen to stand at one level. It does not go back and forth between both.
pub async fn confirm(
    probe: &mut Probe,
    control: &ControlRun,
    failure: Failure,
    only: Option<GateViolation>,
) -> Result<Played, Stop> {
    let swapped = control.swapped(&failure.operations);
    for operations in [&swapped, &failure.operations, &swapped] {
        match play(probe, control, operations, only).await.map_err(Stop::after_a_failure)? {
            Played::Broken(again)
                if (again.violation, again.operations.len())
                    == (failure.violation, operations.len()) => {}
            Played::Broken(_) => return Ok(Played::Held { decisive: 0, ended_decisively: false }),
            held => return Ok(held),
        }
    }
    if failure.violation == GateViolation::NotProcessed {
        ControlRun::make(probe, control.gate).await?;
    }
    Ok(Played::Broken(failure))
}

pub async fn play(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
    only: Option<GateViolation>,
) -> Result<Played, Stop> {
    control.switch_off(probe).await?;
    let mut model = GateModel::default();
    let mut shown_by = Vec::new();
    let mut decisive = 0;
    let mut ended_decisively = false;
    for (place, operation) in operations.iter().enumerate() {
        let start = probe.link.log().next_number();
        match *operation {
            Operation::Write { value, .. } => {
                write(probe, control, &mut model, operation, value).await?
            }
            Operation::Wait { .. } => probe.wait(operation.waited()).await?,
            Operation::Read => {
                let (judged, power) = look(probe, control, &model).await?;
                ended_decisively = judged == Ok(true);
                match judged {
                    Err((violation, value)) if only.is_none_or(|only| only == violation) => {
                        let finding = finding(probe, control, violation, value, power)
                            .shown_by(shown_by)
                            .shown_by([probe.link.log().next_number() - 1]);
                        control.switch_off(probe).await?;
                        return Ok(Played::Broken(Failure {
                            violation,
                            operations: operations[..=place].to_vec(),
                            finding: finding.into(),
                        }));
                    }
                    // Held at an older value, which is not the one that this script wrote.
                    Err((GateViolation::Latched, _)) => ended_decisively = true,
                    _ => {}
                }
                decisive += usize::from(ended_decisively);
            }
            _ => {
                return Err(Stop::inconclusive(format!(
                    "`{operation}` has no place in this sequence"
                )));
            }
        }
        shown_by.extend(
            (start..probe.link.log().next_number())
                .filter(|&index| probe.link.log()[index].is_write()),
        );
    }
    control.switch_off(probe).await?;
    Ok(Played::Held { decisive, ended_decisively })
}

async fn write(
    probe: &mut Probe,
    control: &ControlRun,
    model: &mut GateModel,
    operation: &Operation,
    value: f64,
) -> Result<(), Stop> {
    let goes_to = |id| *operation == control.write(id, value);
    if goes_to(control.gate.setpoint) {
        // A refusal is one way of not processing it; while active, the power tells.
        if matches!(
            probe.write(control.gate.setpoint, value).await?.answer,
            Answer::Silent | Answer::Garbled
        ) {
            return Err(Stop::inconclusive(format!("`{operation}` got no proper reply")));
        }
        model.write(value);
    } else if goes_to(control.gate.activation) {
        set_activation(probe, control.gate.activation, f64::from(value != 0.0)).await?;
        model.activate(value != 0.0);
    } else if let Some(other) = control.other.filter(|other| goes_to(other.activation)) {
        set_activation(probe, other.activation, f64::from(value != 0.0)).await?;
        model.activate_other(value != 0.0);
    } else {
        return Err(Stop::inconclusive(format!("`{operation}` is not about this setpoint")));
    }
    Ok(())
}

async fn look(
    probe: &mut Probe,
    control: &ControlRun,
    model: &GateModel,
) -> Result<(Result<bool, (GateViolation, f64)>, f64), Stop> {
    let mut settlings = 0;
    loop {
        let power = measure(probe, control.gate.power, control.nominal).await?.mean;
        let judged = model.look(|value| control.sight(power, value));
        settlings += 1;
        if settlings == RELEASE_SETTLINGS || !matches!(judged, Err((GateViolation::Latched, _))) {
            return Ok((judged, power));
        }
        probe.wait(control.settle).await?;
    }
}

fn finding(
    probe: &Probe,
    control: &ControlRun,
    violation: GateViolation,
    value: f64,
    power: f64,
) -> Finding {
    let point = &probe.profile[control.gate.power];
    let setpoint = &probe.profile[control.gate.setpoint];
    let level = point.show(control.readings[usize::from(value != control.values[0])].mean.round());
    let not = if violation == GateViolation::NotProcessed { "" } else { "not " };
    let expected =
        format!("{not}about {level} in {}, as with {} active", point.label(), setpoint.show(value));
    Finding::new(expected, point.show(power.round())).at(setpoint).watching(point.clone())
}

//! Plays activations and setpoints, and has the model judge the power.

use super::control_run::ControlRun;
use crate::checks::plant::{self, Course, Goal, move_switch};
use crate::model::{Answer, Finding, GateModel, GateViolation, Operation};
use crate::probe::{Probe, Stop};

const ATTEMPTS: usize = 4;
/// The slowest ramp takes about this long from full power to none.
const LONGEST_RAMP: std::time::Duration = std::time::Duration::from_secs(300);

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
    /// With the numbers of the looks that could have failed, and whether the last was one of them.
    Held {
        decisive: Vec<usize>,
        ended_decisively: bool,
    },
    Broken(Failure),
}

pub async fn verdict(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
) -> Result<Option<Finding>, Stop> {
    for _ in 0..ATTEMPTS {
        let played = match play(probe, control, operations).await? {
            Played::Broken(failure) => confirm(probe, control, failure).await?,
            held => held,
        };
        match played {
            Played::Broken(failure) => return Ok(Some(failure.to_finding())),
            Played::Held { ended_decisively: true, .. } => return Ok(None),
            Played::Held { .. } => {}
        }
    }
    Err(Stop::power_strayed())
}

/// The free plant may happen to stand at one level. It does not go back and forth between both.
pub async fn confirm(
    probe: &mut Probe,
    control: &ControlRun,
    failure: Failure,
) -> Result<Played, Stop> {
    let swapped = control.swapped(&failure.operations);
    for operations in [&swapped, &failure.operations, &swapped] {
        match play(probe, control, operations).await.map_err(Stop::after_a_failure)? {
            Played::Broken(again)
                if (again.violation, again.operations.len())
                    == (failure.violation, operations.len()) => {}
            Played::Broken(_) => {
                return Ok(Played::Held { decisive: Vec::new(), ended_decisively: false });
            }
            held => return Ok(held),
        }
    }
    if failure.violation == GateViolation::NotProcessed {
        // A battery may have run empty since the control run.
        let run = plant::ControlRun::make(probe, control.gate.setpoint).await?;
        let asked = |pair: [plant::Reading; 2]| pair.map(|reading| reading.asked.signum());
        if run.acting(probe)?.pair.map(asked) != Some(asked(control.levels(probe)?.pair)) {
            return Ok(Played::Held { decisive: Vec::new(), ended_decisively: false });
        }
    }
    Ok(Played::Broken(failure))
}

pub async fn play(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
) -> Result<Played, Stop> {
    control.switch_off(probe).await?;
    let mut model = GateModel::default();
    let mut shown_by = Vec::new();
    let (mut decisive, mut looks) = (Vec::new(), 0..);
    let mut ended_decisively = false;
    for (place, operation) in operations.iter().enumerate() {
        let start = probe.link.log().next_number();
        match *operation {
            Operation::Write { value, .. } => {
                write(probe, control, &mut model, operation, value).await?
            }
            Operation::Wait { .. } => probe.wait(operation.waited()).await?,
            Operation::Read => {
                let (judged, course) = look(probe, control, &model).await?;
                ended_decisively = judged == Ok(true);
                if let Err((violation, value)) = judged {
                    let not = if violation == GateViolation::NotProcessed { "" } else { "not " };
                    let finding = control
                        .levels(probe)?
                        .finding(probe, &course, control.reading(value), not)
                        .shown_by(shown_by);
                    control.switch_off(probe).await?;
                    return Ok(Played::Broken(Failure {
                        violation,
                        operations: operations[..=place].to_vec(),
                        finding: finding.into(),
                    }));
                }
                decisive.extend(looks.next().filter(|_| ended_decisively));
            }
            _ => {
                return Err(Stop::misplaced(operation));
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
        move_switch(probe, control.gate.activation, f64::from(value != 0.0)).await?;
        model.activate(value != 0.0);
    } else if let Some(other) = control.other.filter(|other| goes_to(other.activation)) {
        move_switch(probe, other.activation, f64::from(value != 0.0)).await?;
        model.activate_other(value != 0.0);
    } else if let Some(&(gate, free)) =
        control.rest.iter().find(|(gate, _)| goes_to(gate.activation))
    {
        // A device may apply what the setpoint held, or take a new one only while it is active.
        for is_switched in [false, true] {
            if is_switched {
                move_switch(probe, gate.activation, f64::from(value != 0.0)).await?;
            }
            if value != 0.0 {
                probe.write(gate.setpoint, free).await?;
            }
        }
    } else {
        return Err(Stop::inconclusive(format!("`{operation}` is not about this setpoint")));
    }
    Ok(())
}

/// Before it blames the plant for where it stands, it gives it all the time that it takes.
async fn look(
    probe: &mut Probe,
    control: &ControlRun,
    model: &GateModel,
) -> Result<(Result<bool, (GateViolation, f64)>, Course), Stop> {
    let levels = control.levels(probe)?;
    let judge = |course: &Course| model.look(|value| levels.sight(course, control.reading(value)));
    let mut course = control.rest(probe).await?;
    if let Err((violation, value)) = judge(&course) {
        let reading = control.reading(value);
        let goal = match violation {
            GateViolation::NotProcessed => {
                Goal { least_wait: LONGEST_RAMP, ..levels.reach(probe, reading) }
            }
            _ => levels.leave(probe, reading),
        };
        course = levels.follow(probe, &goal).await?;
    }
    Ok((judge(&course), course))
}

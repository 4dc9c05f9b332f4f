//! Plays activations and values on one setpoint, and has the model judge the power.

use std::time::Duration;

use super::control_run::ControlRun;
use crate::checks::plant::{Course, Goal, move_switch};
use crate::checks::property::Failure;
use crate::model::{
    ActivationModel, ActivationStep, ActivationViolation, Answer, Cases, Operation,
    tell_activations_apart,
};
use crate::probe::{Probe, Stop};

/// The time that the slowest ramp takes from full power to none.
const LONGEST_RAMP: Duration = Duration::from_secs(300);

/// What a sequence that did not fail has shown.
pub struct Shown {
    pub cases: Cases,
    /// For each look, whether it could have failed.
    pub looks: Vec<bool>,
}

/// Plays a sequence. It starts and ends with the setpoint switched off.
pub async fn play(
    probe: &mut Probe,
    control: &ControlRun,
    operations: &[Operation],
) -> Result<Result<Shown, Failure<ActivationViolation>>, Stop> {
    control.switch_off(probe).await?;
    let mut model = ActivationModel::default();
    let (mut steps, mut looks, mut writes) = (Vec::new(), Vec::new(), Vec::new());
    for (place, operation) in operations.iter().enumerate() {
        let start = probe.log().next_number();
        match *operation {
            Operation::Write { value, .. } => {
                steps.push(write(probe, control, &mut model, operation, value).await?)
            }
            Operation::Wait { .. } => probe.wait(operation.waited()).await?,
            Operation::Read => match look(probe, control, &model).await? {
                (Ok(is_decisive), _) => {
                    steps.push(ActivationStep::Look);
                    looks.push(is_decisive);
                }
                (Err((violation, value)), course) => {
                    let is_due = violation == ActivationViolation::NotProcessed;
                    let finding = control.levels(probe)?.finding(
                        probe,
                        &course,
                        control.reading(value),
                        is_due,
                    );
                    control.switch_off(probe).await?;
                    let finding = finding.shown_by(writes);
                    return Ok(Err(Failure::new(violation, &operations[..=place], finding)));
                }
            },
            _ => return Err(Stop::misplaced(operation)),
        }
        let log = probe.log();
        writes.extend((start..log.next_number()).filter(|&number| log[number].is_write()));
    }
    control.switch_off(probe).await?;
    Ok(Ok(Shown { cases: tell_activations_apart(&steps, |look| looks[look]), looks }))
}

/// Sends one write, tells the model, and returns which step it was.
async fn write(
    probe: &mut Probe,
    control: &ControlRun,
    model: &mut ActivationModel,
    operation: &Operation,
    value: f64,
) -> Result<ActivationStep, Stop> {
    let goes_to = |id| control.goes_to(id, operation);
    let is_on = value != 0.0;
    if goes_to(control.form.setpoint) {
        // A refusal is one way of not processing it; while active, the power tells.
        let answer = probe.write(control.form.setpoint, value).await?.answer;
        if matches!(answer, Answer::Silent | Answer::Garbled) {
            return Err(Stop::inconclusive(format!("`{operation}` got no proper reply")));
        }
        model.write(value);
        Ok(ActivationStep::Setpoint(usize::from(value != control.values[0])))
    } else if goes_to(control.form.activation) {
        move_switch(probe, control.form.activation, is_on.into()).await?;
        model.activate(is_on);
        Ok(ActivationStep::Activate(is_on))
    } else if let Some(other) = control.other.filter(|other| goes_to(other.activation)) {
        move_switch(probe, other.activation, is_on.into()).await?;
        model.activate_other(is_on);
        Ok(ActivationStep::ActivateOther(is_on))
    } else if let Some(&(form, free)) =
        control.rest.iter().find(|(form, _)| goes_to(form.activation))
    {
        // A device may apply what the setpoint held, or take a new one only while it is active.
        if is_on {
            probe.write(form.setpoint, free).await?;
        }
        move_switch(probe, form.activation, is_on.into()).await?;
        if is_on {
            probe.write(form.setpoint, free).await?;
        }
        Ok(ActivationStep::ActivateRest(is_on))
    } else {
        Err(Stop::inconclusive(format!("`{operation}` is not about this setpoint")))
    }
}

/// Judges the power. Before it blames the plant for where it stands, it gives it all the time that
/// it takes.
async fn look(
    probe: &mut Probe,
    control: &ControlRun,
    model: &ActivationModel,
) -> Result<(Result<bool, (ActivationViolation, f64)>, Course), Stop> {
    let levels = control.levels(probe)?;
    let judge = |course: &Course| model.look(|value| levels.sight(course, control.reading(value)));
    let mut course = control.rest(probe).await?;
    if let Err((violation, value)) = judge(&course) {
        let reading = control.reading(value);
        let goal = match violation {
            ActivationViolation::NotProcessed => {
                Goal { least_wait: LONGEST_RAMP, ..levels.reach(probe, reading) }
            }
            _ => levels.leave(probe, reading),
        };
        course = levels.follow(probe, &goal).await?;
    }
    Ok((judge(&course), course))
}

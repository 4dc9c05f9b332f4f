//! Activation before setpoint. Read-back proves nothing here, so the plant's power is the judge.

mod control_run;
mod play;
mod sequences;

pub use control_run::ControlRun;

use super::check::Check;
use crate::model::{Finding, GateViolation, Operation};
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{Gate, PointId, Profile, Settings};

/// How far the plant may overshoot an absolute setpoint, as shares of it and of the nominal power.
const OVERSHOOT: (f64, f64) = (0.1, 0.01);

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let Some(first) = profile.gates.first() else { return Vec::new() };
    let settle = profile.settle_with(settings) + control_run::SAMPLING_TIME;
    let mut checks = Vec::new();
    for &gate in &profile.gates {
        let point = &profile[gate.setpoint];
        let activation = profile[gate.activation].label();
        let label = point.label();
        let source = profile.cite(&point.section);
        let id = |suffix| profile.check_id(&format!("{}-{suffix}", point.check));
        let scripted = |suffix, requirement: String, violation, settlings| {
            let body = async move |probe: &mut Probe| {
                let finding = script(probe, gate, violation).await?;
                Ok(probe.report(finding))
            };
            Check::must(id(suffix), requirement, &source, body)
                .writing(profile, &written_points(profile, gate))
                .harsh()
                .taking(settle * settlings)
        };
        checks.extend([
            scripted(
                "needs-activation",
                format!("{label} is not processed while {activation} is 0."),
                GateViolation::ProcessedWhileOff,
                4,
            ),
            scripted(
                "deactivation",
                format!("{label} stops governing when {activation} goes to 0."),
                GateViolation::Latched,
                2,
            ),
        ]);
        if !gate.is_relative {
            let requirement =
                format!("{} keeps within an active {label}.", profile[gate.power].label());
            let check = Check::must(id("followed"), requirement, &source, async move |probe| {
                followed(probe, gate).await
            });
            checks.push(check.only_should().writing(profile, &written_points(profile, gate)));
        }
    }
    let requirement = "Any sequence of activations and setpoints moves the plant only by setpoints that were written while active.";
    let all: Vec<PointId> =
        profile.gates.iter().flat_map(|&gate| written_points(profile, gate)).collect();
    let source = profile.cite(&profile[first.setpoint].section);
    let check =
        Check::must(profile.check_id("activation-sequences"), requirement, source, sequences::run);
    checks.push(check.writing(profile, &all).generating());
    checks
}

/// What it takes to test a gate: its other form must be off.
pub fn written_points(profile: &Profile, gate: Gate) -> Vec<PointId> {
    [Some(gate), control_run::other_gate(profile, gate)]
        .into_iter()
        .flatten()
        .flat_map(|gate| [gate.activation, gate.setpoint])
        .collect()
}

pub async fn needs_activation(probe: &mut Probe, gate: Gate) -> Result<Option<Finding>, Stop> {
    script(probe, gate, GateViolation::ProcessedWhileOff).await
}

async fn script(
    probe: &mut Probe,
    gate: Gate,
    violation: GateViolation,
) -> Result<Option<Finding>, Stop> {
    let control = ControlRun::of(probe, gate).await?;
    let [low, high] = control.values.map(|value| control.write(gate.setpoint, value));
    let [off, on] = [0.0, 1.0].map(|value| control.write(gate.activation, value));
    let look = [Operation::wait(control.settle), Operation::Read];
    let operations = match violation {
        // The high value first, so that the plant makes the same move as in the control run, or none.
        GateViolation::ProcessedWhileOff => [&[on, high, off, low][..], &look].concat(),
        _ => [&[on, low][..], &look, &[off], &look].concat(),
    };
    play::verdict(probe, &control, &operations, Some(violation)).await
}

async fn followed(probe: &mut Probe, gate: Gate) -> Judged {
    let control = ControlRun::of(probe, gate).await?;
    let setpoint = &probe.profile[gate.setpoint];
    let power = &probe.profile[gate.power];
    let overshoot = |(value, reading): (f64, &control_run::Reading)| {
        let most =
            value.abs() * (1.0 + OVERSHOOT.0) + control.nominal * OVERSHOOT.1 + reading.noise;
        (reading.mean.abs() > most).then(|| {
            let expected =
                format!("at most about {}, in either direction", setpoint.show(value.abs()));
            Finding::new(expected, power.show(reading.mean.round()))
                .at(power)
                .shown_by([reading.exchange])
        })
    };
    Ok(probe.report(control.values.into_iter().zip(&control.readings).filter_map(overshoot)))
}

/// The saved values suited another day's sun, so today's stand in for them.
pub async fn replay(probe: &mut Probe, operations: &[Operation]) -> Judged {
    let profile = probe.profile.clone();
    let written_to = |id: PointId| {
        let to = profile[id].span.address;
        operations.iter().filter_map(move |operation| match *operation {
            Operation::Write { address, value } if address == to => Some(value),
            _ => None,
        })
    };
    let gate = profile.gates.iter().find(|gate| written_to(gate.setpoint).next().is_some());
    let gate =
        *gate.ok_or(Stop::inconclusive("the sequence writes no setpoint of this profile"))?;
    let control = ControlRun::of(probe, gate).await?;
    let lowest = written_to(gate.setpoint).fold(f64::INFINITY, f64::min);
    let operations =
        control.with_setpoints(operations, |value| control.values[usize::from(value > lowest)]);
    let finding = play::verdict(probe, &control, &operations, None).await?;
    Ok(probe.report(finding))
}

//! The control run: two setpoints, and the power that each gives while the activation is on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::model::{Answer, Operation, Sight};
use crate::probe::{Probe, Stop, journal_point, subject_as_found};
use crate::profile::{Gate, PointId, Profile};

const SAMPLES: u32 = 6;
const SAMPLE_GAP: Duration = Duration::from_millis(400);
/// Two windows, which is the least that shows the power to be steady.
pub const SAMPLING_TIME: Duration = SAMPLE_GAP.saturating_mul(2 * SAMPLES);
/// Limits as shares of the present power, and two-way commands as shares of the nominal power.
const LIMITS: [f64; 2] = [0.35, 0.65];
const COMMANDS: [f64; 2] = [-0.1, 0.1];
/// Shares of the nominal power: what counts as producing, as a move, and as steady.
const PRODUCING: f64 = 0.1;
const LEAST_MOVE: f64 = 0.02;
const STEADY: f64 = 0.005;
/// How near a control level the power must be, as a share of the gap between the two.
const NEAR: f64 = 0.3;

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub mean: f64,
    /// The mean step between samples.
    pub noise: f64,
    pub exchange: usize,
}

#[derive(Clone)]
pub struct ControlRun {
    pub gate: Gate,
    pub other: Option<Gate>,
    pub settle: Duration,
    pub nominal: f64,
    /// The lower first.
    pub values: [f64; 2],
    pub readings: [Reading; 2],
    profile: Arc<Profile>,
}

/// By setpoint.
#[derive(Default)]
struct ControlRuns(BTreeMap<PointId, Result<ControlRun, Stop>>);

pub fn other_gate(profile: &Profile, gate: Gate) -> Option<Gate> {
    profile
        .gates
        .iter()
        .copied()
        .find(|other| Some(other.setpoint) == profile.other_form(gate.setpoint))
}

impl ControlRun {
    /// Makes the control run the first time, and leaves both activations off.
    pub async fn of(probe: &mut Probe, gate: Gate) -> Result<Self, Stop> {
        if let Some(known) = probe.memory::<ControlRuns>().0.get(&gate.setpoint) {
            return known.clone();
        }
        let control = Box::pin(Self::make(probe, gate)).await;
        if !matches!(control, Err(Stop::Link(_))) {
            probe.memory::<ControlRuns>().0.insert(gate.setpoint, control.clone());
        }
        control
    }

    pub async fn make(probe: &mut Probe, gate: Gate) -> Result<Self, Stop> {
        let profile = probe.profile.clone();
        let survey = probe.survey().await?;
        let settle = probe.settle();
        survey.number(gate.power).ok_or_else(|| Stop::lacking(&survey, gate.power))?;
        let nominal = survey.scaled(gate.nominal).filter(|&nominal| nominal > 0.0);
        let nominal = nominal
            .ok_or_else(|| Stop::inconclusive(Stop::lacking(&survey, gate.nominal).reason()))?;
        if let Some((control, _)) = profile.control_of(gate.setpoint) {
            // Each script compares the plant under a setpoint with the plant left to itself.
            probe.protection()?.require_returnable(control)?;
            probe.protection()?.may_let_go(control, gate.activation)?;
        }
        journal_point(probe, gate.setpoint).await?;
        if switch_off(probe, gate).await? {
            probe.wait(settle).await?;
        }
        let free = measure(probe, gate.power, nominal).await?;
        let values = choose_values(probe, gate, nominal, free.mean)?;
        let mut readings = Vec::new();
        // There and back, so that a passing cloud is not taken for a response.
        for value in [values[1], values[0], values[1]] {
            readings.push(hold(probe, gate, value, nominal).await?);
        }
        switch_off(probe, gate).await?;
        let low = readings[1];
        let moves = [0, 2].map(|place| readings[place].mean - readings[1].mean);
        let least = (nominal * LEAST_MOVE)
            .max(readings.iter().map(|reading| reading.noise * 3.0).fold(0.0, f64::max));
        let is_repeatable = (moves[0] - moves[1]).abs() < NEAR * moves[1].abs();
        if is_repeatable && if gate.two_way { moves[1].abs() } else { moves[1] } > least {
            let other = other_gate(&profile, gate);
            return Ok(Self {
                gate,
                other,
                settle,
                nominal,
                values,
                readings: [low, readings[2]],
                profile,
            });
        }
        let reason = format!("{} does not follow an active setpoint", profile[gate.power].label());
        Err(match profile.gates.iter().all(|gate| survey.number(gate.power).is_some()) {
            true => Stop::inconclusive(format!(
                "{reason}: night, clouds, an idle battery, or a plant slower than --set settle"
            )),
            false => Stop::skip(format!("{reason}, and the plant lacks one of its parts")),
        })
    }

    pub async fn hold(&self, probe: &mut Probe, value: f64) -> Result<Reading, Stop> {
        hold(probe, self.gate, value, self.nominal).await
    }

    pub async fn switch_off(&self, probe: &mut Probe) -> Result<(), Stop> {
        journal_point(probe, self.gate.setpoint).await?;
        switch_off(probe, self.gate).await.map(drop)
    }

    pub fn sight(&self, power: f64, value: f64) -> Sight {
        let [low, high] = self.readings.map(|reading| reading.mean);
        let offset =
            (power - if value == self.values[0] { low } else { high }) / (high - low).abs();
        match offset {
            _ if offset.abs() <= NEAR => Sight::At,
            _ if offset > 0.0 || self.gate.two_way => Sight::Beyond,
            _ => Sight::Unclear,
        }
    }

    pub fn write(&self, id: PointId, value: f64) -> Operation {
        Operation::Write { address: self.profile[id].span.address, value }
    }

    /// With each test value in the other's place.
    pub fn swapped(&self, operations: &[Operation]) -> Vec<Operation> {
        self.with_setpoints(operations, |value| self.values[usize::from(value == self.values[0])])
    }

    pub fn with_setpoints(
        &self,
        operations: &[Operation],
        replace: impl Fn(f64) -> f64,
    ) -> Vec<Operation> {
        let replaced = |operation: &Operation| match *operation {
            Operation::Write { value, .. }
                if *operation == self.write(self.gate.setpoint, value) =>
            {
                self.write(self.gate.setpoint, replace(value))
            }
            _ => operation.clone(),
        };
        operations.iter().map(replaced).collect()
    }
}

async fn hold(probe: &mut Probe, gate: Gate, value: f64, nominal: f64) -> Result<Reading, Stop> {
    set_activation(probe, gate.activation, 1.0).await?;
    match probe.write(gate.setpoint, value).await?.answer {
        Answer::Written => probe.wait(probe.settle()).await?,
        other => {
            return Err(Stop::inconclusive(format!(
                "a valid write to {} gets {other}",
                probe.profile[gate.setpoint].label()
            )));
        }
    }
    measure(probe, gate.power, nominal).await
}

/// Both forms. Returns whether either was on.
async fn switch_off(probe: &mut Probe, gate: Gate) -> Result<bool, Stop> {
    let mut was_on = false;
    for gate in [Some(gate), other_gate(&probe.profile, gate)].into_iter().flatten() {
        was_on |= set_activation(probe, gate.activation, 0.0).await?;
    }
    Ok(was_on)
}

/// Returns whether it had to be written. An activation that will not move proves nothing of its gate.
pub async fn set_activation(probe: &mut Probe, id: PointId, value: f64) -> Result<bool, Stop> {
    if probe.snapshot(&[id]).await?.number(id).unwrap_or(0.0) == value {
        return Ok(false);
    }
    let (subject, _) = subject_as_found(probe, id).await?;
    probe.establish(&subject, value).await.map(|_| true)
}

fn choose_values(probe: &Probe, gate: Gate, nominal: f64, free: f64) -> Result<[f64; 2], Stop> {
    let point = &probe.profile[gate.setpoint];
    let in_its_unit = |watts: f64| {
        if gate.is_relative { (watts / nominal * 1000.0).round() / 10.0 } else { watts.round() }
    };
    // A plant at rest may be held there by a setpoint, so it is tried all the same.
    let present = if free > nominal * PRODUCING { free } else { nominal * PRODUCING * 3.0 };
    let wanted = if gate.two_way {
        COMMANDS.map(|share| share * nominal)
    } else {
        LIMITS.map(|share| share * present)
    };
    let room = probe.room(gate.setpoint, 0.0);
    let inside = |value| point.nearest_inside(room, value);
    let low = inside(in_its_unit(wanted[0]));
    let high = match gate.two_way {
        true => in_its_unit(wanted[1]).max(low + in_its_unit(wanted[1])),
        false => in_its_unit(wanted[1]).max((low + in_its_unit(present)) / 2.0),
    };
    let high = inside(high);
    let has_room = high - low > in_its_unit(nominal * LEAST_MOVE)
        && (gate.two_way || high < in_its_unit(present));
    match has_room && [low, high].iter().all(|&value| point.must_take(value, probe.version)) {
        true => Ok([low, high]),
        false => Err(Stop::skip(format!(
            "no two values of {} inside --bound, --site and any limit in force would move the plant",
            point.name
        ))),
    }
}

/// The power once it has stopped moving, or after twice the settling time.
pub async fn measure(probe: &mut Probe, power: PointId, nominal: f64) -> Result<Reading, Stop> {
    let deadline = probe.link.clock.now() + probe.settle() * 2;
    let mut last = window(probe, power).await?;
    loop {
        let next = window(probe, power).await?;
        if (next.mean - last.mean).abs() <= nominal * STEADY + next.noise
            || probe.link.clock.now() > deadline
        {
            return Ok(next);
        }
        last = next;
    }
}

async fn window(probe: &mut Probe, power: PointId) -> Result<Reading, Stop> {
    let mut samples = Vec::new();
    let mut exchange = 0;
    for _ in 0..SAMPLES {
        probe.wait(SAMPLE_GAP).await?;
        let snapshot = probe.snapshot_scaled(&[power]).await?;
        samples.push(
            snapshot
                .scaled(power)
                .ok_or_else(|| Stop::inconclusive(Stop::lacking(&snapshot, power).reason()))?,
        );
        exchange = snapshot.exchange(power).unwrap_or_default();
    }
    let steps: f64 = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
    Ok(Reading {
        mean: samples.iter().sum::<f64>() / f64::from(SAMPLES),
        noise: steps / f64::from(SAMPLES - 1),
        exchange,
    })
}

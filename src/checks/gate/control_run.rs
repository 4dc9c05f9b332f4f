//! A gate's control run: two setpoints, and the power that each gives while the activation is on.

use std::sync::Arc;
use std::time::Duration;

use crate::checks::plant::{
    self, Course, Goal, Levels, Lever, Reading, move_switch, require_release,
};
use crate::model::Operation;
use crate::probe::{Probe, Stop, journal_point};
use crate::profile::{Gate, PointId, Profile};

pub struct ControlRun {
    pub gate: Gate,
    pub other: Option<Gate>,
    /// How long the plant took over a step.
    pub settle: Duration,
    /// The lower first.
    pub values: [f64; 2],
    readings: [Reading; 2],
    run: plant::ControlRun,
    profile: Arc<Profile>,
}

pub fn other_gate(profile: &Profile, gate: Gate) -> Option<Gate> {
    profile
        .gates
        .iter()
        .copied()
        .find(|other| Some(other.setpoint) == profile.other_form(gate.setpoint))
}

impl ControlRun {
    pub async fn of(probe: &mut Probe, gate: Gate) -> Result<Self, Stop> {
        // Each script compares the plant under a setpoint with the plant left to itself.
        require_release(probe, gate.setpoint).await?;
        let run = plant::ControlRun::of(probe, gate.setpoint).await?;
        let Levels { acting, pair: mut readings, setpoint } = Levels::of(probe, &run)?;
        readings.sort_by(|a, b| a.asked.total_cmp(&b.asked));
        let settle = Duration::from_secs(acting.took.as_secs() / 2 + 1);
        let values = readings.map(|reading| setpoint.value(probe, reading.asked));
        let profile = probe.profile.clone();
        Ok(Self { gate, other: other_gate(&profile, gate), settle, values, readings, run, profile })
    }

    pub fn levels(&self, probe: &Probe) -> Result<Levels<'_>, Stop> {
        Levels::of(probe, &self.run)
    }

    pub fn reading(&self, value: f64) -> Reading {
        self.readings[usize::from(value != self.values[0])]
    }

    /// Follows the plant until it rests.
    pub async fn rest(&self, probe: &mut Probe) -> Result<Course, Stop> {
        self.levels(probe)?.follow(probe, &Goal::rest(probe, self.settle)).await
    }

    /// Any level, and not only one of the two.
    pub async fn hold(&self, probe: &mut Probe, level: f64) -> Result<Course, Stop> {
        self.run.setpoint.set(probe, level).await?;
        probe.wait(self.settle).await?;
        self.rest(probe).await
    }

    /// Both forms.
    pub async fn switch_off(&self, probe: &mut Probe) -> Result<(), Stop> {
        journal_point(probe, self.gate.setpoint).await?;
        for gate in [Some(self.gate), self.other].into_iter().flatten() {
            move_switch(probe, gate.activation, 0.0).await?;
        }
        Ok(())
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

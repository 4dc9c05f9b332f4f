//! The control run behind an activation: two values, and the power that each gives while the activation is on.

use std::sync::Arc;
use std::time::Duration;

use crate::checks::plant::{
    self, Course, Goal, Levels, Lever, Reading, move_switch, require_release,
};
use crate::model::Operation;
use crate::probe::{Probe, Stop, journal_point};
use crate::profile::{Activated, PointId, Profile};

pub struct ControlRun {
    pub form: Activated,
    pub other: Option<Activated>,
    /// The setpoints of the other controls that are not in use, each with a value that asks for nothing.
    pub rest: Vec<(Activated, f64)>,
    /// How long the plant took over a step.
    pub settle: Duration,
    /// The two test values, the lower first.
    pub values: [f64; 2],
    readings: [Reading; 2],
    run: plant::ControlRun,
    profile: Arc<Profile>,
}

pub fn other_activated(profile: &Profile, form: Activated) -> Option<Activated> {
    let other_form = profile.other_form(form.setpoint)?;
    profile.activated().into_iter().find(|other| other.setpoint == other_form)
}

fn idle_forms(probe: &Probe, tested: Activated) -> Result<Vec<(Activated, f64)>, Stop> {
    let protection = probe.protection()?;
    let with_free_value = |&form: &Activated| {
        let (control, definition) = probe.profile.control_of(form.setpoint)?;
        let free = protection.free_value(control, definition)?;
        let is_idle = control.forms.iter().all(|form| !protection.records.was_engaged(form));
        let is_allowed = probe.may_write(form.setpoint, free).is_ok()
            && probe.may_write(form.activation, 1.0).is_ok();
        let span = probe.profile[form.setpoint].span;
        let is_sound = !probe.is_blamed(form.setpoint)
            && probe.ledger().require_no_rival(probe.unit, span).is_ok();
        (!control.has(tested.setpoint) && is_idle && is_allowed && is_sound).then_some((form, free))
    };
    Ok(probe.profile.activated().iter().filter_map(with_free_value).collect())
}

impl ControlRun {
    pub async fn of(probe: &mut Probe, form: Activated) -> Result<Self, Stop> {
        // Each script compares the plant under a setpoint with the plant left to itself.
        require_release(probe, form.setpoint).await?;
        let run = plant::ControlRun::of(probe, form.setpoint).await?;
        let Levels { acting, pair: mut readings, setpoint } = Levels::of(probe, &run)?;
        readings.sort_by(|a, b| a.asked.total_cmp(&b.asked));
        let settle = Duration::from_secs(acting.took.as_secs() / 2 + 1);
        let values = readings.map(|reading| setpoint.value(probe, reading.asked));
        let profile = probe.profile.clone();
        let (rest, other) = (idle_forms(probe, form)?, other_activated(&profile, form));
        Ok(Self { form, rest, other, settle, values, readings, run, profile })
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

    /// Sets any level, and not only one of the two, and follows the plant until it rests.
    pub async fn hold(&self, probe: &mut Probe, level: f64) -> Result<Course, Stop> {
        self.run.setpoint.set(probe, level).await?;
        probe.wait(self.settle).await?;
        self.rest(probe).await
    }

    /// Switches off both forms, and what a sequence has switched on beside them.
    pub async fn switch_off(&self, probe: &mut Probe) -> Result<(), Stop> {
        journal_point(probe, self.form.setpoint).await?;
        let is_ours =
            |form: &Activated| probe.journalled(self.profile[form.activation].span).is_some();
        let rest = Vec::from_iter(self.rest.iter().map(|(form, _)| *form).filter(is_ours));
        for form in [Some(self.form), self.other].into_iter().flatten().chain(rest) {
            move_switch(probe, form.activation, 0.0).await?;
        }
        Ok(())
    }

    pub fn write(&self, id: PointId, value: f64) -> Operation {
        Operation::Write { address: self.profile[id].span.address, value }
    }

    pub fn goes_to(&self, id: PointId, operation: &Operation) -> bool {
        matches!(*operation, Operation::Write { address, .. } if address == self.profile[id].span.address)
    }

    pub fn is_setpoint(&self, operation: &Operation) -> bool {
        self.goes_to(self.form.setpoint, operation)
    }

    /// The sequence with each test value in the other's place.
    pub fn swapped(&self, operations: &[Operation]) -> Vec<Operation> {
        self.with_setpoints(operations, |value| self.values[usize::from(value == self.values[0])])
    }

    pub fn with_setpoints(
        &self,
        operations: &[Operation],
        replace: impl Fn(f64) -> f64,
    ) -> Vec<Operation> {
        let replaced = |operation: &Operation| match *operation {
            Operation::Write { value, .. } if self.is_setpoint(operation) => {
                self.write(self.form.setpoint, replace(value))
            }
            _ => operation.clone(),
        };
        operations.iter().map(replaced).collect()
    }
}

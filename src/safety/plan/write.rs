//! What has to come before a test write: its old values are journalled, nothing harmful is left
//! for a switch to select, and a short timer is set.

use std::collections::VecDeque;
use std::time::Duration;

use crate::link::Denied;
use crate::model::Snapshot;
use crate::profile::{ControlForm, PointId, Tier, Tiers, Timeout, Timer};
use crate::safety::ledger::Assignment;
use crate::safety::protection::Protection;

/// The time that we set for a test value. It is well inside the two minutes that we promise.
const SHORT: Duration = Duration::from_secs(90);

/// One step on the way to a test write. Each write among them is journalled and judged too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Preparation {
    Journal(PointId),
    /// Journal a point that our timer may move, unless it may not be written anyway.
    JournalIfAllowed(PointId),
    /// Read around the setpoint, and write it its `priming_value` if it has one.
    Prime(PointId),
    Write(Assignment),
    /// Free a displayed setpoint, unless the device does not offer it or it may not be written.
    ReleaseIfAllowed(Assignment),
    /// Write a timer. If the device refuses that, the test value stands with no timer of ours.
    Shorten {
        timer: Assignment,
        needs_renewing: bool,
    },
    /// Note that the timer may not be written, so that the test value stands without it.
    Forgo(PointId),
}

#[derive(Clone, Debug)]
pub struct WritePlan {
    writes: Vec<Assignment>,
    /// The stages that are still to be planned. Each goes by what the one before has shown.
    stages: VecDeque<Stage>,
    steps: VecDeque<Preparation>,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Journal,
    Prime,
    Timers,
}

impl WritePlan {
    /// The plan for the points of one write request.
    pub fn before(writes: &[Assignment]) -> Self {
        let stages = [Stage::Journal, Stage::Prime, Stage::Timers].into();
        Self { writes: writes.into(), stages, steps: VecDeque::new() }
    }

    /// The plan that puts a setpoint under a short timer of ours.
    pub fn shortening(form: &ControlForm, protection: Protection<'_>, allowed: &Tiers) -> Self {
        let steps = Vec::from_iter(form.timer())
            .into_iter()
            .flat_map(|timer| shorten(form, timer, protection, allowed));
        Self { writes: Vec::new(), stages: VecDeque::new(), steps: steps.collect() }
    }

    /// The next step. `None` once the write itself may be sent.
    pub fn next(
        &mut self,
        protection: Protection<'_>,
        allowed: &Tiers,
    ) -> Result<Option<Preparation>, Denied> {
        while self.steps.is_empty() {
            let Some(stage) = self.stages.pop_front() else { break };
            let writes = &self.writes;
            self.steps = match stage {
                Stage::Journal => writes.iter().map(|&(id, _)| Preparation::Journal(id)).collect(),
                Stage::Prime => {
                    // Taking a control over may have shown a limit in force.
                    protection.judge_values(writes)?;
                    writes.iter().flat_map(|&write| prime(write, protection)).collect()
                }
                Stage::Timers => {
                    let unending = protection.unending(writes).into_iter();
                    let steps = unending.flat_map(|form| end(form, writes, protection, allowed));
                    // Forms may share their timer.
                    steps.fold(VecDeque::new(), |mut all, step| {
                        all.extend((!all.contains(&step)).then_some(step));
                        all
                    })
                }
            };
        }
        Ok(self.steps.pop_front())
    }
}

/// The setpoints that a write to a switch selects, and that hold no value or a forbidden one.
fn prime((switch, value): Assignment, protection: Protection<'_>) -> Vec<Preparation> {
    let profile = protection.profile;
    let selected =
        profile.switched_by(switch).into_iter().filter(|(_, when)| when.is.contains(&value));
    let needs_a_value = |&id: &PointId| {
        let is_second_form =
            profile[id].on_write.form_of.is_some() && profile.rival_form(id).is_some();
        let was_blank = protection.records.found(id).is_none_or(|found| found == 0.0);
        !is_second_form && (was_blank || protection.holds_forbidden_value(id))
    };
    selected.map(|(id, _)| id).filter(needs_a_value).map(Preparation::Prime).collect()
}

/// The harmless value that a setpoint needs before a switch selects it, if it needs one. `around`
/// has the setpoint, its selector and its neutral value.
pub fn priming_value(id: PointId, around: &Snapshot, protection: Protection<'_>) -> Option<f64> {
    let point = &protection.profile[id];
    let is_blank = around.number(id).is_none_or(|value| value == 0.0);
    let is_idle = !around.selects(id) && (is_blank || protection.holds_forbidden_value(id));
    let neutral =
        point.on_write.neutral.and_then(|neutral| around.number(neutral)).or(point.default)?;
    let harmless = point.nearest_inside(protection.room(id, neutral), neutral);
    (is_idle && around.bytes(id).is_some() && around.number(id) != Some(harmless))
        .then_some(harmless)
}

/// The steps that give an end to a test value which the writes would leave with none.
fn end(
    form: &ControlForm,
    writes: &[Assignment],
    protection: Protection<'_>,
    allowed: &Tiers,
) -> Vec<Preparation> {
    let Some(timer) = form.timer() else { return Vec::new() };
    if !writes.iter().any(|&(id, _)| id == timer.point) {
        return shorten(form, timer, protection, allowed);
    }
    // The check wants a long time. A displayed setpoint has no switch to keep it out of force.
    let free = form.display.and(release(form.setpoint, protection));
    Vec::from_iter(free.map(Preparation::Write))
}

fn release(setpoint: PointId, protection: Protection<'_>) -> Option<Assignment> {
    let (control, form) = protection.profile.control_of(setpoint)?;
    Some((setpoint, protection.free_value(control, form)?))
}

fn shorten(
    form: &ControlForm,
    timer: Timer,
    protection: Protection<'_>,
    allowed: &Tiers,
) -> Vec<Preparation> {
    let Protection { profile, records, .. } = protection;
    let reverts = form.timeout.as_ref().is_some_and(Timeout::reverts);
    let short = if reverts {
        SHORT.div_duration_f64(timer.unit).floor()
    } else {
        timer.value_near(profile, SHORT, protection.tolerance())
    };
    let has_tier = |tier: Tier| allowed.contains(tier);
    let may_write = |write| protection.judge_values(&[write]).is_ok();
    if !profile[timer.point].tier.is_some_and(has_tier) || !may_write((timer.point, short)) {
        return vec![Preparation::Forgo(timer.point)];
    }
    let mut steps = Vec::new();
    if form.display.is_some() {
        // A new valid time may bring back a setpoint that has lapsed.
        let setpoints = profile
            .controls_with(form.setpoint)
            .flat_map(|control| &control.forms)
            .map(|form| form.setpoint);
        let forbidden =
            setpoints.filter(|&id| records.seen(id).is_some_and(|stored| !may_write((id, stored))));
        steps.extend(
            forbidden.filter_map(|id| release(id, protection)).map(Preparation::ReleaseIfAllowed),
        );
    } else {
        steps.extend(form.points().map(Preparation::JournalIfAllowed));
        let fallback = form.fallback_switch().filter(|&id| records.latest(id) == Some(1.0));
        steps.extend(fallback.map(|switch| Preparation::Write((switch, 0.0))));
    }
    steps.push(Preparation::Shorten { timer: (timer.point, short), needs_renewing: reverts });
    steps
}

//! Takes the plant to the states that two gentle values do not reach, and holds each until it shows.
//!
//! Those are a limit of 0 or less, the ends of each range, and a limit beside another control. The model of
//! the plant judges the limits.

use std::time::Duration;

use super::control_run::{ControlRun, step_back};
use super::follow::{Aim, Course, Goal, follow};
use super::lever::Lever;
use super::release::Levels;
use super::trial::Reading;
use crate::model::observer::physics::{LASTING, Law};
use crate::model::observer::{Observer, Tracker, replay_to};
use crate::model::plant::{Given, PlantModel, points_of};
use crate::model::response::BAND;
use crate::model::{Finding, Operation};
use crate::probe::{Probe, Stop, tracker};
use crate::profile::{PointId, Quantity, Timeout};

/// How many times in a row it takes to blame a plant that falls short. Weather does not keep in step.
const TO_BLAME: usize = 4;
/// The highest limit that any document allows.
const TOP: f64 = 125.0;
pub const BELOW_ZERO: f64 = -20.0;
/// How long a state is held while the model cannot tell.
const LONGEST_HOLD: Duration = Duration::from_secs(20 * 60);
/// How often the model is asked meanwhile.
const STRETCH: Duration = Duration::from_secs(60);

/// What has come of one state.
pub enum Visited {
    Held,
    /// The site, the device or the weather did not let the plant show it.
    Unseen,
    Broken(Box<Finding>),
}

pub struct Visitor<'a> {
    model: PlantModel,
    tracker: Option<Tracker>,
    /// The number of the first exchange that the model has not seen.
    fed: usize,
    /// The rules between measurements. A state is held while one of them is in doubt.
    laws: &'a [Law],
}

impl<'a> Visitor<'a> {
    /// `runs` are the setpoints that have been seen to act.
    pub async fn new(
        probe: &mut Probe,
        runs: &[ControlRun],
        laws: &'a [Law],
    ) -> Result<Self, Stop> {
        let acting = runs.iter().map(|run| run.setpoint.point()).collect();
        let given =
            Given { settle: probe.settle(), nominal: probe.site.settings.nominal_power(), acting };
        let fed = probe.log().next_number();
        let profile = probe.profile.clone();
        let points = runs.iter().flat_map(|run| points_of(&run.setpoint.control, &profile));
        probe.snapshot_scaled(&Vec::from_iter(points)).await?;
        Ok(Self { model: PlantModel::new(given), tracker: tracker(probe), fed, laws })
    }

    /// Holds the lowest limit that may be written.
    pub async fn lowest(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
    ) -> Result<Visited, Stop> {
        let [low, _] = by_level(levels);
        let Some(level) = levels.setpoint.nearest(probe, 0.0).filter(|&level| level < low.asked)
        else {
            return Ok(Visited::Unseen);
        };
        // A site's own use may shift the gauge, as it did in the control run.
        let there = level + (low.seen - low.asked).max(0.0) + BAND / 2.0;
        let goal = Goal {
            patience: levels.response_time(),
            ..Goal::new(probe, Aim::Pass { level: there, towards: -1.0 })
        };
        self.under_limit(probe, levels, (level, goal), Vec::new()).await
    }

    /// Holds a negative limit, where one is legal. It leaves the plant no more than 0 does.
    pub async fn below_zero(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
    ) -> Result<Visited, Stop> {
        let state = (BELOW_ZERO, Goal::rest(probe, levels.response_time()));
        self.under_limit(probe, levels, state, Vec::new()).await
    }

    /// Holds a limit while other controls ask for these levels.
    pub async fn beside(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
        others: &[(&Levels<'_>, f64)],
    ) -> Result<Visited, Stop> {
        let mut writes = Vec::new();
        for &(other, level) in others {
            other.setpoint.set(probe, level).await?;
            writes.push(write_of(probe, other, level));
        }
        let state = (by_level(levels)[0].asked, Goal::rest(probe, levels.response_time()));
        let visited = self.under_limit(probe, levels, state, writes).await?;
        for (other, _) in others {
            free(probe, other).await?;
        }
        Ok(visited)
    }

    async fn under_limit(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
        (level, goal): (f64, Goal),
        mut steps: Vec<Operation>,
    ) -> Result<Visited, Stop> {
        // The model has to see two values of a watchdog that renews only when it changes.
        if levels.setpoint.form.timeout.as_ref().is_some_and(Timeout::needs_a_change) {
            levels.setpoint.set(probe, level).await?;
        }
        levels.setpoint.set(probe, level).await?;
        self.catch_up(probe);
        let (start, readings) = (probe.now(), self.model.readings());
        self.hold(probe, levels, Goal { ends_by: Some(start + STRETCH), ..goal }).await?;
        steps.extend(operations(probe, levels, level, start));
        Ok(match self.model.findings().pop() {
            Some(finding) => Visited::Broken(finding.replayed_by(steps).into()),
            None if self.model.readings() > readings && !self.model.is_in_doubt() => Visited::Held,
            None => Visited::Unseen,
        })
    }

    /// Holds a level that works for as long as the measurements do not fit together.
    pub async fn measurements(
        &self,
        probe: &mut Probe,
        levels: &Levels<'_>,
        reading: Reading,
    ) -> Result<Visited, Stop> {
        if levels.hold(probe, reading).await?.is_none() {
            return Ok(Visited::Unseen);
        }
        read_while_broken(probe, self.laws, levels.setpoint).await.map(|()| Visited::Held)
    }

    /// Asks for the end of the range, on the side of a level that works. The plant may not be able to
    /// give more than there, but it has no reason to give less.
    pub async fn end(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
        reading: Reading,
    ) -> Result<Visited, Stop> {
        let (is_limit, gauge) = (levels.acting.gauges.is_limit(), levels.acting.point);
        let wanted = if is_limit { TOP } else { 100f64.copysign(reading.asked) };
        let end = levels
            .setpoint
            .nearest(probe, wanted)
            .filter(|end| (end - reading.asked) * wanted > 0.0);
        let Some(end) = end else { return Ok(Visited::Unseen) };
        let rest = if is_limit { 0.0 } else { levels.acting.swing.level_at(gauge, 0) };
        let towards = reading.seen - rest;
        let (mut held, mut findings) = (None, Vec::new());
        while findings.len() < TO_BLAME {
            let (write, start) = (levels.setpoint.set(probe, end).await?, probe.now());
            // Only a plant at rest shows whether it keeps to another party's limit.
            let goal = if held.is_some() || levels.setpoint.control.lowest.is_some() {
                Goal::rest(probe, levels.response_time())
            } else {
                Goal {
                    patience: levels.response_time(),
                    ..Goal::new(probe, Aim::Pass { level: rest + towards * 0.9, towards })
                }
            };
            let course = self.hold(probe, levels, goal).await?;
            let steps = Vec::from(operations(probe, levels, end, start));
            if let Some(finding) = self.model.findings().pop() {
                return Ok(Visited::Broken(finding.shown_by([write]).replayed_by(steps).into()));
            }
            let latest = course.trace(gauge).and_then(|trace| trace.0.last());
            let Some(&(_, level)) = latest else { return Ok(Visited::Unseen) };
            if (level - rest) / towards > 0.25 {
                return Ok(Visited::Held);
            }
            if let Some(held) = held {
                let mut finding = levels.finding(probe, &course, reading, true);
                finding.expected.insert_str(0, "no less than ");
                let finding =
                    finding.adding(&format!(" with {}", levels.setpoint.show(probe, end)));
                findings.push(finding.shown_by([held, write]).replayed_by(steps));
            }
            held = levels.hold(probe, reading).await?;
            if held.is_none() {
                return Ok(Visited::Unseen);
            }
        }
        let profile = &probe.profile;
        let points =
            points_of(&levels.setpoint.control, profile).into_iter().map(|id| &profile[id]);
        Ok(Visited::Broken(findings.swap_remove(0).unless_told_at(points).into()))
    }

    /// Follows the plant to the goal, and then for as long as it is above a limit that it may yet come to.
    async fn hold(
        &mut self,
        probe: &mut Probe,
        levels: &Levels<'_>,
        mut goal: Goal,
    ) -> Result<Course, Stop> {
        let mut gauges = levels.acting.gauges.clone();
        if gauges.is_limit() {
            gauges.also = watched(probe, levels);
        }
        let start = probe.now();
        loop {
            let course = follow(probe, &gauges, Some(levels.setpoint), &goal, probe.now()).await?;
            self.catch_up(probe);
            let is_open = gauges.is_limit() && self.model.is_in_doubt();
            if !is_open || probe.now() > start + LONGEST_HOLD + levels.setpoint.window {
                return Ok(course);
            }
            goal =
                Goal { ends_by: Some(probe.now() + STRETCH), ..Goal::rest(probe, Duration::ZERO) };
        }
    }

    fn catch_up(&mut self, probe: &Probe) {
        let log = probe.log();
        let first = std::mem::replace(&mut self.fed, log.next_number());
        replay_to(&mut self.model, self.tracker.as_mut(), log.numbered(first..self.fed));
    }
}

/// Holds the plant where it is for as long as it breaks a law that it did not break at rest, or until the
/// observer of that law has seen enough.
async fn read_while_broken(probe: &mut Probe, laws: &[Law], lever: &dyn Lever) -> Result<(), Stop> {
    let survey = probe.survey().await?;
    let mut cases = Vec::new();
    for law in laws.iter().filter(|law| law.ties_measurements) {
        let numbered = (law.cases)(&survey.profile).into_iter().enumerate();
        let is_kept = |(number, points): &(usize, Vec<PointId>)| {
            (law.judge)(&survey, *number, points[0]).flatten().is_none()
        };
        cases.extend(numbered.filter(is_kept).map(|(number, points)| (law.judge, number, points)));
    }
    let deadline = probe.now() + LASTING + probe.tolerance * 4;
    while !cases.is_empty() && probe.now() < deadline {
        let points = cases.iter().flat_map(|(.., points)| points.clone()).chain(lever.watched());
        let seen = probe.snapshot_scaled(&Vec::from_iter(points)).await?;
        lever.keep(probe, &seen).await?;
        cases
            .retain(|(judge, number, points)| judge(&seen, *number, points[0]).flatten().is_some());
        if !cases.is_empty() {
            probe.wait(probe.tolerance).await?;
        }
    }
    Ok(())
}

/// The two levels that work, the lower first.
pub fn by_level(levels: &Levels<'_>) -> [Reading; 2] {
    let [one, other] = levels.pair;
    if one.asked < other.asked { [one, other] } else { [other, one] }
}

/// Lets the control ask for nothing, as far as that may be written.
pub async fn free(probe: &mut Probe, levels: &Levels<'_>) -> Result<(), Stop> {
    let setpoint = levels.setpoint;
    let level =
        setpoint.control.quantity.free_level().and_then(|level| setpoint.nearest(probe, level));
    if let Some(level) = level.filter(|_| setpoint.live.is_none()) {
        setpoint.set(probe, level).await?;
    }
    step_back(probe, setpoint).await
}

/// The points that the model needs for a limit. A battery's setpoint is among them.
fn watched(probe: &Probe, levels: &Levels<'_>) -> Vec<PointId> {
    let profile = &probe.profile;
    let batteries = profile.controls.iter().filter(|control| control.quantity == Quantity::Battery);
    let of_batteries =
        batteries.flat_map(|control| control.points()).filter(|&id| !profile[id].write_only);
    points_of(&levels.setpoint.control, profile).into_iter().chain(of_batteries).collect()
}

fn write_of(probe: &Probe, levels: &Levels<'_>, level: f64) -> Operation {
    let address = probe.profile[levels.setpoint.point()].span.address;
    Operation::Write { address, value: levels.setpoint.value(probe, level) }
}

/// The steps of a state that has been held since `start`.
fn operations(probe: &Probe, levels: &Levels<'_>, level: f64, start: Duration) -> [Operation; 3] {
    let held = Duration::from_secs(probe.now().saturating_sub(start).as_secs());
    [write_of(probe, levels, level), Operation::wait(held), Operation::Read]
}

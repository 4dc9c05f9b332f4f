//! Whether the plant lets go of a setpoint that has ended, and ignores one that is not in force.
//!
//! A plant that is left to itself may happen to stand at one of our levels. It does not go back and
//! forth between two.

use std::time::Duration;

use super::control_run::{ControlRun, step_back};
use super::follow::{Aim, Course, Goal, THERE, follow};
use super::lever::Lever;
use super::setpoint::Setpoint;
use super::stepper::{Stepper, time_of};
use super::trial::{Acting, Reading};
use crate::model::{Evidence, Finding, Sight};
use crate::probe::{Probe, Stop, require_no_new_rival};
use crate::safety::Assignment;

/// How many times in a row it takes to blame the device.
const TO_BLAME: usize = 4;
const ATTEMPTS: usize = 5;
/// How near a level the plant must be to be at it, as a share of the way to the other, and at most.
const NEAR: (f64, f64) = (0.3, 6.0);

/// The two levels of a control run that worked.
pub struct Levels<'a> {
    pub setpoint: &'a Setpoint,
    pub acting: &'a Acting,
    pub pair: [Reading; 2],
}

impl<'a> Levels<'a> {
    pub fn of(probe: &Probe, run: &'a ControlRun) -> Result<Self, Stop> {
        let acting = run.acting(probe)?;
        let pair = acting.pair.ok_or(Stop::not_shown(
            "the test found no two setpoints that give clearly different powers",
        ))?;
        Ok(Self { setpoint: &run.setpoint, acting, pair })
    }

    pub fn margin(&self) -> f64 {
        let own_size =
            if self.acting.gauges.is_limit() { f64::INFINITY } else { self.acting.swing.gap() };
        ((self.pair[0].seen - self.pair[1].seen).abs().min(own_size) * NEAR.0).min(NEAR.1)
    }

    /// Where the plant stands against the level that this one gave in the control run.
    pub fn sight(&self, course: &Course, reading: Reading) -> Sight {
        let is_limit = self.acting.gauges.is_limit();
        // A cloud may put the plant near any level, so it has to be right at it.
        let near = if is_limit {
            self.margin().min(THERE + course.uncertainty(self.acting.point))
        } else {
            self.margin()
        };
        match course.level(self.acting.point).map(|level| level - reading.seen) {
            Some(offset) if offset.abs() <= near => Sight::At,
            Some(offset) if offset > self.margin() || !is_limit => Sight::Beyond,
            _ => Sight::Unclear,
        }
    }

    pub fn reach(&self, probe: &Probe, reading: Reading) -> Goal {
        Goal::new(probe, Aim::Reach { levels: vec![reading.seen], tolerance: self.margin() })
    }

    pub fn leave(&self, probe: &Probe, reading: Reading) -> Goal {
        let goal = Goal::new(probe, Aim::Leave { level: reading.seen, margin: self.margin() });
        Goal { least_wait: self.setpoint.window + goal.patience, ..goal }
    }

    /// How long the plant would take to show a step, going by the control run.
    pub(super) fn response_time(&self) -> Duration {
        self.acting.took.mul_f64(1.5) + self.setpoint.window + Duration::from_secs(2)
    }

    pub async fn follow(&self, probe: &mut Probe, goal: &Goal) -> Result<Course, Stop> {
        follow(probe, &self.acting.gauges, None, goal, probe.now()).await
    }

    /// Sets a level, and returns the write if the plant has come to it.
    pub(super) async fn hold(
        &self,
        probe: &mut Probe,
        reading: Reading,
    ) -> Result<Option<usize>, Stop> {
        let mut stepper =
            Stepper::new(self.setpoint, self.acting.gauges.clone(), self.setpoint.window);
        let hold =
            stepper.hold(probe, reading.asked, vec![reading.seen], self.margin() * 3.0).await?;
        Ok((self.sight(&hold.course, reading) == Sight::At).then_some(hold.write))
    }

    /// A finding that the plant stands at a level that it should not, or does not stand at one that
    /// it should.
    pub fn finding(
        &self,
        probe: &Probe,
        course: &Course,
        reading: Reading,
        is_due: bool,
    ) -> Finding {
        let profile = &probe.profile;
        let point = self.acting.point;
        let show = |level| self.acting.gauges.show(profile, point, level);
        let value = self.setpoint.show(probe, reading.asked);
        let (level, label) = (show(reading.seen), profile[point].label());
        let expected = match is_due {
            true => format!("about {level} in {label}, as with {value} active"),
            false => format!("{label} to leave {level}, since {value} is not active"),
        };
        Finding::new(expected, course.level(point).map_or("no value".into(), show))
            .at(&profile[self.setpoint.point()])
            .watching(profile[point].clone())
            .asking_for(self.acting.gauges.value(profile, point, reading.seen))
            .shown_by(course.last.exchange(point))
    }

    /// Judges that the plant is not at a level. `None` where the weather leaves that open.
    fn must_be_off(
        &self,
        probe: &Probe,
        course: &Course,
        reading: Reading,
        writes: impl Iterator<Item = usize>,
    ) -> Option<Option<Finding>> {
        let sight = self.sight(course, reading);
        let finding = || self.finding(probe, course, reading, false).shown_by(writes);
        (sight != Sight::Unclear).then(|| (sight == Sight::At).then(finding))
    }

    /// Tries both levels in turn until the device is cleared or blamed. `round` gives `None` where
    /// the weather spoils it, and a finding where the plant is at that level.
    pub(super) async fn in_turns(
        &self,
        probe: &mut Probe,
        round: impl AsyncFn(&mut Probe, Reading, Reading) -> Result<Option<Option<Finding>>, Stop>,
    ) -> Result<Option<Finding>, Stop> {
        let mut findings = Vec::new();
        let mut spoilt = 0;
        while findings.len() < TO_BLAME {
            let turn = findings.len() % 2;
            let tried = round(probe, self.pair[turn], self.pair[1 - turn]).await;
            match if findings.is_empty() { tried? } else { tried.map_err(Stop::after_a_failure)? } {
                Some(Some(finding)) => findings.push(finding),
                Some(None) => return self.acting.unseen.clone().map_or(Ok(None), Err),
                None if spoilt == ATTEMPTS => return Err(Stop::power_strayed()),
                None => spoilt += 1,
            }
        }
        Ok(findings.into_iter().next())
    }

    /// Judges that the plant leaves a level once that has ended. `end` takes the level out of
    /// force, and returns the exchanges that show how.
    pub async fn lets_go(
        &self,
        probe: &mut Probe,
        end: impl AsyncFn(&mut Probe, f64) -> Result<Vec<usize>, Stop>,
    ) -> Result<Option<Finding>, Stop> {
        let finding = self.stays_at_levels(probe, end).await?;
        self.unless_always_processed(probe, finding, self.setpoint.form.releases().next()).await
    }

    /// The finding on a plant that stays at each level after `end`.
    async fn stays_at_levels(
        &self,
        probe: &mut Probe,
        end: impl AsyncFn(&mut Probe, f64) -> Result<Vec<usize>, Stop>,
    ) -> Result<Option<Finding>, Stop> {
        self.in_turns(probe, async |probe, reading, _| {
            let Some(write) = self.hold(probe, reading).await? else { return Ok(None) };
            let ending = end(probe, reading.asked).await?;
            let course = self.follow(probe, &self.leave(probe, reading)).await?;
            Ok(self.must_be_off(probe, &course, reading, [write].into_iter().chain(ending)))
        })
        .await
    }

    /// Leaves a finding to the check of the switch, if the setpoint acts whatever that says.
    async fn unless_always_processed(
        &self,
        probe: &mut Probe,
        finding: Option<Finding>,
        release: Option<Assignment>,
    ) -> Result<Option<Finding>, Stop> {
        if finding.is_some()
            && let Some(release) = release
            && matches!(Box::pin(self.ignores_while_off(probe, release)).await, Ok(Some(_)))
        {
            return Err(Stop::failed_elsewhere(
                "the setpoint is processed even while it is switched off, which another check reports",
            ));
        }
        Ok(finding)
    }

    pub async fn lets_go_when_off(
        &self,
        probe: &mut Probe,
        release: Assignment,
    ) -> Result<Option<Finding>, Stop> {
        let end = async |probe: &mut Probe, _| {
            self.setpoint.switch_off(probe, release).await.map(Vec::from_iter)
        };
        let finding = self.stays_at_levels(probe, end).await?;
        self.unless_always_processed(probe, finding, Some(release)).await
    }

    pub async fn lets_go_when_lapsed(&self, probe: &mut Probe) -> Result<Option<Finding>, Stop> {
        let (Some(live), None) = (&self.setpoint.live, self.acting.gauges.computed) else {
            let unmeasured = Stop::not_shown("the plant gives no measured power");
            return Err(self.acting.unseen.clone().unwrap_or(unmeasured));
        };
        let lapse = async |probe: &mut Probe, level: f64| {
            let protection = probe.protection()?;
            let valid_time = protection.records.latest(live.timer.point);
            let valid_time = valid_time
                .map(|value| live.timer.length(value))
                .filter(|&time| time <= protection.longest_test(&self.setpoint.form))
                .ok_or(Stop::not_safe("the valid time cannot be made short"))?;
            let level = live.level(self.setpoint.value(probe, level));
            let is_gone = |seen: &crate::model::Snapshot| {
                live.view(seen).evidence(level, live.modes(), live.control.result().is_some())
                    == Evidence::Gone
            };
            let deadline = probe.now() + valid_time + probe.tolerance * 2;
            loop {
                probe.wait(probe.tolerance).await?;
                let seen = probe.snapshot(&live.watched).await?;
                require_no_new_rival(probe)?;
                if is_gone(&seen) {
                    return Ok(Vec::from_iter(seen.exchange(live.setpoint.shows)));
                }
                if seen.at.start > deadline {
                    return Err(Stop::failed_elsewhere(
                        "the setpoint does not end; the checks of the valid time report that",
                    ));
                }
            }
        };
        let finding = self.lets_go(probe, lapse).await;
        if matches!(finding, Ok(Some(_)) | Err(Stop::Skip(_))) {
            step_back(probe, self.setpoint).await?;
        }
        finding
    }

    /// Whether an illegal value takes the plant off each of the two levels, and not to where the
    /// nearest legal value would take it. No client can tell clamping from obeying.
    pub async fn is_misled_by(&self, probe: &mut Probe, value: f64) -> Result<bool, Stop> {
        let [one, other] = self.pair;
        for reading in self.pair {
            let is_held = self.hold(probe, reading).await?.is_some();
            probe.write(self.setpoint.point(), value).await?;
            let course = self.follow(probe, &Goal::rest(probe, self.acting.took * 2)).await?;
            let level = course.level(self.acting.point);
            let sign =
                if self.setpoint.form.direction.is_some() { reading.asked.signum() } else { 1.0 };
            let asked_step = (value - self.setpoint.value(probe, reading.asked)) * sign;
            let gauge_step = asked_step * (one.seen - other.seen) / (one.asked - other.asked);
            let may_be_clamped =
                level.is_some_and(|level| (level - reading.seen) * gauge_step > 0.0);
            let has_moved = match self.sight(&course, reading) {
                _ if may_be_clamped => false,
                Sight::At => false,
                Sight::Beyond => true,
                // No cloud takes all the power.
                Sight::Unclear => level.is_some_and(|level| level < THERE),
            };
            if !(is_held && has_moved) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Judges that a setpoint does nothing while it is switched off. It starts from the other
    /// level, so that the plant makes the same move as in the control run, or none.
    pub async fn ignores_while_off(
        &self,
        probe: &mut Probe,
        release: Assignment,
    ) -> Result<Option<Finding>, Stop> {
        self.in_turns(probe, async |probe, reading, other| {
            self.hold(probe, other).await?;
            let off = self.setpoint.switch_off(probe, release).await?;
            let write = self.setpoint.write(probe, reading.asked).await?.exchange;
            let goal = Goal { patience: self.response_time(), ..self.reach(probe, reading) };
            let mut course =
                follow(probe, &self.acting.gauges, None, &goal, time_of(probe, write)).await?;
            // Clouds pass, and a limit stays.
            if self.acting.gauges.is_limit() && self.sight(&course, reading) != Sight::Beyond {
                course = self.follow(probe, &self.leave(probe, reading)).await?;
            }
            Ok(self.must_be_off(probe, &course, reading, off.into_iter().chain([write])))
        })
        .await
    }
}

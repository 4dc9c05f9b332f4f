//! Whether a gauge shows a setpoint in force.
//!
//! A plant takes its time, and that can only hide a fault. So a gauge that is where it should be
//! counts at once, and one that is not is followed before it counts against the device.

use std::time::Duration;

use super::gauged::Gauged;
use crate::checks::plant::{Aim, Course, Goal, Lever, Reading, THERE, follow};
use crate::checks::timers::{Due, Look, Timed};
use crate::codec::shows;
use crate::model::{Expectation, Finding, Snapshot};
use crate::probe::{Probe, Stop};

/// How long before a setpoint may end that we stop waiting for the gauge to arrive.
const LAST_MOMENT: Duration = Duration::from_secs(1);

/// Where a gauge stands against a level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// It is right at the level.
    At,
    Near,
    /// It is where the level would not let it be.
    Away,
    /// It is below a limit, which a cloud would explain.
    Below,
}

pub fn standing(offset: f64, is_limit: bool, margin: f64, uncertainty: f64) -> Standing {
    match offset.abs() {
        distance if distance <= margin.min(THERE + uncertainty) => Standing::At,
        distance if distance <= margin => Standing::Near,
        _ if is_limit && offset < 0.0 => Standing::Below,
        _ => Standing::Away,
    }
}

/// One reading of the gauge, or the end of a course.
pub struct Sample {
    pub seen: Snapshot,
    pub level: f64,
    uncertainty: f64,
    /// How far the gauge has moved of late.
    drift: f64,
}

impl Gauged {
    /// Reads the gauge. That is the first request, since after a silence any request ends what is to be seen.
    pub async fn sample(&self, probe: &mut Probe) -> Result<Sample, Stop> {
        let mut seen = probe.snapshot(&[self.gauge]).await?;
        let mut others = probe.with_scales(&self.gauges.to_read());
        others.retain(|&id| id != self.gauge && Some(id) != self.gauges.available);
        seen.extend(probe.snapshot(&others).await?);
        self.gauges.require_ordinary_control(&seen)?;
        let level =
            self.gauges.level(&seen, self.gauge).ok_or_else(|| Stop::lacking(&seen, self.gauge))?;
        Ok(Sample { seen, level, uncertainty: 0.0, drift: 0.0 })
    }

    pub async fn follow(&self, probe: &mut Probe, goal: &Goal) -> Result<Sample, Stop> {
        let course: Course = follow(probe, &self.gauges, None, goal, probe.now()).await?;
        let level =
            course.level(self.gauge).ok_or_else(|| Stop::lacking(&course.last, self.gauge))?;
        let drift = course.trace(self.gauge).and_then(|trace| trace.drift()).unwrap_or_default();
        Ok(Sample { level, uncertainty: course.uncertainty(self.gauge), drift, seen: course.last })
    }

    pub fn standing(&self, sample: &Sample, level: f64) -> Standing {
        standing(sample.level - level, self.gauges.is_limit(), self.margin, sample.uncertainty)
    }

    pub fn is_at(&self, sample: &Sample, reading: Reading) -> bool {
        matches!(self.standing(sample, reading.seen), Standing::At | Standing::Near)
    }

    pub fn reach(&self, probe: &Probe, level: f64) -> Goal {
        Goal::new(probe, Aim::Reach { levels: vec![level], tolerance: self.margin })
    }

    /// What the gauge gave, as a finding about a point of the control.
    pub fn finding(&self, probe: &Probe, sample: &Sample, expected: String) -> Finding {
        let profile = &probe.profile;
        let actual =
            format!("{} in {}", self.show(probe, sample.level), profile[self.gauge].label());
        Finding::new(expected, actual)
            .at(&profile[Timed::point(self)])
            .watching(profile[self.gauge].clone())
            .shown_by(sample.seen.exchange(self.gauge))
    }

    pub fn show(&self, probe: &Probe, level: f64) -> String {
        self.gauges.show(&probe.profile, self.gauge, level)
    }

    pub(super) async fn look_at_gauge(&self, probe: &mut Probe, due: Due) -> Result<Look, Stop> {
        let first = self.sample(probe).await?;
        let (sample, is_in_force) = match due.expectation {
            Expectation::InForce => self.await_level(probe, first, due).await?,
            Expectation::Gone => self.await_release(probe, first).await?,
            Expectation::Either => (first, None),
        };
        if is_in_force
            .is_some_and(|is_in_force| is_in_force != (due.expectation == Expectation::InForce))
        {
            self.require_no_other_cause(probe, due.expectation).await?;
        }
        let asked = self.setpoint.show(probe, self.asked.get().0.asked);
        let finding = self
            .finding(probe, &sample, String::new())
            .adding(&format!(" with a setpoint of {asked}"));
        Ok(Look { at: sample.seen.at, is_in_force, finding, countdown: None })
    }

    async fn await_level(
        &self,
        probe: &mut Probe,
        first: Sample,
        due: Due,
    ) -> Result<(Sample, Option<bool>), Stop> {
        let (reading, due_by) = self.asked.get();
        let ends_by = due.window.start.saturating_sub(LAST_MOMENT);
        // Following the gauge would renew a timeout that needs silence.
        let has_waited_in_silence = self.timeout.needs_silence() && first.seen.at.start >= due_by;
        let sample = if self.is_at(&first, reading)
            || has_waited_in_silence
            || probe.now() + LAST_MOMENT * 4 >= ends_by
        {
            first
        } else {
            self.follow(probe, &Goal { ends_by: Some(ends_by), ..self.reach(probe, reading.seen) })
                .await?
        };
        let is_on_its_way =
            sample.drift * (reading.seen - sample.level) > 0.0 || sample.seen.at.start < due_by;
        let is_in_force = match self.standing(&sample, reading.seen) {
            Standing::At | Standing::Near => Some(true),
            _ if self.has_ended(&sample, reading) && !is_on_its_way => Some(false),
            _ => None,
        };
        Ok((sample, is_in_force))
    }

    async fn await_release(
        &self,
        probe: &mut Probe,
        first: Sample,
    ) -> Result<(Sample, Option<bool>), Stop> {
        let (reading, _) = self.asked.get();
        let began = first.seen.at.start;
        let sample = if self.has_ended(&first, reading) || self.timeout.needs_silence() {
            first
        } else {
            let aim = match self.fallback {
                Some(level) => Aim::Reach { levels: vec![level], tolerance: self.margin },
                None => Aim::Leave { level: reading.seen, margin: self.margin },
            };
            self.follow(probe, &Goal { patience: self.patience, ..Goal::new(probe, aim) }).await?
        };
        if self.has_ended(&sample, reading) {
            // In silence it is not seen when the gauge has left, so it may have taken all its time.
            let took = if self.timeout.needs_silence() {
                self.patience * 2 / 3
            } else {
                sample.seen.at.start - began
            };
            self.release.update(|longest| longest.max(took));
            return Ok((sample, Some(false)));
        }
        let is_still_there = self.standing(&sample, reading.seen) == Standing::At;
        Ok((sample, is_still_there.then_some(true)))
    }

    fn has_ended(&self, sample: &Sample, reading: Reading) -> bool {
        self.standing(sample, reading.seen) == Standing::Away
            || self.fallback.is_some_and(|level| (sample.level - level).abs() <= self.margin)
    }

    /// Stops if a write of another controller, which changes no register, would explain what is seen.
    async fn require_no_other_cause(
        &self,
        probe: &mut Probe,
        expectation: Expectation,
    ) -> Result<(), Stop> {
        if !probe.policy().expects_rivals {
            return Ok(());
        }
        if let Some(watchdog) = self.timeout.watchdog()
            && expectation == Expectation::Gone
        {
            return Err(Stop::inconclusive(format!(
                "the setpoint does not end, but another controller may be writing {}; if none is, use --site bench",
                probe.label(watchdog)
            )));
        }
        let (id, ours) = (Timed::point(self), self.setpoint.value(probe, self.asked.get().0.asked));
        if shows(probe.snapshot(&[id]).await?.number(id), ours) {
            Ok(())
        } else {
            Err(Stop::rival_keeps_writing())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Standing::*;
    use super::*;

    #[test]
    fn only_a_limit_may_be_undercut_by_the_weather() {
        let of = |is_limit| {
            [-20.0, -4.0, 1.0, 4.0, 20.0].map(|offset| standing(offset, is_limit, 6.0, 0.0))
        };
        assert_eq!(of(true), [Below, Near, At, Near, Away]);
        assert_eq!(of(false), [Away, Near, At, Near, Away]);
    }

    #[test]
    fn noise_widens_the_level_up_to_the_margin() {
        assert_eq!([5.0, 7.0].map(|offset| standing(offset, true, 6.0, 10.0)), [At, Away]);
    }
}

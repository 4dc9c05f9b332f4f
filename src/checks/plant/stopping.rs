//! A command that stops the plant.

use std::time::Duration;

use super::follow::{Aim, Goal, follow};
use super::gauges::{Gauges, PRODUCING};
use super::limit::too_little_power;
use crate::model::Finding;
use crate::model::response::BAND;
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// How long a plant is given to come back, after it has been started again.
const RECONNECTION: Duration = Duration::from_secs(300);

/// A plant that gives power, so that a stop can be seen.
pub struct Running {
    gauges: Gauges,
    gauge: PointId,
    level: f64,
}

impl Running {
    /// The plant as it stands. It is a skip if that gives too little power.
    pub async fn now(probe: &mut Probe) -> Result<Self, Stop> {
        let profile = probe.survey().await?.profile;
        let limit = profile.controls.iter().find(|control| control.is_measured_limit());
        let none = || Stop::not_applicable("the device does not report its power");
        let gauges = Gauges::of(probe, limit.ok_or_else(none)?).await?;
        let gauge = *gauges.measured.first().ok_or_else(none)?;
        let mut gauges = gauges.only(gauge);
        gauges.missing_is_zero = true;
        let rest =
            follow(probe, &gauges, None, &Goal::rest(probe, Duration::ZERO), probe.now()).await?;
        let level = rest
            .level(gauge)
            .filter(|&level| level >= 2.0 * PRODUCING)
            .ok_or_else(too_little_power)?;
        Ok(Self { gauges, gauge, level })
    }

    /// The finding on a plant that goes on after a write to `command`. `delay` is how long the
    /// device may wait, by its own settings.
    pub async fn goes_on(
        &self,
        probe: &mut Probe,
        command: PointId,
        delay: Duration,
    ) -> Result<Option<Finding>, Stop> {
        let goal = Goal::new(probe, Aim::Reach { levels: vec![0.0], tolerance: BAND });
        let goal = Goal { least_wait: delay + goal.patience, ..goal };
        let course = follow(probe, &self.gauges, None, &goal, probe.now()).await?;
        let profile = &probe.profile;
        let expected = format!("no power in {}", profile[self.gauge].label());
        let finding = course.last.finding(self.gauge, expected).at(&profile[command]);
        let is_producing = course.level(self.gauge).is_some_and(|level| level >= PRODUCING);
        Ok(is_producing.then(|| finding.watching(profile[self.gauge].clone()).asking_for(0.0)))
    }

    /// Waits for the power to come back, since later checks need it. No document gives that a time.
    pub async fn wait_for_power(&self, probe: &mut Probe) -> Result<(), Stop> {
        let goal = Goal::new(probe, Aim::Leave { level: self.level / 2.0, margin: 0.0 });
        follow(probe, &self.gauges, None, &Goal { least_wait: RECONNECTION, ..goal }, probe.now())
            .await
            .map(drop)
    }
}

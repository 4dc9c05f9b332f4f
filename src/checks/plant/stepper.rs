//! Asks for one level after another, and follows the plant to each.

use std::time::Duration;

use super::follow::{Aim, Course, Goal, follow};
use super::gauges::Gauges;
use super::lever::Lever;
use crate::model::response::BAND;
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

/// The slowest that a grid code lets a setpoint be followed, in percent a second.
const SLOWEST_RAMP: f64 = 0.33;

/// One level, and what came of it.
#[derive(Clone)]
pub struct Hold {
    pub level: f64,
    pub write: usize,
    pub course: Course,
}

pub struct Stepper<'a> {
    pub lever: &'a dyn Lever,
    pub gauges: Gauges,
    /// How long the device may wait before it acts, by its own settings.
    pub window: Duration,
    /// Whether the next step is to be timed.
    pub is_timed: bool,
    /// The highest that the limit may still be. A limit that ramps down shows nothing until it
    /// meets the power.
    hidden_limit: f64,
    /// The last level, and where each gauge came to rest.
    last: Option<(f64, Vec<(PointId, f64)>)>,
}

impl<'a> Stepper<'a> {
    pub fn new(lever: &'a dyn Lever, gauges: Gauges, window: Duration) -> Self {
        Self { lever, gauges, window, is_timed: false, hidden_limit: 100.0, last: None }
    }

    pub fn has_set(&self) -> bool {
        self.last.is_some()
    }

    /// Forgets the last limit, once the plant has been let go.
    pub fn forget_limit(&mut self) {
        self.hidden_limit = 100.0;
    }

    /// Sets a level, and follows the plant. `expected` are the levels at which the plant may come
    /// to rest, and `gap` the size of the step.
    pub async fn hold(
        &mut self,
        probe: &mut Probe,
        level: f64,
        expected: Vec<f64>,
        gap: f64,
    ) -> Result<Hold, Stop> {
        let write = self.lever.set(probe, level).await?;

        let mut goal =
            Goal::new(probe, Aim::Reach { levels: expected, tolerance: BAND.min(gap / 3.0) });
        goal.is_timed = std::mem::take(&mut self.is_timed);
        let last = self.last.take().filter(|(last, _)| (last - level).abs() >= gap / 2.0);
        goal.before = last.map(|(_, levels)| levels).unwrap_or_default();
        let hidden =
            if self.gauges.is_limit() { (self.hidden_limit - level).max(0.0) } else { 0.0 };
        goal.least_wait = self.window
            + goal.patience
            + Duration::try_from_secs_f64(hidden / SLOWEST_RAMP).unwrap_or_default();
        let course =
            follow(probe, &self.gauges, Some(self.lever), &goal, time_of(probe, write)).await?;
        let ramped = course.took.saturating_sub(goal.patience).as_secs_f64() * SLOWEST_RAMP;
        self.hidden_limit = (self.hidden_limit - ramped).max(level);
        let levels = course.traces.iter().filter_map(|(id, trace)| Some((*id, trace.level()?)));
        self.last = Some((level, levels.collect()));
        Ok(Hold { level, write, course })
    }
}

/// When the device had the request.
pub fn time_of(probe: &Probe, exchange: usize) -> Duration {
    probe.log().get(exchange).map_or(probe.now(), |sent| sent.at.end)
}

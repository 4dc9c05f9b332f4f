//! Waiting, with an eye on the plant.

use std::time::Duration;

use super::Probe;
use super::lapse::renew_timers;
use super::rival::settle_rivals;
use super::stop::Stop;

/// Another controller's setpoint must be seen before our short timer ends it.
const LOOK_EVERY: Duration = Duration::from_secs(20);

/// So that a look does not make a timed read late.
const CLEARANCE: Duration = Duration::from_secs(3);

impl Probe {
    /// In device time.
    pub async fn wait(&mut self, time: Duration) -> Result<(), Stop> {
        self.wait_until(self.link.clock.now() + time).await
    }

    pub async fn wait_until(&mut self, end: Duration) -> Result<(), Stop> {
        let clock = self.link.clock;
        loop {
            let due = self.learned.minded_at + LOOK_EVERY;
            let is_holding = !self.link.guard.journal.contents.changes.is_empty();
            if !is_holding || due > clock.now() && due + CLEARANCE > end {
                clock.sleep_until(end).await;
                return Ok(());
            }
            clock.sleep_until(due).await;
            Box::pin(settle_rivals(self)).await?;
            Box::pin(renew_timers(self)).await?;
            self.learned.minded_at = clock.now();
        }
    }
}

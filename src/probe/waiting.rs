//! Waiting, with an eye on the plant.

use std::time::Duration;

use super::Probe;
use super::lapse::renew_timers;
use super::renewal::{longest_pause, renew_kept};
use super::rival::settle_rivals;
use super::stop::Stop;

/// The longest time between two looks at what we hold. Another controller's setpoint must be seen
/// before our short timer ends it. A displayed setpoint is looked at no more often than that, since a device may
/// notice an expiry only when it is read.
const LONGEST_GAP: Duration = Duration::from_secs(20);

/// The shortest time between two looks. Without a display, our setpoint in one form may hide theirs
/// in another until we have seen it.
const SHORTEST_GAP: Duration = Duration::from_secs(2);

/// How many requests a look counts for, so that on a slow link the looks take only a small share.
const REQUESTS_PER_LOOK: u32 = 10;

impl Probe {
    /// Waits for so much device time, and looks out for other controllers meanwhile.
    pub async fn wait(&mut self, time: Duration) -> Result<(), Stop> {
        self.wait_until(self.link.clock.now() + time).await
    }

    pub async fn wait_until(&mut self, end: Duration) -> Result<(), Stop> {
        let clock = self.link.clock;
        let gap = match self.profile.displayed_control() {
            Some(_) => LONGEST_GAP,
            None => clock
                .to_device(self.link.gap() * REQUESTS_PER_LOOK)
                .clamp(SHORTEST_GAP, LONGEST_GAP),
        };
        let gap = gap.min(longest_pause(self));
        loop {
            let due = self.learned.minded_at + gap;
            let is_holding = !self.ledger().changes().is_empty();
            // A look just before the end would make a timed read late.
            if !is_holding || due > clock.now() && due + gap / 8 > end {
                clock.sleep_until(end).await;
                return Ok(());
            }
            clock.sleep_until(due).await;
            Box::pin(settle_rivals(self)).await?;
            Box::pin(renew_timers(self)).await?;
            Box::pin(renew_kept(self)).await?;
            self.learned.minded_at = clock.now();
        }
    }
}

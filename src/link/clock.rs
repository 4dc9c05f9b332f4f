//! Device time: the runtime's clock, which may be virtual, times `--time-scale`.

use std::time::Duration;

use tokio::time::Instant;

use crate::error::Mistake;

const MAX_SCALE: f64 = 10_000.0;
/// Scheduling noise, which `--time-scale` does not shrink.
pub const JITTER: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: Instant,
    scale: f64,
}

impl Clock {
    pub fn require_scale(scale: f64) -> Result<f64, Mistake> {
        if (1.0..=MAX_SCALE).contains(&scale) {
            Ok(scale)
        } else {
            Err(format!("a time scale lies between 1 and {MAX_SCALE}").into())
        }
    }

    pub fn start(scale: f64) -> Self {
        Self { origin: Instant::now(), scale }
    }

    pub fn now(&self) -> Duration {
        self.to_device(self.unscaled())
    }

    pub fn unscaled(&self) -> Duration {
        self.origin.elapsed()
    }

    pub fn to_device(self, unscaled: Duration) -> Duration {
        if self.scale == 1.0 { unscaled } else { unscaled.mul_f64(self.scale) }
    }

    pub fn to_unscaled(self, device: Duration) -> Duration {
        device.div_f64(self.scale)
    }

    pub async fn sleep(&self, device: Duration) {
        self.sleep_until(self.now() + device).await;
    }

    pub async fn sleep_until(&self, device: Duration) {
        self.sleep_until_unscaled(self.to_unscaled(device)).await;
    }

    pub fn timer(&self, unscaled: Duration) -> tokio::time::Sleep {
        tokio::time::sleep_until(self.origin + unscaled)
    }

    pub async fn sleep_until_unscaled(&self, unscaled: Duration) {
        // Even a timer that is due costs a tick of a millisecond.
        if unscaled > self.unscaled() {
            self.timer(unscaled).await;
        }
    }
}

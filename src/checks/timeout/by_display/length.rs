//! How long the valid time really lasts, and what the other scripts make of that.

use std::time::Duration;

use crate::model::Extent;
use crate::model::response::{Estimate, Measurement};
use crate::profile::Timer;

/// The errors, as shares of the valid time, that still leave the other scripts room to judge.
const WORKABLE: std::ops::RangeInclusive<f64> = -0.3..=0.6;
/// The least error that is worth a second look, as a share of the valid time.
const SUSPECT: f64 = 0.03;

/// One valid time, as it was set and as it was seen.
#[derive(Clone, Copy)]
pub struct Length {
    pub set: Duration,
    /// The times after the write between which the setpoint ended. `None` if it did not.
    pub ended: Option<[Duration; 2]>,
    pub exchange: usize,
}

impl Length {
    /// The seconds by which it lasted too long.
    fn error(self) -> Option<Estimate> {
        let [first, last] = self.ended?.map(|time| time.as_secs_f64() - self.set.as_secs_f64());
        Some(Estimate::new(first.midpoint(last), (last - first) / 2.0))
    }

    pub fn extent(self) -> Extent {
        self.ended.map_or(Extent::never(), |between| Extent::of_timeout(self.set, between))
    }

    pub fn measurement(self) -> Option<Measurement> {
        let Estimate { value, uncertainty } = self.error()?;
        let estimate = Estimate::new(self.set.as_secs_f64() + value, uncertainty);
        Measurement::new("timeout-length", estimate, self.exchange)
    }

    /// How many times longer a valid time has to be to show whether an error within the tolerance
    /// grows with it. `None` if the error is too small to ask.
    pub fn factor_to_expose(self, tolerance: Duration) -> Option<f64> {
        let error = self.error()?;
        let least = error.value.abs() - error.uncertainty;
        let needed = tolerance.as_secs_f64() * 1.2 / least;
        (least > self.set.as_secs_f64() * SUSPECT).then_some(needed.ceil().max(2.0))
    }

    /// The timer and the tolerance that fit the device at this valid time and at twice that, whether
    /// its error is a fixed one or grows with the time.
    pub fn as_measured(self, timer: Timer, tolerance: Duration) -> Option<(Timer, Duration)> {
        let error = self.error()?;
        let share =
            Some(error.value / self.set.as_secs_f64()).filter(|it| WORKABLE.contains(it))?;
        let unit = timer.unit.mul_f64(1.0 + share * 0.75);
        let more = Duration::from_secs_f64(error.value.abs() / 2.0 + error.uncertainty);
        Some((Timer { unit, ..timer }, tolerance + more))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{rpc_profile, seconds};

    fn minute_of(length: f64) -> Length {
        let ended = Some([length - 0.5, length + 0.5].map(Duration::from_secs_f64));
        Length { set: seconds(60), ended, exchange: 0 }
    }

    #[test]
    fn an_error_within_the_tolerance_asks_for_a_longer_time_unless_it_is_slight() {
        let factors = [60.0, 62.0, 63.0, 64.2].map(|it| minute_of(it).factor_to_expose(seconds(5)));
        assert_eq!(factors, [None, None, Some(3.0), Some(2.0)]);
    }

    #[test]
    fn what_was_measured_fits_a_fixed_error_and_a_growing_one() {
        let timer = rpc_profile().displayed_control().unwrap().timer().unwrap();
        let (timer, tolerance) = minute_of(69.0).as_measured(timer, Duration::ZERO).unwrap();
        for (set, real) in [(1.0, 69), (2.0, 129), (2.0, 138)] {
            assert!(timer.length(set).abs_diff(seconds(real)) <= tolerance);
        }
        assert!(minute_of(1.0).as_measured(timer, tolerance).is_none());
    }
}

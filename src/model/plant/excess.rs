//! A time in which the plant is above its limit, and whether a delay or a ramp can still explain that.

use std::time::Duration;

/// The slowest ramp of any grid code, in percent a second.
const SLOWEST_RAMP: f64 = 10.0 / 60.0;
/// The time over which the highest power is taken. Noise and short clouds do not move that.
const STRETCH: Duration = Duration::from_secs(30);
/// The plant may have done anything between two readings that are further apart.
const LONGEST_GAP: Duration = Duration::from_secs(60);
/// How far the highest power may fall from one stretch to the next while the plant rests, as a level.
const AT_REST: f64 = 1.0;

#[derive(Clone, Debug)]
pub struct Excess {
    limit: f64,
    pub since: Duration,
    /// When the plant was told to come down.
    told_at: Duration,
    /// The exchange of its first reading.
    pub exchange: Option<usize>,
    last: Duration,
    /// When the present stretch began, and its highest level.
    stretch: (Duration, f64),
    /// The highest level of the stretch before.
    highest_before: Option<f64>,
}

impl Excess {
    pub fn new(limit: f64, now: Duration, exchange: Option<usize>) -> Self {
        Self {
            limit,
            since: now,
            told_at: now,
            exchange,
            last: now,
            stretch: (now, f64::MIN),
            highest_before: None,
        }
    }

    /// The same, under a limit that has been in force since an earlier time. A ramp has run since then.
    pub fn under_a_limit_since(self, told_at: Duration) -> Self {
        Self { told_at, ..self }
    }

    /// Whether a reading above this limit belongs to the same excess.
    pub fn goes_on(&self, limit: f64, now: Duration) -> bool {
        (limit - self.limit).abs() <= 1.0 && (self.last..=self.last + LONGEST_GAP).contains(&now)
    }

    /// Takes in a reading. Gives whether the plant has stopped falling, at a level that even the slowest
    /// ramp would have left. A limit that ramps down shows nothing until it meets the power.
    pub fn has_lasted(&mut self, level: f64, now: Duration, grace: Duration) -> bool {
        self.last = now;
        let (start, highest) = (self.stretch.0, self.stretch.1.max(level));
        if now < start + STRETCH {
            self.stretch.1 = highest;
            return false;
        }
        self.stretch = (now, f64::MIN);
        let before = self.highest_before.replace(highest);
        let ramped = now.saturating_sub(self.told_at + grace).as_secs_f64() * SLOWEST_RAMP;
        now > self.since + grace
            && ramped > (100.0 - level).max(0.0)
            && before.is_some_and(|before| before - highest <= AT_REST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    /// The second at which a plant above a limit of 10 % is blamed.
    fn blamed_at(level: impl Fn(f64) -> f64) -> Option<u64> {
        let mut excess = Excess::new(10.0, Duration::ZERO, None);
        let mut above = (0..2000).take_while(|&second| level(second as f64) > 15.0);
        above.find(|&second| excess.has_lasted(level(second as f64), seconds(second), seconds(60)))
    }

    #[test]
    fn a_plant_that_rests_is_blamed_once_the_slowest_ramp_would_have_met_it() {
        assert_eq!([blamed_at(|_| 99.0), blamed_at(|_| 50.0)], [Some(90), Some(390)]);
    }

    #[test]
    fn no_ramp_is_blamed_under_any_cloud() {
        for cloud in [20.0, 50.0, 80.0] {
            assert_eq!(blamed_at(|second| (105.0 - second / 6.0).min(cloud)), None);
        }
        assert_eq!(blamed_at(|second| 90.0 - second / 20.0), None);
    }
}

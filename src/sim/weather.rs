//! The sun over the simulated plant.

use std::time::Duration;

use crate::profile::Settings;

/// What is left of a clear day's power at dusk.
const DUSK: f64 = 0.005;
/// How long each stretch of sky lasts, in seconds. It is clear or has one cloud.
const STRETCH: f64 = 70.0;
const EDGE: f64 = 12.0;
const CLOUDY_SHARE: f64 = 0.45;

#[derive(Clone, Copy)]
pub struct Weather {
    clear: f64,
    /// The seed of the clouds, if there are any.
    clouds: Option<u64>,
}

impl Weather {
    pub fn new(readings: &Settings, seed: u64, is_cloudy: bool) -> Self {
        let clear = match readings.text("sim.plant") {
            Some("night") => 0.0,
            Some("dusk") => DUSK,
            _ => readings
                .parsed("sim.sun")
                .map_or(1.0, |percent: f64| (percent / 100.0).clamp(0.0, 1.0)),
        };
        Self { clear, clouds: (is_cloudy || readings.is("sim.clouds", "yes")).then_some(seed) }
    }

    /// The sun, as a share of a clear day's.
    pub fn sun(self, now: Duration) -> f64 {
        let Some(seed) = self.clouds else { return self.clear };
        let through = |stretch: f64| {
            let mut random = chance_at(seed, stretch as u64);
            if random.f64() < CLOUDY_SHARE { 0.25 + 0.5 * random.f64() } else { 1.0 }
        };
        let stretch = (now.as_secs_f64() / STRETCH).floor();
        let passed = ((now.as_secs_f64() - stretch * STRETCH) / EDGE).min(1.0);
        self.clear * (through(stretch) * (1.0 - passed) + through(stretch + 1.0) * passed)
    }
}

/// Chance that is the same for the same moment, however often it is asked for, and unlike that of
/// the next.
pub fn chance_at(seed: u64, moment: u64) -> fastrand::Rng {
    fastrand::Rng::with_seed(seed ^ moment.wrapping_mul(0x9E37_79B9_7F4A_7C15))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seconds, settings};

    fn hour(readings: &str, seed: u64) -> Vec<f64> {
        let weather = Weather::new(&settings(readings), seed, false);
        (0..3600).map(|second| weather.sun(seconds(second))).collect()
    }

    #[test]
    fn a_clear_sky_stands_still() {
        assert_eq!(hour("sim.sun=40", 1), [0.4; 3600]);
        assert_eq!(hour("sim.plant=night sim.clouds=yes", 1), [0.0; 3600]);
    }

    #[test]
    fn clouds_follow_the_seed_and_have_soft_edges() {
        let sun = hour("sim.clouds=yes", 1);
        assert!(sun == hour("sim.clouds=yes", 1) && sun != hour("sim.clouds=yes", 2));
        assert!(sun.contains(&1.0) && sun.iter().any(|&share| share < 0.75));
        assert!(sun.windows(2).all(|pair| pair[0] >= 0.25 && (pair[0] - pair[1]).abs() < 0.07));
    }
}

//! One quantity over time, in percent of nominal.

use itertools::Itertools;

/// The least time that a level is taken from, in seconds.
const LEAST_TAIL: f64 = 3.0;
const LEAST_SAMPLES: usize = 4;
/// How sure a level has to be. A noisy trace is averaged until it is, or over the most samples.
const WANTED_ERROR: f64 = 0.6;
const MOST_SAMPLES: usize = 24;
/// The least change between the two halves of the tail that is a drift. The slowest ramp of a grid
/// code, 10 % a minute, makes more.
const LEAST_DRIFT: f64 = 0.15;

/// The course of one gauge. Each sample is the seconds since the step, and the level.
#[derive(Clone, Debug, Default)]
pub struct Trace(pub Vec<(f64, f64)>);

fn mean(samples: &[(f64, f64)]) -> f64 {
    samples.iter().map(|&(_, level)| level).sum::<f64>() / samples.len() as f64
}

impl Trace {
    /// The standard deviation of a sample. A ramp or a step does not add to it.
    pub fn noise(&self) -> f64 {
        let recent = &self.0[self.0.len().saturating_sub(MOST_SAMPLES)..];
        let bend = |three: &[(f64, f64)]| {
            let share = (three[1].0 - three[0].0) / (three[2].0 - three[0].0).max(1e-9);
            (three[1].1 - three[0].1 - share * (three[2].1 - three[0].1)).abs()
        };
        let bends = recent.windows(3).map(bend).sorted_by(f64::total_cmp).collect_vec();
        // The median bend of normal noise is 0.83 standard deviations.
        bends.get(bends.len() / 2).map_or(0.0, |median| median / 0.83)
    }

    fn wanted_samples(&self) -> usize {
        let for_noise = (self.noise() / WANTED_ERROR).powi(2).ceil() as usize;
        // A few samples may hide most of their noise.
        let least = if self.noise() > LEAST_DRIFT { 3 * LEAST_SAMPLES } else { LEAST_SAMPLES };
        for_noise.clamp(least, MOST_SAMPLES)
    }

    /// The last samples. Their time grows with the time that the plant has taken, up to half a
    /// minute.
    fn tail(&self) -> &[(f64, f64)] {
        let end = self.0.last().map_or(0.0, |&(at, _)| at);
        let length = (end / 5.0).clamp(LEAST_TAIL, 30.0);
        let by_time = self.0.partition_point(|&(at, _)| at <= end - length).saturating_sub(1);
        &self.0[by_time.min(self.0.len().saturating_sub(self.wanted_samples()))..]
    }

    /// Where it stands. `None` without a sample.
    pub fn level(&self) -> Option<f64> {
        let tail = self.tail();
        let quiet = if self.noise() > LEAST_DRIFT { 0 } else { tail.len() / 2 };
        Some(mean(&tail[quiet..])).filter(|level| level.is_finite())
    }

    /// The uncertainty of its level.
    pub fn uncertainty(&self) -> f64 {
        3.0 * self.noise() / (self.tail().len().max(1) as f64).sqrt()
    }

    /// How far it has moved of late. 0 if noise accounts for that, and `None` if it is too short to say.
    pub fn drift(&self) -> Option<f64> {
        let tail = self.tail();
        let length = tail.last()?.0 - tail.first()?.0;
        let (early, late) = tail.split_at(tail.len() / 2);
        let drift = mean(late) - mean(early);
        (tail.len() >= self.wanted_samples() && length >= LEAST_TAIL).then(|| {
            if drift.abs() <= LEAST_DRIFT + 1.5 * self.uncertainty() { 0.0 } else { drift }
        })
    }

    pub fn is_steady(&self) -> bool {
        self.drift() == Some(0.0)
    }

    /// The lowest and the highest sample.
    pub fn extremes(&self) -> Option<(f64, f64)> {
        let levels = || self.0.iter().map(|&(_, level)| level);
        levels().reduce(f64::min).zip(levels().reduce(f64::max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace(seconds: u8, level: impl Fn(f64) -> f64) -> Trace {
        Trace((0..seconds).map(f64::from).map(|at| (at, level(at))).collect())
    }

    #[test]
    fn the_slowest_ramp_is_a_drift_and_no_noise() {
        let ramp = trace(60, |at| 100.0 - at / 6.0);
        assert!(ramp.noise() < 1e-6 && ramp.drift().unwrap() < 0.0);
    }

    #[test]
    fn noise_is_no_drift() {
        let noisy = trace(60, |at| 50.0 + at % 2.0);
        assert!(noisy.is_steady() && noisy.level().unwrap().round() == 51.0);
    }

    #[test]
    fn a_short_trace_is_not_yet_steady() {
        assert_eq!(trace(3, |_| 50.0).drift(), None);
        assert_eq!(Trace::default().level(), None);
    }
}

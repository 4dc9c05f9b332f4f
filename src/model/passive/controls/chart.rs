//! The samples of one curtailment's chart, of which there are only so many however long it lasts.

use std::time::Duration;

use crate::model::PowerSample;

const MOST_SAMPLES: usize = 300;

#[derive(Clone, Default)]
pub struct Samples {
    kept: Vec<PowerSample>,
    /// The least time between two samples, in seconds. It grows with the curtailment.
    spacing: f64,
}

/// One reading of the plant, in levels.
#[derive(Clone, Copy)]
pub struct Sample {
    pub at: Duration,
    pub power: f64,
    pub available: Option<f64>,
}

impl Sample {
    /// The sample of a chart that starts at `start`.
    pub fn charted(self, start: Duration, limit: Option<f64>) -> PowerSample {
        let seconds = self.at.as_secs_f64() - start.as_secs_f64();
        PowerSample { seconds, limit, power: self.power, available: self.available }
    }
}

impl Samples {
    /// Adds a sample. Of those that are too close, the one with the most power stays, so that thinning
    /// hides no excess.
    pub fn add(&mut self, sample: PowerSample) {
        match &mut self.kept[..] {
            [.., before, last]
                if last.seconds < before.seconds + self.spacing && last.limit.is_some() =>
            {
                *last = PowerSample { power: last.power.max(sample.power), ..sample };
            }
            _ => self.kept.push(sample),
        }
        if let [first, .., last] = self.kept[..]
            && self.kept.len() > MOST_SAMPLES
        {
            self.spacing = (last.seconds - first.seconds) / (MOST_SAMPLES / 2) as f64;
            let higher = |pair: &[PowerSample]| {
                pair.iter().copied().max_by(|one, other| one.power.total_cmp(&other.power))
            };
            self.kept = self.kept.chunks(2).filter_map(higher).collect();
        }
    }

    pub fn into_vec(self) -> Vec<PowerSample> {
        self.kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    #[test]
    fn a_long_curtailment_is_thinned_and_keeps_its_peak() {
        let mut samples = Samples::default();
        for second in 0..86_400 {
            let power = if second == 5001 { 80.0 } else { 30.0 };
            let sample = Sample { at: seconds(second), power, available: None };
            samples.add(sample.charted(Duration::ZERO, Some(30.0)));
        }
        let kept = samples.into_vec();
        assert!((MOST_SAMPLES / 2..=MOST_SAMPLES).contains(&kept.len()));
        assert_eq!(kept.iter().filter(|sample| sample.power == 80.0).count(), 1);
        assert_eq!(kept.last().unwrap().seconds, 86_399.0);
    }
}

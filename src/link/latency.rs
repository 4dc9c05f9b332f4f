//! Percentiles of reply times, in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::clock::Clock;
use crate::model::Exchange;

/// The times of the replies, in microseconds. `None` until the first reply.
#[derive(Clone, Debug, Default)]
pub struct Latency(Option<Histogram<u32>>);

/// Figures on the times of the replies, in milliseconds of real time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Percentiles {
    pub replies: u64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

impl Latency {
    /// Takes those that were sent plainly and answered in time.
    pub fn add(&mut self, clock: Clock, exchanges: &[Exchange]) {
        for exchange in
            exchanges.iter().filter(|exchange| exchange.reply.is_some() && !exchange.unusual)
        {
            self.record(clock.to_unscaled(exchange.at.end.saturating_sub(exchange.at.start)));
        }
    }

    pub fn record(&mut self, took: Duration) {
        self.0 = self.0.take().or_else(|| Histogram::new(2).ok());
        // It grows to fit any value up to the cap.
        let micros = took.min(Duration::from_secs(3600)).as_micros() as u64;
        let _ = self.0.as_mut().map(|histogram| histogram.record(micros));
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        let histogram = self.0.as_ref()?;
        let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0]
            .map(|share| (histogram.value_at_quantile(share) as f64 / 100.0).round() / 10.0);
        Some(Percentiles { replies: histogram.len(), p50, p90, p99, max })
    }
}

impl std::fmt::Display for Percentiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { replies, p50, p90, p99, max } = self;
        write!(
            f,
            "median {p50} ms, 90 % {p90} ms, 99 % {p99} ms, slowest {max} ms, of {replies} replies"
        )
    }
}

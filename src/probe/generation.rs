//! What all generated sequences share: the seed and the budget.

use std::time::{Duration, Instant};

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::Probe;
use super::stop::Stop;
use crate::model::Operation;

#[derive(Clone, Copy, Debug)]
pub struct Generation {
    pub seed: u64,
    pub cases: u32,
    pub budget: Duration,
    /// On a virtual clock, waiting uses none of the budget.
    pub waits_are_free: bool,
}

impl Generation {
    pub fn require_some(self) -> Result<Self, Stop> {
        if self.cases == 0 || self.budget.is_zero() {
            Err(Stop::skip("--cases or --budget is 0"))
        } else {
            Ok(self)
        }
    }

    pub fn draw<S: Strategy>(self, strategy: S) -> impl Iterator<Item = S::Value> {
        // The environment can reach a default `Config`, but with our own generator and no filters
        // nothing in it bears on the values drawn.
        let config = Config { failure_persistence: None, ..Config::default() };
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &self.seed.to_le_bytes().repeat(4));
        let mut runner = TestRunner::new_with_rng(config, random);
        let values = std::iter::from_fn(move || {
            strategy.new_tree(&mut runner).ok().map(|tree| tree.current())
        });
        values.take(self.cases as usize)
    }
}

/// `--budget`, on the wall clock.
pub struct Budget {
    ends: Instant,
}

impl Budget {
    pub fn starting_now(generation: Generation) -> Self {
        Self { ends: Instant::now() + generation.budget }
    }

    pub fn fits(&self, probe: &Probe, operations: &[Operation]) -> bool {
        let waits: Duration = operations.iter().map(Operation::waited).sum();
        let free = probe.site.generation.waits_are_free;
        Instant::now() + if free { Duration::ZERO } else { probe.link.clock.to_unscaled(waits) }
            < self.ends
    }
}

//! What all generated sequences share: the seed and the budget.

use std::time::Duration;

use proptest::strategy::{Just, NewTree, Strategy, ValueTree};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use super::stop::Stop;

#[derive(Clone, Copy, Debug)]
pub struct Generation {
    pub seed: u64,
    /// How many sequences `--cases` asks for. `None` leaves the number to the plan of each
    /// property.
    pub cases: Option<u32>,
    pub budget: Duration,
    /// Whether waiting uses none of the budget, as on a virtual clock.
    pub waits_are_free: bool,
}

impl Generation {
    pub fn require_some(self) -> Result<Self, Stop> {
        if self.cases == Some(0) || self.budget.is_zero() {
            Err(Stop::over_budget("no sequence is played, since --cases or --budget is 0"))
        } else {
            Ok(self)
        }
    }

    /// Values of the strategy from the seed, without end.
    pub fn draw<S: Strategy>(self, strategy: S) -> impl Iterator<Item = S::Value> {
        // The environment can reach a default `Config`, but with our own generator and no filters
        // nothing in it bears on the values drawn.
        let config = Config { failure_persistence: None, ..Config::default() };
        let random = TestRng::from_seed(RngAlgorithm::ChaCha, &self.seed.to_le_bytes().repeat(4));
        let mut runner = TestRunner::new_with_rng(config, random);
        std::iter::from_fn(move || strategy.new_tree(&mut runner).ok().map(|tree| tree.current()))
    }

    /// The planned sequences, cut down or filled up to `--cases`.
    pub fn fill<T>(
        self,
        planned: Vec<T>,
        more: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = T> {
        let count = self.cases.map_or(planned.len(), |cases| cases as usize);
        planned.into_iter().chain(more).take(count)
    }
}

/// A strategy that keeps only the value. What proptest would keep to shrink it takes kilobytes, and
/// our own code shrinks.
#[derive(Debug)]
pub struct ValueOnly<S>(pub S);

impl<S: Strategy<Value: Clone>> Strategy for ValueOnly<S> {
    type Tree = Just<S::Value>;
    type Value = S::Value;

    fn new_tree(&self, runner: &mut TestRunner) -> NewTree<Self> {
        Ok(Just(self.0.new_tree(runner)?.current()))
    }
}

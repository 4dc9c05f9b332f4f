//! One runner for every test that plays sequences: it budgets, confirms, shrinks, saves and replays.
//!
//! A family of checks implements [`Property`], which says how to play a sequence and judge it.
//! [`Runner`] plays generated sequences, and `script` plays fixed and saved ones.

mod budget;
mod confirm;
mod runner;
mod script;
mod shrink;
#[cfg(test)]
mod tests;

use async_trait::async_trait;

pub use budget::Budget;
pub use confirm::{Unconfirmed, confirm};
pub use runner::{Coverage, Runner};
pub use script::{confirmed_failure, first_failure, replay};
pub use shrink::{merge_waits, replacing};

use crate::model::{Finding, Operation};
use crate::probe::{Probe, Stop};

/// How often a sequence is played when it keeps deciding nothing, as on a busy machine.
pub const ATTEMPTS: usize = 3;

pub type Sequence = Vec<Operation>;

/// A rule that holds after any sequence of operations. Only `play` has to be written.
#[async_trait(?Send)]
pub trait Property {
    /// How a sequence went wrong, as far as confirming has to know.
    type Symptom;

    /// Plays the operations, and has a model judge each reply.
    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<Self::Symptom>, Stop>;

    /// Plays operations that may show the failure `first` again. They must owe nothing to earlier ones.
    async fn play_again(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        _first: &Failure<Self::Symptom>,
    ) -> Result<Played<Self::Symptom>, Stop> {
        self.play(probe, operations).await
    }

    /// Whether two failures show the same fault.
    fn is_same(_first: &Self::Symptom, _again: &Self::Symptom) -> bool {
        true
    }

    /// The sequences that should show a failure again, the cheapest first.
    /// It stops where something other than the device explains the failure.
    async fn repeats(
        &mut self,
        _probe: &mut Probe,
        first: &Failure<Self::Symptom>,
    ) -> Result<Vec<Sequence>, Stop> {
        Ok(vec![first.operations.clone()])
    }

    /// Decides what came of the repeats: the failure to report, or `None` to go on without one.
    async fn weigh(
        &mut self,
        _probe: &mut Probe,
        first: Failure<Self::Symptom>,
        again: Repeated<Self::Symptom>,
    ) -> Repeated<Self::Symptom> {
        again?.map(Some).ok_or_else(|| Stop::not_again(&first.finding))
    }

    /// Simpler forms of a failing sequence, beyond leaving operations out.
    fn simpler(&self, _probe: &Probe, _operations: &[Operation]) -> Vec<Sequence> {
        Vec::new()
    }

    /// Whether the device can be asked to bear the sequence, as far as wear goes.
    fn can_afford(&self, _probe: &Probe, _operations: &[Operation]) -> bool {
        true
    }
}

/// What came of playing a sequence.
pub enum Played<Symptom> {
    Held,
    /// Nothing went wrong, but the reads could not have shown it. The reason is for a script that never gets further.
    Undecided(Stop),
    Broken(Failure<Symptom>),
}

/// The failure, if it came again.
pub type Repeated<Symptom> = Result<Option<Failure<Symptom>>, Stop>;

/// A sequence that broke the rule.
pub struct Failure<Symptom> {
    pub symptom: Symptom,
    /// The sequence, up to the operation that failed.
    pub operations: Sequence,
    pub finding: Box<Finding>,
}

impl<Symptom> Failure<Symptom> {
    pub fn new(symptom: Symptom, operations: impl Into<Sequence>, finding: Finding) -> Self {
        Self { symptom, operations: operations.into(), finding: finding.into() }
    }

    /// The finding, with the sequence that a counterexample saves.
    pub fn to_finding(&self) -> Finding {
        Finding::clone(&self.finding).replayed_by(self.operations.clone())
    }
}

impl<Symptom> Played<Symptom> {
    /// A sequence that did not fail. `why_not` is given if it decided nothing.
    pub fn held_if(is_decided: bool, why_not: impl FnOnce() -> Stop) -> Self {
        if is_decided { Self::Held } else { Self::Undecided(why_not()) }
    }

    pub fn failure(self) -> Option<Failure<Symptom>> {
        match self {
            Self::Broken(failure) => Some(failure),
            _ => None,
        }
    }
}

//! Plays generated sequences within the budget, and gives the check its outcome.

use super::budget::Budget;
use super::confirm::confirm;
use super::shrink::shrink;
use super::{Failure, Property, Sequence};
use crate::model::Operation;
use crate::probe::{Judged, Outcome, Probe, Stop};

/// The progress of one generated check.
pub struct Runner {
    budget: Budget,
    played: usize,
    /// Whether the budget, or the limit on writes, has ruled out a sequence.
    has_left_out: bool,
    /// The note on the last failure that was reported.
    found: Option<String>,
}

/// What the sequences that held have shown.
pub struct Coverage {
    /// How many ways of being wrong they have ruled out. With none, there is no pass.
    pub ruled_out: usize,
    /// The note of a pass.
    pub note: String,
    /// Why nothing is ruled out, if the options are not to blame.
    pub if_none: Stop,
}

impl Runner {
    /// Starts the budget. It is a skip if the options allow no sequence.
    pub fn start(probe: &Probe) -> Result<Self, Stop> {
        let budget = Budget::starting_now(probe.site.generation.require_some()?.budget);
        Ok(Self { budget, played: 0, has_left_out: false, found: None })
    }

    /// How many sequences have been played, repeats aside.
    pub fn played(&self) -> usize {
        self.played
    }

    /// Plays sequences until a failure is reported. Returns whether there was none.
    pub async fn run<P: Property + ?Sized>(
        &mut self,
        probe: &mut Probe,
        property: &mut P,
        sequences: &mut dyn Iterator<Item = Sequence>,
    ) -> Result<bool, Stop> {
        for operations in sequences {
            if let Some(failure) = self.play(probe, property, &operations).await?
                && self.blame(probe, property, failure).await?
            {
                return Ok(false);
            }
            if self.has_left_out && self.budget.is_used_up() {
                break;
            }
        }
        Ok(true)
    }

    /// Plays one sequence, if the budget and the wear of the device allow it.
    pub async fn play<P: Property + ?Sized>(
        &mut self,
        probe: &mut Probe,
        property: &mut P,
        operations: &[Operation],
    ) -> Result<Option<Failure<P::Symptom>>, Stop> {
        if !(self.budget.fits(probe, operations) && property.can_afford(probe, operations)) {
            self.has_left_out = true;
            return Ok(None);
        }
        self.played += 1;
        Ok(property.play(probe, operations).await?.failure())
    }

    /// Confirms a failure, reports it, and then shrinks it. Returns whether it was reported.
    pub async fn blame<P: Property + ?Sized>(
        &mut self,
        probe: &mut Probe,
        property: &mut P,
        failure: Failure<P::Symptom>,
    ) -> Result<bool, Stop> {
        let length = failure.operations.len();
        let Some(confirmed) = confirm(probe, property, failure).await? else { return Ok(false) };
        // Shrinking takes long, and may be interrupted.
        probe.report([confirmed.to_finding()]);
        let is_shortest = shrink(probe, property, confirmed, &self.budget).await;
        let how = if is_shortest { "shrunk" } else { "partly shrunk" };
        self.found = Some(format!("sequence {}, {how} from {length} operations", self.played));
        Ok(true)
    }

    /// The outcome of the check. A property that has ruled nothing out does not pass.
    pub fn outcome(self, coverage: Coverage) -> Judged {
        match self.found {
            Some(note) => Ok(Outcome::done().noting(note)),
            None if coverage.ruled_out > 0 => Ok(Outcome::done().noting(coverage.note)),
            None if self.has_left_out || self.played == 0 => Err(Stop::over_budget(
                "--cases, --budget and --set max-writes leave too few sequences to show a fault",
            )),
            None => Err(coverage.if_none),
        }
    }
}

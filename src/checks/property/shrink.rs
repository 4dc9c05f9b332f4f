//! Makes a failing sequence short. Each attempt may cost minutes, so the boldest cuts come first.

use super::budget::Budget;
use super::{Failure, Property, Sequence};
use crate::model::Operation;
use crate::probe::Probe;

/// The most operations that shrinking plays. A long sequence that hardly shrinks would wear the device out.
const MOST_OPERATIONS: usize = 6000;

/// Refines the finding that was reported last. Returns whether nothing was left to try.
///
/// What is confirmed stays confirmed, whatever gets in the way of shrinking it.
pub async fn shrink<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    failure: Failure<P::Symptom>,
    budget: &Budget,
) -> bool {
    let mut shrinker = Shrinker { property, budget, failure, tried: Vec::new(), is_thorough: true };
    shrinker.cut_and_simplify(probe).await.is_some() && shrinker.is_thorough
}

struct Shrinker<'a, P: Property + ?Sized> {
    property: &'a mut P,
    budget: &'a Budget,
    /// The shortest failure so far.
    failure: Failure<P::Symptom>,
    tried: Vec<Sequence>,
    /// Whether every candidate has fitted the budget.
    is_thorough: bool,
}

/// Each method gives `None` if shrinking has to end.
impl<P: Property + ?Sized> Shrinker<'_, P> {
    async fn cut_and_simplify(&mut self, probe: &mut Probe) -> Option<()> {
        loop {
            self.cut(probe).await?;
            if !self.simplify(probe).await? {
                return Some(());
            }
        }
    }

    /// Leaves out ever shorter runs of operations. The last operation is the one that fails, so it stays.
    async fn cut(&mut self, probe: &mut Probe) -> Option<()> {
        let mut size = self.failure.operations.len().next_power_of_two();
        while size > 1 {
            size /= 2;
            let mut start = 0;
            while let Some((end, candidate)) = without_run(&self.failure.operations, start, size) {
                if !self.still_fails(probe, candidate).await? {
                    start = end;
                }
            }
        }
        Some(())
    }

    /// Takes the property's own simpler forms for as long as one fails. Returns whether any did.
    async fn simplify(&mut self, probe: &mut Probe) -> Option<bool> {
        let mut has_changed = false;
        'simpler: loop {
            for candidate in self.property.simpler(probe, &self.failure.operations) {
                if self.still_fails(probe, candidate).await? {
                    has_changed = true;
                    continue 'simpler;
                }
            }
            return Some(has_changed);
        }
    }

    /// Plays a candidate, and keeps it if it shows the same fault.
    async fn still_fails(&mut self, probe: &mut Probe, candidate: Sequence) -> Option<bool> {
        let candidate = merge_waits(candidate);
        if self.tried.contains(&candidate) {
            return Some(false);
        }
        if !self.budget.fits(probe, &candidate) {
            self.is_thorough = false;
            return Some(false);
        }
        if self.tried.iter().map(Vec::len).sum::<usize>() + candidate.len() > MOST_OPERATIONS {
            return None;
        }
        let played = self.property.play_again(probe, &candidate, &self.failure).await.ok()?;
        self.tried.push(candidate);
        match played.failure() {
            Some(shorter) if P::is_same(&self.failure.symptom, &shorter.symptom) => {
                probe.refine(shorter.to_finding());
                self.failure = shorter;
                Some(true)
            }
            _ => Some(false),
        }
    }
}

/// The sequence without up to `size` operations from `start` on, and where that run ends.
/// `None` if no such cut is left.
fn without_run(operations: &[Operation], start: usize, size: usize) -> Option<(usize, Sequence)> {
    let last = operations.len().checked_sub(1)?;
    let end = (start + size).min(last);
    let is_worth_trying = start < last && (size == 1 || size < last);
    is_worth_trying.then(|| (end, [&operations[..start], &operations[end..]].concat()))
}

/// The sequence with each run of waits as one wait, and with none at its start.
pub fn merge_waits(operations: impl IntoIterator<Item = Operation>) -> Sequence {
    let mut merged = Vec::from_iter(operations.into_iter().skip_while(Operation::is_wait));
    merged.dedup_by(|next, last| last.absorb_wait(next));
    merged
}

/// The sequence with another operation at one place.
pub fn replacing(operations: &[Operation], place: usize, operation: Operation) -> Sequence {
    [&operations[..place], &[operation], &operations[place + 1..]].concat()
}

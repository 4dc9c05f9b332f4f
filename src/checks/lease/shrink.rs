//! Makes a failing sequence short. Each attempt may cost minutes, so the boldest cuts come first.

use super::Timing;
use super::confirm::{merge_waits, reproduce};
use super::player::Failure;
use crate::model::Operation;
use crate::probe::{Budget, Probe};

/// Refines the finding that has been reported. Returns whether nothing was left to try.
pub async fn shrink(
    probe: &mut Probe,
    mut failure: Failure,
    timing: Timing,
    budget: &Budget,
) -> bool {
    let mut tried: Vec<Vec<Operation>> = Vec::new();
    loop {
        let mut untried = simpler(&failure.operations, timing)
            .into_iter()
            .filter(|candidate| !tried.contains(candidate))
            .peekable();
        let exhausted = untried.peek().is_none();
        let Some(candidate) = untried.find(|candidate| budget.fits(probe, candidate.as_slice()))
        else {
            return exhausted;
        };
        match reproduce(probe, &candidate, failure.violation).await {
            Ok(Some(smaller)) => {
                probe.refine(smaller.to_finding());
                failure = smaller;
            }
            Ok(None) => {}
            // What is confirmed stays confirmed, whatever gets in the way of shrinking it.
            Err(_) => return false,
        }
        tried.push(candidate);
    }
}

/// The first operation sets the valid time and the last one fails, so both stay.
fn simpler(operations: &[Operation], timing: Timing) -> Vec<Vec<Operation>> {
    let inner = 1..operations.len().saturating_sub(1);
    let without = |cut: std::ops::Range<usize>| {
        merge_waits([&operations[..cut.start], &operations[cut.end..]].concat())
    };
    let replacing = |place: usize, operation: Operation| {
        [&operations[..place], &[operation], &operations[place + 1..]].concat()
    };
    let is_setpoint = |operation: &Operation| matches!(operation, Operation::Setpoint { .. });
    let last_setpoint = operations.iter().rposition(is_setpoint).filter(|&place| place > 1);
    let mut candidates: Vec<_> = last_setpoint.map(|place| without(1..place)).into_iter().collect();
    for size in [3, 2, 1] {
        candidates.extend(
            inner
                .clone()
                .filter(|start| start + size <= inner.end)
                .map(|start| without(start..start + size)),
        );
    }
    for (place, operation) in operations.iter().enumerate() {
        let shortest = Operation::wait(timing.expiry());
        match operation {
            Operation::ValidTime { value } if *value > timing.short => {
                candidates.push(replacing(place, Operation::ValidTime { value: timing.short }));
            }
            Operation::Wait { .. } if operation.waited() > shortest.waited() => {
                candidates.push(replacing(place, shortest))
            }
            _ => {}
        }
    }
    candidates.retain(|candidate| candidate.iter().any(is_setpoint));
    candidates
}

//! Makes a failing sequence short. Each attempt may cost minutes, so the boldest cuts come first.

use crate::probe::{Probe, Stop};

/// A long sequence that hardly shrinks would otherwise wear the device out.
const MOST_STEPS: usize = 6000;

/// Leaves out ever shorter runs of steps. The last step is the one that fails, so it stays.
///
/// `fails` gives the steps up to the failure, if there still is one. It stops once the budget is used up.
/// What is confirmed stays confirmed, whatever gets in the way of shrinking it.
pub async fn shrink<T: Clone>(
    probe: &mut Probe,
    mut steps: Vec<T>,
    mut fails: impl AsyncFnMut(&mut Probe, Vec<T>) -> Result<Option<Vec<T>>, Stop>,
) -> Vec<T> {
    let mut size = steps.len().next_power_of_two();
    let mut played = 0;
    while size > 1 {
        size /= 2;
        let mut start = 0;
        while start + 1 < steps.len() && (size == 1 || size + 1 < steps.len()) {
            let end = (start + size).min(steps.len() - 1);
            played += steps.len() - (end - start);
            if played > MOST_STEPS {
                return steps;
            }
            match fails(probe, [&steps[..start], &steps[end..]].concat()).await {
                Ok(Some(shorter)) => steps = shorter,
                Ok(None) => start = end,
                Err(_) => return steps,
            }
        }
    }
    steps
}

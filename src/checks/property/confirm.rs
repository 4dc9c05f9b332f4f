//! A failure counts only once it has happened again.
//!
//! One lost reply, restart or write by another controller must not accuse a device.

use super::{ATTEMPTS, Failure, Played, Property, Repeated};
use crate::probe::{Probe, Stop};

/// Gives the failure to report, or `None` if the property explains it away.
pub async fn confirm<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    first: Failure<P::Symptom>,
) -> Repeated<P::Symptom> {
    let again = repeat(probe, property, &first).await;
    property.weigh(probe, first, again).await.map_err(Stop::after_a_failure)
}

async fn repeat<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    first: &Failure<P::Symptom>,
) -> Repeated<P::Symptom> {
    let mut sequences = property.repeats(probe, first).await?;
    sequences.dedup();
    for operations in sequences {
        for _ in 0..ATTEMPTS {
            match property.play_again(probe, &operations, first).await? {
                Played::Broken(again) if P::is_same(&first.symptom, &again.symptom) => {
                    return Ok(Some(again));
                }
                Played::Undecided(_) => {}
                Played::Held | Played::Broken(_) => break,
            }
        }
    }
    Ok(None)
}

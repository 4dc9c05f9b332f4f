//! A failure counts only once it has happened again.
//!
//! One lost reply, restart or write by another controller must not accuse a device.

use super::{ATTEMPTS, Failure, Played, Property, Repeated};
use crate::model::Finding;
use crate::probe::{Probe, Stop};

/// Gives the failure to report, or `None` if the property explains it away.
pub async fn confirm<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    first: Failure<P::Symptom>,
) -> Repeated<P::Symptom> {
    probe.memory::<Unconfirmed>().0 = Some(Finding::clone(&first.finding));
    let again = repeat(probe, property, &first).await;
    let weighed = property.weigh(probe, first, again).await;
    probe.memory::<Unconfirmed>().0 = None;
    weighed.map_err(Stop::after_a_failure)
}

/// The failure that is being tried again. A check that is cut short then must not count as untried.
#[derive(Default)]
pub struct Unconfirmed(pub Option<Finding>);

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

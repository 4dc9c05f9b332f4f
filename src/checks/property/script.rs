//! Plays a fixed or a saved sequence until it decides something. No budget applies.

use super::confirm::confirm;
use super::{Played, Property, Repeated, Sequence};
use crate::probe::{Judged, Probe, Stop};

/// Plays one attempt after the other, until one holds or fails. The failure is not confirmed.
pub async fn first_failure<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    attempts: &mut dyn Iterator<Item = Sequence>,
) -> Repeated<P::Symptom> {
    let mut undecided = Stop::inconclusive(
        "the device did something wrong, but not again when the test was repeated",
    );
    for operations in attempts {
        match property.play(probe, &operations).await? {
            Played::Held => return Ok(None),
            Played::Undecided(why) => undecided = why,
            Played::Broken(failure) => return Ok(Some(failure)),
        }
    }
    Err(undecided)
}

/// Plays one attempt after the other, until one holds or a failure is confirmed.
pub async fn confirmed_failure<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    attempts: &mut dyn Iterator<Item = Sequence>,
) -> Repeated<P::Symptom> {
    while let Some(first) = first_failure(probe, property, attempts).await? {
        if let Some(confirmed) = confirm(probe, property, first).await? {
            return Ok(Some(confirmed));
        }
    }
    Ok(None)
}

/// Judges a counterexample. Its failure has been seen before, so it needs no confirming.
pub async fn replay<P: Property + ?Sized>(
    probe: &mut Probe,
    property: &mut P,
    attempts: &mut dyn Iterator<Item = Sequence>,
) -> Judged {
    let failure = first_failure(probe, property, attempts).await?;
    Ok(probe.report(failure.map(|failure| failure.to_finding())))
}

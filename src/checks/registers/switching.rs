//! Each listed value of a method or a switch is taken, and shows.

use crate::probe::{Judged, Outcome, Probe, Stop, excuse, subject_as_found};
use crate::profile::PointId;

pub async fn takes_each_value(probe: &mut Probe, id: PointId) -> Judged {
    let point = probe.profile[id].clone();
    probe.require_point(id)?;
    let (subject, found) = subject_as_found(probe, id).await?;
    let mut values: Vec<f64> = point.listed().collect();
    values.retain(|&value| point.must_take(value, probe.version));
    // The present value comes last, so that it too is a change.
    values.sort_by_key(|&value| found.number(subject.shows) == Some(value));
    let mut seen = 0;
    let mut unseen = Vec::new();
    let mut refused = 0;
    let mut before = found;
    for &value in &values {
        let mut trial = match probe.try_value(&subject, value).await {
            Err(Stop::Skip(reason)) => {
                unseen.push(reason);
                continue;
            }
            trial => trial?,
        };
        if !trial.worked() && excuse(probe, &subject, &before, &trial).is_none() {
            trial = probe.try_value(&subject, value).await?;
        }
        refused += usize::from(trial.was_refused());
        match excuse(probe, &subject, &before, &trial) {
            Some(reason) => unseen.push(reason),
            None if trial.worked() => seen += 1,
            None => {
                let at = if trial.stored { subject.shows } else { id };
                probe.report([trial.finding(probe, &subject, at)]);
            }
        }
        before = trial.last;
    }
    if refused == values.len() && subject.shows != id && values.len() > 2 {
        return Err(Stop::not_applicable(
            "every value is refused: switching is not enabled on the device",
        ));
    }
    let too_few = if seen < 2 { unseen.into_iter().next().map(Stop::Skip) } else { None };
    Outcome::done().noting(format!("{seen} of {} values", values.len())).unless_unseen(too_few)
}

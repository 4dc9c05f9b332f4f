//! What is written reads back, and shows where the documents say.

use super::batch::{Rule, has_passed, requests};
use super::switching::takes_each_value;
use crate::checks::check::Check;
use crate::probe::{Judged, Outcome, Probe, Stop, configured_setpoint, give_way_to_level, subject};
use crate::profile::{PointId, Profile};

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |id: PointId| {
        let point = &profile[id];
        let shows = profile.display_of(id);
        let elsewhere =
            shows.map(|shows| format!(", and shows in {}", profile[shows].span.address));
        let is_listed = !point.values.is_empty();
        let elsewhere = elsewhere.unwrap_or_default();
        let requirement = format!("A value written to {} reads back{elsewhere}.", point.label());
        let name = Rule::ReadBack.check_id(profile, id);
        let body = async move |probe: &mut Probe| {
            if is_listed { takes_each_value(probe, id).await } else { reads_back(probe, id).await }
        };
        let check = Check::must(name, requirement, profile.cite(&point.section), body);
        let check = check.writing(profile, &[id]).sending(requests(profile, id, Rule::ReadBack));
        if is_listed { check.harsh() } else { check }
    };
    profile.settable().into_iter().map(check).collect()
}

async fn reads_back(probe: &mut Probe, id: PointId) -> Judged {
    if has_passed(probe, id, Rule::ReadBack).await? {
        return Ok(Outcome::done());
    }
    let subject = subject(probe, id).await?;
    let survey = probe.survey().await?;
    let before = [subject.shows, subject.write].map(|id| survey.number(id));
    let mut rounds = Vec::new();
    for _ in 0..2 {
        let mut failed = Vec::new();
        for value in subject.test_values {
            let trial = probe.try_value(&subject, value).await?;
            failed.extend((!trial.worked()).then_some(trial));
        }
        if failed.is_empty() && rounds.is_empty() {
            return Outcome::done().unless_unseen(subject.unseen.map(Stop::Skip));
        }
        rounds.push(failed);
    }
    // A fault is a function of what was written, or changes nothing. A new constant is someone else's.
    let readings: Vec<_> = rounds
        .iter()
        .flatten()
        .map(|trial| (trial.last.number(subject.write), trial.last.number(subject.shows)))
        .collect();
    if let (Some(&(Some(own), Some(shown))), 4, true) =
        (readings.first(), readings.len(), subject.shows != id)
        && readings.iter().all(|&reading| reading == (Some(shown), Some(own)))
        && !before.contains(&Some(shown))
        && probe.policy().expects_rivals
    {
        if probe.profile.displayed_control().is_none() {
            return Err(Stop::rival_keeps_writing());
        }
        let live = configured_setpoint(probe).await?;
        return Err(give_way_to_level(probe, &live, live.level(shown)));
    }
    let repeated = rounds[1].iter().find(|again| {
        rounds[0].iter().any(|first| {
            (first.value, first.stored, first.shown) == (again.value, again.stored, again.shown)
        })
    });
    match repeated {
        Some(trial) => {
            let mut at = vec![(subject.shows, trial.shown), (subject.write, trial.stored)];
            at.dedup();
            at.retain(|&(point, seen)| if trial.was_refused() { point == id } else { !seen });
            Ok(probe.report(at.into_iter().map(|(point, _)| trial.finding(probe, &subject, point))))
        }
        None if rounds[1].is_empty() && rounds[0].len() == 1 => {
            Ok(Outcome::done().noting("one write of four did not read back at first"))
        }
        None => Err(Stop::inconclusive(
            "some writes read back and some do not; another controller may be writing too",
        )),
    }
}

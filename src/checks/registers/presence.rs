//! Every documented point can be read, from its firmware on.

use crate::checks::check::{Check, cite_points};
use crate::model::Answer;
use crate::probe::{Judged, Outcome, Probe, Skip, Stop};
use crate::profile::{Presence, Profile};
use crate::wire::Exception;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let gate = if profile.gated_by.is_some() { "version" } else { "firmware" };
    let check = |gated, name: &str, requirement: String| {
        let source = cite_points(profile, |point| point.from.is_some() == gated)?;
        let body = async move |probe: &mut Probe| readable(probe, gated).await;
        Some(Check::must(profile.check_id(name), requirement, source, body))
    };
    let first = format!("Every point that is documented from the first {gate} on can be read.");
    let later = format!("A point that was added later can be read from the {gate} that added it.");
    let gates = check(true, &format!("{gate}-gates"), later);
    check(false, "points-readable", first).into_iter().chain(gates).collect()
}

async fn readable(probe: &mut Probe, gated: bool) -> Judged {
    let profile = probe.profile.clone();
    let survey = probe.survey().await?;
    let mut points = profile
        .ids_where(|point| point.from.is_some() == gated && !probe.edition().is_optional(point));
    points.retain(|&id| survey.answer(id).is_some());
    let mut absent = Vec::new();
    let mut unseen = None;
    for &id in &points {
        let point = &profile[id];
        let is_filler =
            survey.bytes(id).is_some_and(|bytes| bytes.iter().all(|&byte| byte == 0xFF));
        match (survey.answer(id), probe.presence(id)) {
            (_, Presence::Unknown) if gated && is_filler => absent.push(id),
            (Some(Answer::Data(_)), _) => {}
            (Some(Answer::Garbled), _) => {
                let why = format!("{} gets only malformed replies", point.label());
                unseen = Some(Stop::Inconclusive(why))
            }
            (_, Presence::Unknown) => absent.extend(gated.then_some(id)),
            _ => {
                let from = point.from.map(|gate| format!(", from {} {gate}", profile.gate_name()));
                let finding = survey.finding(id, format!("a value{}", from.unwrap_or_default()));
                // Exception 02 is about the address. Anything else is about the state of the device.
                let is_own =
                    survey.answer(id) == Some(&Answer::Refused(Exception::ILLEGAL_ADDRESS));
                let cause = format!("{}: {}", finding.expected, finding.actual);
                probe.report([if is_own { finding } else { finding.caused_by(cause) }]);
            }
        }
    }
    if let Some(&first) = absent.first() {
        let (label, value) = (profile[first].label(), survey.show(first));
        probe.observe("absent-points", format!("{}, from {label} on: {value}", absent.len()));
        let seen = "some of the points that were added later are absent";
        unseen = unseen.or(Some(Stop::Skip(Skip::version_unknown(&profile, seen))));
    }
    if points.is_empty() {
        return Err(Stop::not_applicable(format!(
            "the {} is older than each point that was added later",
            profile.gate_name()
        )));
    }
    Outcome::done().noting(format!("{} points", points.len())).unless_unseen(unseen)
}

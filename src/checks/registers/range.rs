//! The edges of a writable range are accepted, and what lies beyond never takes effect.

use itertools::Itertools;

use super::batch::{Rule, has_passed, requests};
use super::illegal::illegal_values;
use crate::checks::check::Check;
use crate::checks::plant::{ControlRun, Levels};
use crate::codec::shows;
use crate::model::{Answer, Finding, NAN_IS_TAKEN, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, Subject, if_possible, subject};
use crate::profile::{PointId, Profile, Range};

pub fn checks(profile: &Profile) -> Vec<Check> {
    let mut checks = Vec::new();
    for id in profile.settable().into_iter().filter(|&id| profile[id].limits(None).is_some()) {
        let point = &profile[id];
        let name = |rule: Rule| rule.check_id(profile, id);
        let source = profile.cite(&point.section);
        let takes_edges = format!("{} takes both ends of its range.", point.label());
        let stays_inside =
            format!("A value outside the range of {} never takes effect.", point.label());
        let writing = |check: Check, rule| {
            check.writing(profile, &[id]).harsh().sending(requests(profile, id, rule))
        };
        if point.has_edges() {
            let body = async move |probe: &mut Probe| edges(probe, id).await;
            let check = Check::must(name(Rule::Edges), takes_edges, &source, body);
            checks.push(writing(check, Rule::Edges));
        }
        if point.can_be_illegal() {
            let body = async move |probe: &mut Probe| beyond(probe, id).await;
            let check = Check::must(name(Rule::OutOfRange), stays_inside, &source, body);
            let takes = if profile.displayed_control().is_some() {
                profile.tolerance * 3
            } else {
                profile.tolerance / 3
            };
            checks.push(writing(check, Rule::OutOfRange).taking(takes));
        }
    }
    checks
}

async fn edges(probe: &mut Probe, id: PointId) -> Judged {
    let edges = probe.profile[id].edges(probe.version);
    if has_passed(probe, id, Rule::Edges).await? {
        return Ok(Outcome::done()
            .noting(edges.iter().map(|&edge| probe.profile[id].show(edge)).join(", ")));
    }
    require_any(probe, id, &edges).await?;
    let mut subject = subject(probe, id).await?;
    // A plant's own limits may keep the value in effect short of the register's edge.
    if probe.profile.displayed_control().is_none() {
        subject.shows = id;
    }
    let mut unseen = None;
    let mut left_out = Vec::new();
    for &edge in &edges {
        if let Err(stop) = probe.may_write(id, edge) {
            left_out.push(edge);
            unseen = Some(stop);
            continue;
        }
        for attempt in 0..2 {
            let control = match probe.establish(&subject, control_for(&subject, edge)).await {
                // In a range of few values, the control may be the edge that is refused.
                Err(stop @ Stop::Inconclusive(_)) => {
                    unseen = Some(stop);
                    break;
                }
                control => control?,
            };
            let trial = probe.try_value(&subject, edge).await?;
            if trial.shown && !trial.was_refused() {
                break;
            }
            probe.note_doubt();
            probe.report((attempt == 1).then(|| {
                trial.finding(probe, &subject, subject.shows).shown_by([control.exchange])
            }));
        }
    }
    step_back(probe, &subject).await?;
    let show = |&edge: &f64| probe.profile[id].show(edge);
    let mut note = edges.iter().filter(|edge| !left_out.contains(edge)).map(show).join(", ");
    if probe.policy().is_live() && !note.is_empty() && !left_out.is_empty() {
        note += &format!("; left out on a live site: {}", left_out.iter().map(show).join(", "));
        unseen = unseen.filter(|stop| !matches!(stop, Stop::Skip(_)));
    }
    Outcome::done().noting(note).unless_unseen(unseen)
}

async fn beyond(probe: &mut Probe, id: PointId) -> Judged {
    if has_passed(probe, id, Rule::OutOfRange).await? {
        return Ok(Outcome::done());
    }
    let point = probe.profile[id].clone();
    let range = point.limits(probe.version).unwrap_or(Range::ALL);
    let illegal = illegal_values(probe, id);

    require_any(probe, id, &Vec::from_iter(illegal.iter().map(|&(_, value)| value))).await?;
    let subject = subject(probe, id).await?;
    let hidden = if point.on_write.shows.is_some() { subject.unseen.clone() } else { None };
    let mut is_stored_unseen = false;
    let mut unseen = illegal
        .is_empty()
        .then(|| Stop::not_applicable("the register cannot hold any illegal value"));
    let mut standing = None;
    for (side, value) in illegal {
        if let Err(stop) = probe.may_write(id, value) {
            unseen = Some(stop);
            continue;
        }
        let (mut finding, reaction) =
            try_illegal(probe, &subject, value, range, &mut standing).await?;
        probe.observe(&format!("{}-write-{side}", point.check), reaction.clone());
        if side == "above" && subject.shows != id && probe.profile.displayed_control().is_some() {
            probe.observe("out-of-range-write", reaction);
        }
        // A setpoint that vanishes for another reason looks just like a NaN taking effect.
        if finding.is_some() && value.is_nan() {
            finding = try_illegal(probe, &subject, value, range, &mut None).await?.0;
        }
        is_stored_unseen |= hidden.is_some() && finding.is_some();
        if let Some(finding) = finding
            && hidden.is_none()
        {
            let is_only_stored = finding.is_warning
                || has_effect_on_plant(probe, &subject)
                    && !misleads_the_plant(probe, id, value).await?;
            let cause = value.is_nan().then(|| NAN_IS_TAKEN.into());
            probe.report([Finding { is_warning: is_only_stored, cause, ..finding }]);
        }
    }
    step_back(probe, &subject).await?;
    match hidden {
        Some(skip) if is_stored_unseen => Err(skip
            .after_words("an illegal value is stored, but its effect cannot be seen:")
            .into()),
        _ => Outcome::done().unless_unseen(unseen),
    }
}

/// Whether the point's effect shows in the plant. Its own register is then not what the plant goes
/// by.
fn has_effect_on_plant(probe: &Probe, subject: &Subject) -> bool {
    let profile = &probe.profile;
    subject.shows == subject.write
        && profile
            .controls_with(subject.write)
            .any(|control| control.is_judged() || !profile.activated().is_empty())
}

async fn misleads_the_plant(probe: &mut Probe, id: PointId, value: f64) -> Result<bool, Stop> {
    let tried = async {
        let run = ControlRun::of(probe, id).await?;
        Levels::of(probe, &run)?.is_misled_by(probe, value).await
    };
    Ok(if_possible(tried.await)?.unwrap_or(false))
}

/// Writes one illegal value, and judges what it did. A valid write comes first, so that a device
/// which ignores everything cannot pass. `standing` is the exchange of such a write whose value the
/// point is known to hold still.
async fn try_illegal(
    probe: &mut Probe,
    subject: &Subject,
    value: f64,
    range: Range,
    standing: &mut Option<usize>,
) -> Result<(Option<Finding>, String), Stop> {
    let control = subject.test_values[0];
    let control_write = match standing.take() {
        Some(exchange) => exchange,
        None => probe.establish(subject, control).await?.exchange,
    };
    let write = probe.write(subject.write, value).await?;
    let effect =
        if subject.shows != subject.write { probe.profile.displayed_result() } else { None };
    let taken_at = |seen: &Snapshot| {
        if value.is_nan() {
            Some(subject.shows).filter(|&id| seen.bytes(id).is_some() && seen.number(id).is_none())
        } else {
            [subject.shows].into_iter().chain(effect).find(|&id| shows(seen.number(id), value))
        }
    };
    let patience = if probe.profile.displayed_control().is_some() {
        probe.tolerance
    } else {
        probe.patience()
    };
    let last = probe.watch_for(patience, &subject.watched, |seen| taken_at(seen).is_some()).await?;
    let point = &probe.profile[subject.write];
    let is_stored = !value.is_nan() && shows(last.number(subject.write), value);
    let finding = taken_at(&last).or(is_stored.then_some(subject.write)).map(|id| {
        let (range, value) = (point.show_range(range), point.show(value));
        let finding = last.finding(id, format!("a value in {range} after {value} was written"));
        let is_only_stored = id != subject.shows && id == subject.write;
        finding.shown_by([control_write, write.exchange]).only_warning(is_only_stored)
    });
    let reaction = match write.answer {
        Answer::Written if taken_at(&last).is_some() => "accepted".into(),
        Answer::Written if shows(last.number(subject.shows), control) => "ignored".into(),
        Answer::Written => format!("becomes {}", last.show(subject.shows)),
        other => other.to_string(),
    };
    let is_unmoved =
        [subject.write, subject.shows].iter().all(|&id| shows(last.number(id), control));
    *standing =
        (is_unmoved && probe.profile.displayed_control().is_none()).then_some(control_write);
    Ok((finding, reaction))
}

/// Stops unless one of the values may be written, so that such a check writes nothing on the way to
/// them.
async fn require_any(probe: &mut Probe, id: PointId, values: &[f64]) -> Result<(), Stop> {
    probe.require_point(id)?;
    probe.survey().await?;
    values.iter().map(|&value| probe.may_write(id, value)).reduce(Result::or).unwrap_or(Ok(()))
}

fn control_for(subject: &Subject, edge: f64) -> f64 {
    subject.test_values[usize::from(subject.test_values[0] == edge)]
}

/// Keeps an extreme value from standing while other checks run. Without a displayed setpoint, a restore comes next.
async fn step_back(probe: &mut Probe, subject: &Subject) -> Result<(), Stop> {
    if probe.profile.displayed_control().is_none() {
        return Ok(());
    }
    probe.try_value(subject, subject.test_values[0]).await.map(drop)
}

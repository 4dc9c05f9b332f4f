//! Writes that a device must not take.

use super::writes::{control, is_plain_setting};
use super::{Layout, READ_BACK, is_legacy, must};
use crate::checks::{Check, Pick};
use crate::devices::sunspec::models::{Class, Classed};
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span};
use crate::profile::{Point, PointId, Tier};
use crate::safety::Departure;
use crate::wire::Exception;

const ALLOWED: [Exception; 3] =
    [Exception::ILLEGAL_ADDRESS, Exception::ILLEGAL_VALUE, Exception::DEVICE_FAILURE];
/// A value for an enum that is past every list, and far from the sentinel.
const UNLISTED: f64 = 1234.0;
/// How many points are tried. Each accepted one costs a second, and the first few make the point.
const MOST_POINTS: usize = 12;

pub fn checks() -> Vec<Check> {
    let invalid = "A write of a value that an enum does not list gets exception 02, 03 or 04, and changes nothing.";
    let read_only = "A write to a read-only or unimplemented point gets exception 02, 03 or 04, and changes nothing.";
    vec![
        must("EXC-1", invalid, "6.5 and 6.6", invalid_values)
            .changing(Tier::Write, "enums, with a value that they do not list")
            .picking(is_enum, "1234, which it does not list")
            .picking(is_plain_setting, None)
            .harsh(),
        must("EXC-2", read_only, "6.5 and 6.6", read_only_points)
            .changing(
                Tier::Write,
                "each read-only point and an unimplemented setting, with what it reads, which it must refuse",
            )
            .picking(is_rating, None)
            .picking(is_read_only, Pick::OWN_VALUE)
            .picking(is_ramp_time, Pick::OWN_VALUE)
            .picking(is_plain_setting, None)
            .harsh(),
    ]
}

fn is_enum(point: &Point) -> bool {
    point.tier == Some(Tier::Write)
        && point.in_model.is_some()
        && !point.values.is_empty()
        && point.meaning(UNLISTED).is_none()
        && !point.name.contains('.')
}

fn is_rating(point: &Point) -> bool {
    point.tier.is_none() && point.in_model.is_some() && point.name.contains("Rtg")
}

fn is_ramp_time(point: &Point) -> bool {
    point.tier == Some(Tier::Write) && point.name.ends_with("RmpTms")
}

fn is_read_only(point: &Point) -> bool {
    point.tier.is_none()
        && point.in_model.is_some()
        && point.span.quantity <= point.span.table.max_write()
}

async fn invalid_values(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let is_enum = |&id: &PointId| device.is_setting(id) && is_enum(&device.profile[id]);
    let points: Vec<PointId> = device
        .points()
        .map(|(id, _)| id)
        .filter(is_enum)
        .filter(|&id| probe.may_write(id, UNLISTED).is_ok())
        .take(MOST_POINTS)
        .collect();
    if points.is_empty() {
        let first = device.points().map(|(id, _)| id).find(is_enum);
        first.map_or(Ok(()), |id| probe.may_write(id, UNLISTED))?;
        return Err(Stop::not_applicable("the device implements no writable enum"));
    }
    let control = control(probe, &device).await?;
    probe.write(control.id, control.old).await?;
    for &id in &points {
        // A timer may have moved it since the survey.
        let before = probe.snapshot(&[id]).await?;
        let call = probe.write(id, UNLISTED).await?;
        let finding = refused(probe, &before, id, &call)
            .await?
            .map(|finding| finding.shown_by([control.write.exchange]));
        probe.report(finding);
    }
    Ok(Outcome::done().noting(format!("{} points", points.len())))
}

async fn read_only_points(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let points = candidates(probe, &device);
    if points.is_empty() {
        return Err(Stop::not_applicable(
            "the device has no read-only point whose change would show",
        ));
    }
    let control = control(probe, &device).await?;
    probe.write(control.id, control.old).await?;
    let place = |id: PointId| device.profile[id].in_model.map(|fact| fact.place);
    let (mut judged, mut broken) = (0, 0);
    for model in points.chunk_by(|&one, &next| place(one) == place(next)) {
        let before = probe.snapshot(model).await?;
        for &id in model.iter().filter(|&&id| before.bytes(id).is_some()) {
            let tried = match is_legacy(probe) {
                _ if broken == MOST_POINTS => break,
                true => move_by_a_count(probe, &before, id).await,
                false => write_back(probe, &before, id).await,
            };
            let finding = match tried {
                Err(Stop::Skip(_)) => continue,
                finding => finding?,
            };
            judged += 1;
            broken += usize::from(finding.is_some());
            probe.report(finding.map(|finding| finding.shown_by([control.write.exchange])));
        }
    }
    let unseen = (judged == 0).then(|| Stop::not_safe("no read-only point may be written"));
    Outcome::done().noting(format!("{judged} points")).unless_unseen(unseen)
}

/// The points that have to refuse a write. Those that stand still come first, so that a device
/// which takes anything gets no outdated count.
fn candidates(probe: &Probe, device: &Layout) -> Vec<PointId> {
    let profile = &device.profile;
    let ids = || {
        device
            .points()
            .map(|(id, _)| id)
            .filter(|&id| profile[id].sync.is_none() && device.survey.bytes(id).is_some())
    };
    if is_legacy(probe) {
        let is_number =
            |id: PointId| profile[id].in_model.is_some_and(|fact| fact.class() == Class::Number);
        return ids()
            .filter(|&id| is_rating(&profile[id]) && is_number(id) && device.is_implemented(id))
            .take(2)
            .collect();
    }
    // A setting loses its tier if it cannot be scaled, and may still take a write.
    let is_defined_so = |&id: &PointId| {
        is_read_only(&profile[id]) && profile[id].in_model.is_some_and(|fact| !fact.writable)
    };
    let stands_still = |&id: &PointId| {
        profile[id].is_static || profile[id].is_scale_factor || is_rating(&profile[id])
    };
    let (still, mut moving): (Vec<_>, Vec<_>) = ids().filter(is_defined_so).partition(stands_still);
    moving.retain(|_| !probe.policy().is_live());
    let absent = ids().find(|&id| is_ramp_time(&profile[id]) && !device.is_implemented(id));
    still.into_iter().chain(absent).chain(moving).collect()
}

/// Writes a point the value that it reads. That changes nothing even if it is taken, so there is
/// nothing to put back.
async fn write_back(
    probe: &mut Probe,
    before: &Snapshot,
    id: PointId,
) -> Result<Option<Finding>, Stop> {
    let point = &before.profile[id];
    let is_read_only = probe.profile[id].tier.is_none();
    if is_read_only {
        let (span, name) = (point.span, point.name.clone());
        probe.begin_departure(Departure::Refused { span, name, tier: Tier::Write })?;
    } else {
        drop(journal_span(probe, point.span, Tier::Write).await?)
    }
    let bytes = before.bytes(id).unwrap_or_default();
    let mut call = probe.send_forbidden_write(point.span, bytes).await;
    // One write that is lost on the way may be acknowledged too.
    if matches!(&call, Ok(call) if call.answer == Answer::Written) {
        call = probe.send_forbidden_write(point.span, bytes).await;
    }
    probe.end_departures();
    let call = call?;
    // "Not implemented" may only mean unset, and such a point has to take its own value.
    if !is_read_only && call.answer == Answer::Written {
        probe.observe_as("sunspec.unimplemented-write", "acknowledged");
        return Ok(None);
    }
    Ok(wrong_answer(probe, point, &call))
}

/// Writes a point a value one count off. An older edition may acknowledge any write, so only a
/// change shows that it was taken.
async fn move_by_a_count(
    probe: &mut Probe,
    before: &Snapshot,
    id: PointId,
) -> Result<Option<Finding>, Stop> {
    let span = before.profile[id].span;
    let mut bytes = journal_span(probe, span, Tier::Write).await?;
    bytes.last_mut().into_iter().for_each(|low| *low ^= 1);
    let call = probe.send_forbidden_write(span, &bytes).await?;
    refused(probe, before, id, &call).await
}

/// Judges that a write was refused and changed nothing. Older editions said to ignore such a write
/// silently.
pub async fn refused(
    probe: &mut Probe,
    before: &Snapshot,
    id: PointId,
    call: &Call,
) -> Result<Option<Finding>, Stop> {
    let has_changed = |snapshot: &Snapshot| {
        snapshot.bytes(id).is_some_and(|bytes| Some(bytes) != before.bytes(id))
    };
    let patience = if call.answer == Answer::Written { READ_BACK } else { READ_BACK / 10 };
    let last = probe.watch_for(patience, &[id], has_changed).await?;
    let changed = has_changed(&last).then(|| {
        last.finding(id, format!("{}, as before the write", before.show(id)))
            .shown_by([call.exchange])
    });
    Ok(changed.or(wrong_answer(probe, &before.profile[id], call)))
}

fn wrong_answer(probe: &Probe, point: &Point, call: &Call) -> Option<Finding> {
    let expected = match &call.answer {
        Answer::Refused(exception) if ALLOWED.contains(exception) => return None,
        Answer::Written if is_legacy(probe) => return None,
        Answer::Written => {
            "exception 02, 03 or 04; before edition 1.1 it could be ignored (--set edition=legacy)"
        }
        _ => "exception 02, 03 or 04",
    };
    let answer = call.answer.to_string();
    Some(Finding::new(expected, &answer).at(point).shown_by([call.exchange]).caused_by(answer))
}

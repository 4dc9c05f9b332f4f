//! Writes that a device must not take.

use super::writes::control;
use super::writes::is_plain_setting;
use super::{Layout, READ_BACK, is_legacy, must};
use crate::checks::Check;
use crate::checks::Pick;
use crate::devices::sunspec::models::COMMON;
use crate::devices::sunspec::models::{Class, Classed, model_point};
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span};
use crate::profile::Point;
use crate::profile::{PointId, Tier};
use crate::wire::Exception;

const ALLOWED: [Exception; 3] =
    [Exception::ILLEGAL_ADDRESS, Exception::ILLEGAL_VALUE, Exception::DEVICE_FAILURE];
/// Past every list, and far from the sentinel.
const UNLISTED: f64 = 1234.0;
/// Each accepted one costs a second, and the first few make the point.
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
                "ratings and an unimplemented setting, with what they read, which they must refuse",
            )
            .picking(is_rating, None)
            .picking(is_unchanging, Pick::OWN_VALUE)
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

/// What is written where a device has no rating.
fn is_unchanging(point: &Point) -> bool {
    let is_length = point.name == "L" && point.in_model.is_some_and(|fact| fact.model == COMMON);
    point.is_scale_factor && point.is_static || is_length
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
        return Err(Stop::skip("the device implements no writable enum"));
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

/// Each gets what it reads. "Not implemented" may only mean unset, and no write could unset it again.
/// An older edition may acknowledge any write, so there a rating is moved by one count.
async fn read_only_points(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let is_plain = |id: PointId| {
        device.profile[id].in_model.is_some_and(|fact| fact.class() == Class::Number)
            && device.profile[id].sync.is_none()
            && device.survey.bytes(id).is_some()
    };
    let ids = || device.points().map(|(id, _)| id).filter(|&id| is_plain(id));
    let is_rating = |&id: &PointId| device.is_implemented(id) && is_rating(&device.profile[id]);
    let scale = device
        .points()
        .find(|&(id, _)| {
            device.profile[id].is_scale_factor
                && device.profile[id].is_static
                && device.is_implemented(id)
        })
        .map(|(id, _)| id);
    let is_absent = |&id: &PointId| {
        is_ramp_time(&device.profile[id]) && !device.is_implemented(id) && !is_legacy(probe)
    };
    let mut points: Vec<PointId> =
        ids().filter(is_rating).take(2).chain(ids().filter(is_absent).take(1)).collect();
    // Without a rating, a value that cannot move is written back to itself.
    let unchanging =
        points.is_empty().then(|| scale.or(model_point(&device.profile, 1, "L"))).flatten();
    points.extend(unchanging.filter(|_| !is_legacy(probe)));
    if points.is_empty() {
        return Err(Stop::skip("the device has no read-only point whose change would show"));
    }
    let control = control(probe, &device).await?;
    probe.write(control.id, control.old).await?;
    for &id in &points {
        let span = device.profile[id].span;
        let mut bytes = journal_span(probe, span, Tier::Write).await?;
        bytes.last_mut().filter(|_| is_legacy(probe)).into_iter().for_each(|low| *low ^= 1);
        let call = probe.link.write(probe.unit, span, &bytes).await?;
        // A point that is only unset has to take its own value.
        if !device.is_implemented(id) && call.answer == Answer::Written {
            probe.observe_as("sunspec.unimplemented-write", "acknowledged");
            continue;
        }
        let finding = refused(probe, &device.survey, id, &call)
            .await?
            .map(|finding| finding.shown_by([control.write.exchange]));
        probe.report(finding);
    }
    Ok(Outcome::done().noting(format!("{} points", points.len())))
}

/// Older editions said to ignore such a write silently.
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
    let finding = match &call.answer {
        _ if has_changed(&last) => {
            last.finding(id, format!("{}, as before the write", before.show(id)))
        }
        Answer::Refused(exception) if ALLOWED.contains(exception) => return Ok(None),
        Answer::Written if is_legacy(probe) => return Ok(None),
        Answer::Written => Finding::new(
            "exception 02, 03 or 04; before edition 1.2 it could be ignored (--set edition=legacy)",
            "acknowledged",
        )
        .at(&before.profile[id]),
        other => Finding::new("exception 02, 03 or 04", other.to_string()).at(&before.profile[id]),
    };
    Ok(Some(finding.shown_by([call.exchange])))
}

//! Writes to points that take none, and how any bad write has to be refused.

use super::setting::write_own_value;
use super::test_values::is_plainly_stored;
use super::writes::{control, is_plain_setting};
use super::{Layout, READ_BACK, is_legacy, must};
use crate::checks::{Check, Pick};
use crate::devices::sunspec::models::{Class, Classed, tier_of};
use crate::devices::sunspec::pics::{ClaimedPoint, claim_of};
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_span};
use crate::profile::{Point, PointId, Profile, Tier};
use crate::safety::Departure;
use crate::wire::Exception;

const ALLOWED: [Exception; 3] =
    [Exception::ILLEGAL_ADDRESS, Exception::ILLEGAL_VALUE, Exception::DEVICE_FAILURE];
/// How many points are tried. Each accepted one costs a second, and the first few make the point.
pub const MOST_POINTS: usize = 12;

pub fn check(profile: &Profile) -> Check {
    let requirement = "A write to a read-only or unimplemented point gets exception 02, 03 or 04, and changes nothing.";
    let check = must("EXC-2", requirement, "6.5 and 6.6", read_only_points)
        .changing(
            Tier::Write,
            "each read-only point and an unimplemented setting, with what it reads, which it must refuse",
        )
        .picking(is_rating, None)
        .picking(is_read_only, Pick::OWN_VALUE)
        .picking(is_ramp_time, Pick::OWN_VALUE)
        .picking(is_plain_setting, None)
        .harsh();
    let claimed =
        "each setting that the PICS claims as unimplemented or read-only, with what it reads";
    match claim_of(profile) {
        Some(_) => {
            check.maybe_changing(Tier::Write, claimed).maybe_changing(Tier::Actuate, claimed)
        }
        None => check,
    }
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
    judged += claimed_to_refuse(probe, &device, control.write.exchange).await?;
    let unseen = (judged == 0).then(|| Stop::not_safe("no read-only point may be written"));
    Outcome::done().noting(format!("{judged} points")).unless_unseen(unseen)
}

/// Writes their own values to the settings that the PICS claims as unimplemented or read-only. Returns
/// how many were judged. `valid_write` is the exchange that shows that the device takes writes.
async fn claimed_to_refuse(
    probe: &mut Probe,
    device: &Layout,
    valid_write: usize,
) -> Result<usize, Stop> {
    let mut judged = 0;
    for (id, fact) in device.points().filter(|(_, fact)| fact.writable) {
        let point = &device.profile[id];
        let is_due = device.claimed(id).is_some_and(ClaimedPoint::refuses_writes)
            && is_plainly_stored(point)
            && point.sync.is_none()
            && !device.is_in_fixed_curve(id);
        let Some(bytes) = device.survey.bytes(id).filter(|_| is_due && !is_legacy(probe)) else {
            continue;
        };
        let call = if device.is_implemented(id) {
            write_own_value(probe, &[id]).await?
        } else {
            match write_forbidden(probe, point, tier_of(fact.model, &point.name), bytes).await {
                Err(Stop::Skip(_)) => None,
                call => Some(call?),
            }
        };
        let Some(call) = call else { continue };
        judged += 1;
        let finding =
            wrong_answer(probe, point, &call).map(|finding| finding.shown_by([valid_write]));
        probe.report(finding.map(|finding| {
            let state = if device.claimed(id).is_some_and(ClaimedPoint::is_implemented) {
                "read-only"
            } else {
                "unimplemented"
            };
            let expected = format!("exception 02, 03 or 04, since the PICS claims it as {state}");
            Finding { expected, ..finding }
                .caused_by(format!("{} though {state}", call.answer))
                .unless_told_at([point])
        }));
    }
    Ok(judged)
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
    let absent = ids().find(|&id| {
        is_ramp_time(&profile[id]) && !device.is_implemented(id) && device.claimed(id).is_none()
    });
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
    let is_read_only = point.tier.is_none();
    let call =
        write_forbidden(probe, point, Tier::Write, before.bytes(id).unwrap_or_default()).await?;
    // "Not implemented" may only mean unset, and such a point has to take its own value.
    if !is_read_only && call.answer == Answer::Written {
        probe.observe_as("sunspec.unimplemented-write", "acknowledged");
        return Ok(None);
    }
    Ok(wrong_answer(probe, point, &call))
}

/// Sends a write that the device has to refuse, under this tier.
async fn write_forbidden(
    probe: &mut Probe,
    point: &Point,
    tier: Tier,
    bytes: &[u8],
) -> Result<Call, Stop> {
    if point.tier.is_none() {
        probe.begin_departure(Departure::Refused {
            span: point.span,
            name: point.name.clone(),
            tier,
        })?;
    } else {
        journal_span(probe, point.span, tier).await?;
    }
    let mut call = probe.send_forbidden_write(point.span, bytes).await;
    // One write that is lost on the way may be acknowledged too.
    if matches!(&call, Ok(call) if call.answer == Answer::Written) {
        call = probe.send_forbidden_write(point.span, bytes).await;
    }
    probe.end_departures();
    call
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

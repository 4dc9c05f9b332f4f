//! Reads every writable point before the first write and after the last restore. A write may move
//! a point that is in no journal.

use super::Probe;
use super::stop::Stop;
use crate::model::Snapshot;
use crate::profile::{Control, PointId};
use crate::wire::Span;

/// Reads the writable points. A survey that is still to come does that anyway.
pub async fn take_stock(probe: &mut Probe) -> Result<(), Stop> {
    if let Some(survey) = probe.surveyed() {
        let points = writable_points(probe, survey);
        probe.learned.stock = Some(probe.snapshot_scaled(&points).await?);
    }
    Ok(())
}

/// Journals each point that no longer holds what it did, so that the next restore deals with it.
/// `is_accounted_for` tells the addresses of which the report already says that they have changed.
pub async fn journal_what_has_moved(
    probe: &mut Probe,
    is_accounted_for: impl Fn(Span) -> bool,
) -> Result<(), Stop> {
    let Some(survey) = probe.surveyed().cloned() else { return Ok(()) };
    let before = probe.learned.stock.take().unwrap_or(survey.clone());
    let profile = probe.profile.clone();
    let mut points = writable_points(probe, &survey);
    points.retain(|&id| {
        let mut tied = profile.controls_with(id).flat_map(Control::points).chain([id]);
        // A point that moved before we wrote anything moves by itself.
        before.bytes(id) == survey.bytes(id) && !tied.any(|id| is_accounted_for(profile[id].span))
    });
    let first = probe.snapshot_scaled(&points).await?;
    points.retain(|&id| has_moved(probe, id, &before, &first));
    if points.is_empty() {
        return Ok(());
    }
    // A clock or a counter goes on, and a value that is on its way back arrives.
    probe.link.clock.sleep(probe.tolerance).await;
    let second = probe.snapshot_scaled(&points).await?;
    for id in points {
        if let Some(now) = second.bytes(id).filter(|&now| first.bytes(id) == Some(now)) {
            probe.link.guard.enter_moved(id, &before, now.into())?;
        }
    }
    Ok(())
}

/// The writable points that keep a number.
fn writable_points(probe: &Probe, survey: &Snapshot) -> Vec<PointId> {
    let profile = &probe.profile;
    let mut points = profile.ids_where(|point| point.tier.is_some() && !point.write_only);
    points.retain(|&id| survey.number(id).is_some() && !profile.is_trigger(id));
    points
}

fn has_moved(probe: &Probe, id: PointId, before: &Snapshot, after: &Snapshot) -> bool {
    let profile = &probe.profile;
    let Ok(protection) = probe.protection() else { return false };
    let span = profile[id].span;
    let is_request = probe.ledger().is_request(probe.unit, span);
    let mut forms = profile.controls_with(id).flat_map(|control| &control.forms);
    let may_have_lapsed =
        forms.any(|form| form.timeout.is_some() && protection.records.was_engaged(form));
    after.number(id).is_some_and(|now| before.number(id).is_some_and(|old| old != now))
        && !is_request
        && !may_have_lapsed
        && protection.require_same_scale(id).is_ok()
}

//! Records what would have to be put back, ahead of the write.

use super::Probe;
use super::fit::{require_fit, require_word_order};
use super::reading::surroundings;
use super::stop::Stop;
use super::takeover::take_over;
use crate::model::Answer;
use crate::profile::{PointId, Tier};
use crate::safety::{Change, Hazard, ReadBack, Writable};
use crate::wire::{Bytes, Span};

pub async fn journal_point(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    // A sync group is journalled whole, to be put back whole.
    if let Some(group) = profile[id].sync {
        journal_span(probe, group, profile[id].tier.unwrap_or(Tier::Actuate)).await?;
        expect_fallback(probe, id, group);
        return take_control(probe, id).await;
    }
    if probe.writable(profile[id].span)?.momentary
        || probe.journalled(probe.profile[id].span).is_some()
    {
        return Ok(());
    }
    require_fit(probe).await?;
    probe.ledger().require_no_rival(probe.unit, profile[id].span)?;
    if let Some(setpoint) = profile.displayed_setpoint(id) {
        take_over(probe, setpoint).await?;
        return take_control(probe, id).await;
    }
    require_word_order(probe, id).await?;
    take_control(probe, id).await?;
    if profile[id].write_only && profile.controls_with(id).next().is_some() {
        return Ok(probe.link.guard.enter_presumed(id)?);
    }
    Box::pin(journal_what_it_reverts(probe, id)).await?;
    if let Some(scale) = profile[id].scale_at.and_then(|at| profile.holding(at))
        && profile.controls_with(id).next().is_none()
    {
        probe.snapshot(&[scale]).await?;
        probe.protection()?.require_same_scale(id)?;
    }
    let points = probe.guard().displaced_by(id).into_iter().chain([id]);
    let now =
        probe.glance(&Vec::from_iter(points.flat_map(|id| surroundings(&profile, id)))).await?;
    let survey = probe.survey().await?;
    Ok(probe.link.guard.enter_point(id, &now, &survey)?)
}

/// Journals the setpoints of a timer. A timer that runs out replaces each setpoint that it serves,
/// and not only the one in force.
async fn journal_what_it_reverts(probe: &mut Probe, timer: PointId) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let forms = profile.controls_with(timer).flat_map(|control| &control.forms);
    for form in
        forms.filter(|form| form.has_timer(timer) && !form.is_fallback && form.display.is_none())
    {
        match journal_point(probe, form.setpoint).await {
            Ok(()) | Err(Stop::Skip(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(())
}

/// Tells the guard what a setpoint may fall back to. When its timer runs out, the group of a
/// setpoint takes the values of its fallback's group.
fn expect_fallback(probe: &mut Probe, id: PointId, group: Span) {
    let profile = probe.profile.clone();
    let Some(((control, form), survey)) = profile.control_of(id).zip(probe.surveyed()) else {
        return;
    };
    let fallbacks = control.forms.iter().filter(|fallback| {
        fallback.is_fallback
            && fallback.setpoint != id
            && fallback.timer().map(|timer| timer.point) == form.timer().map(|timer| timer.point)
    });
    let bytes = |span: Span| {
        Bytes(
            profile
                .ids_in(span)
                .flat_map(|id| survey.bytes(id).unwrap_or_default().to_vec())
                .collect(),
        )
    };
    let values =
        Vec::from_iter(fallbacks.filter_map(|fallback| profile[fallback.setpoint].sync).map(bytes));
    probe.link.guard.expect_fallback(probe.unit, group, values);
}

pub async fn journal_fragile(probe: &mut Probe) -> Result<(), Stop> {
    for (id, value) in probe.learned.fragile.clone() {
        let span = probe.profile[id].span;
        if probe.journalled(span).is_none()
            && probe.ledger().require_no_rival(probe.unit, span).is_ok()
        {
            journal_point(probe, id).await?;
            probe.link.guard.expect_corruption(probe.unit, span, value.into());
        }
    }
    Ok(())
}

/// Journals a point that cannot be read, whose present state the check has made sure of.
pub async fn journal_unreadable(
    probe: &mut Probe,
    id: PointId,
    state: f64,
    read_back: ReadBack,
) -> Result<(), Stop> {
    require_fit(probe).await?;
    let point = &probe.profile[id];
    probe.protection()?.may_leave(id, state).map_err(|_| Hazard::out_of_bound(point, state))?;
    probe.may_write(id, state)?;
    let change = Change::new(
        &probe.writable(point.span)?,
        Some((point.format, &point.unit)),
        &point.format.encode(state),
    );
    if probe.journalled(probe.profile[id].span).is_some() {
        Ok(())
    } else {
        probe.record(Change { read_back, ..change })
    }
}

/// Journals addresses as a whole, which lets them be written. Returns what they hold.
pub async fn journal_span(probe: &mut Probe, span: Span, tier: Tier) -> Result<Vec<u8>, Stop> {
    let writable = Writable::unnamed(probe.unit, span, tier);
    if let Some(change) = probe.journalled(span) {
        return Ok(change.old.0.to_vec());
    }
    probe.guard().require(tier)?;
    probe.link.guard.admit_test_of(&writable)?;
    require_fit(probe).await?;
    let old = match probe.read(span).await?.answer {
        Answer::Data(old) => old,
        other => return Err(Hazard::Unreadable { span, answer: other.to_string() }.into()),
    };
    probe.link.guard.enter_span(span, tier, &old)?;
    Ok(old)
}

/// Has the guard watch every point of the controls that this one belongs to.
pub async fn take_control(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let survey = probe.survey().await?;
    let points = probe.guard().unwatched(id, &survey);
    if points.is_empty() {
        return Ok(());
    }
    let displays = profile.controls_with(id).filter_map(|control| control.shows);
    let groups =
        points.iter().filter_map(|&id| profile[id].sync).flat_map(|group| profile.ids_in(group));
    let now = probe
        .glance_scaled(&Vec::from_iter(groups.chain(displays).chain(points.iter().copied())))
        .await?;
    probe.link.guard.watch_points(&points, &now, &survey)?;
    Ok(probe.ledger().require_no_rival(probe.unit, profile[id].span)?)
}

//! Records what would have to be put back, ahead of the write.

use super::Probe;
use super::fit::{require_fit, require_word_order};
use super::reading::look_around;
use super::stop::Stop;
use super::takeover::take_over;
use crate::model::{Answer, Snapshot};
use crate::profile::{Control, PointId, Tier};
use crate::safety::{
    Change, Hazard, ReadBack, Writable, absolute_form_governs, change_of, presumed_change_of,
    watch_of,
};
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
    probe.link.guard.require_no_rival(probe.unit, profile[id].span)?;
    if let Some(setpoint) = profile.displayed_setpoint(id) {
        take_over(probe, setpoint).await?;
        return take_control(probe, id).await;
    }
    require_word_order(probe, id).await?;
    take_control(probe, id).await?;
    if profile[id].write_only && profile.controls_with(id).next().is_some() {
        let change =
            presumed_change_of(id, &probe.writable(profile[id].span)?, probe.protection()?)?;
        return probe.record(change);
    }
    Box::pin(journal_what_it_reverts(probe, id)).await?;
    let is_plain = profile.controls_with(id).next().is_none();
    if let Some(scale) = profile[id].scale_at.and_then(|at| profile.holding(at))
        && is_plain
    {
        probe.snapshot(&[scale]).await?;
        probe.protection()?.require_same_scale(id)?;
    }
    let found = as_found(probe, id).await?;
    // That read may have shown that an earlier write of ours has moved it.
    if probe.journalled(profile[id].span).is_some() {
        return Ok(());
    }
    // These lose their effect to our writes though they keep their value, so they are written again.
    let is_absolute = profile[id].on_write.form_of.is_some();
    let governing_rival = if is_absolute != absolute_form_governs(id, &found, probe.protection()?) {
        profile.rival_form(id)
    } else {
        None
    };
    let activated = profile
        .activated()
        .into_iter()
        .filter(|form| form.activation == id && found.number(id) == Some(1.0));
    let governing_rival = governing_rival.filter(|&rival| !profile[rival].write_only);
    for other in governing_rival.into_iter().chain(activated.map(|form| form.setpoint)) {
        let change = match probe.journalled(profile[other].span) {
            Some(change) => change.clone(),
            None => {
                let found = as_found(probe, other).await?;
                change_of(
                    other,
                    &found,
                    &probe.writable(profile[other].span)?,
                    probe.protection()?,
                )?
            }
        };
        probe.record(Change { rewrite: true, ..change })?;
    }
    let change = change_of(id, &found, &probe.writable(profile[id].span)?, probe.protection()?)?;
    let old = change.old.clone();
    probe.record(change)?;
    if is_plain && has_been_moved(probe, id, &old.0) {
        Err(probe.link.guard.give_way(probe.unit, profile[id].span, old).into())
    } else {
        Ok(())
    }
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
    let entry = probe.link.guard.journal.contents.entry_mut(probe.unit, group);
    if let Some(watch) = entry.and_then(|entry| entry.watch.as_mut()) {
        watch.after_a_lapse = values;
    }
}

pub async fn journal_fragile(probe: &mut Probe) -> Result<(), Stop> {
    for (id, value) in probe.learned.fragile.clone() {
        let span = probe.profile[id].span;
        if probe.journalled(span).is_none()
            && probe.link.guard.require_no_rival(probe.unit, span).is_ok()
        {
            journal_point(probe, id).await?;
            let entry = probe.link.guard.journal.contents.entry_mut(probe.unit, span);
            if let Some(watch) = entry.and_then(|entry| entry.watch.as_mut()) {
                watch.also_ours.push(Bytes::from(value));
                watch.was_corrupted = true;
            }
        }
    }
    Ok(())
}

/// Whether someone has written it since the survey, or since we put it back.
fn has_been_moved(probe: &Probe, id: PointId, now: &[u8]) -> bool {
    let guard = &probe.link.guard;
    let point = &probe.profile[id];
    let left =
        guard.left.get(&(probe.unit, point.span)).and_then(|left| Some(&left.as_ref()?.0[..]));
    let before = left.or(probe.surveyed().and_then(|survey| survey.bytes(id)));
    // A displayed setpoint comes and goes by itself, and has a watch of its own.
    let is_displayed = probe.profile.is_of_displayed_control(id);
    guard.policy.expects_rivals
        && !is_displayed
        && before.is_some_and(|before| before != now)
        && point.format.number(now).is_some()
}

/// The point and its surroundings, as they stood before we wrote. Once we have moved a switch of
/// its control, the displays no longer show what was in force.
async fn as_found(probe: &mut Probe, id: PointId) -> Result<Snapshot, Stop> {
    let now = look_around(probe, id).await?;
    let survey = probe.survey().await?;
    let around = probe.link.guard.journal.contents.around(probe.unit, probe.profile[id].span);
    let is_disturbed = around.into_iter().any(Change::is_written);
    let is_displayed = probe.profile.is_of_displayed_control(id);
    Ok(if is_disturbed && !is_displayed && now.bytes(id) == survey.bytes(id) {
        survey
    } else {
        now
    })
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

/// Declares addresses outside the profile's points as writable, and journals them. Returns what they hold.
pub async fn journal_span(probe: &mut Probe, span: Span, tier: Tier) -> Result<Vec<u8>, Stop> {
    let writable = Writable::unnamed(probe.unit, span, tier);
    if let Some(change) = probe.journalled(span) {
        return Ok(change.old.0.to_vec());
    }
    probe.link.guard.require(tier)?;
    probe.link.guard.admit_test_of(&writable)?;
    require_fit(probe).await?;
    let old = match probe.read(span).await?.answer {
        Answer::Data(old) => old,
        other => return Err(Hazard::Unreadable { span, answer: other.to_string() }.into()),
    };
    let mut change = Change::new(&writable, None, &old);
    if let Some(watch) = &mut change.watch {
        let profile = &probe.profile;
        watch.is_plain_setting = !profile.ids_in(span).any(|id| profile.tells_the_plant(id));
    }
    probe.record(change)?;
    probe.link.guard.declare(writable);
    Ok(old)
}

/// Has the guard watch every point of the controls that this one belongs to.
pub async fn take_control(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let unit = probe.unit;
    let mut points = Vec::from_iter(profile.controls_with(id).flat_map(Control::points));
    points.sort_unstable();
    points.dedup();
    let survey = probe.survey().await?;
    let journal = &probe.link.guard.journal.contents;
    points.retain(|&id| {
        survey.bytes(id).is_some() && journal.entry(unit, profile[id].span).is_none()
    });
    if points.is_empty() {
        return Ok(());
    }
    let displays = profile.controls_with(id).filter_map(|control| control.shows);
    let groups =
        points.iter().filter_map(|&id| profile[id].sync).flat_map(|group| profile.ids_in(group));
    let now = probe
        .glance_scaled(&Vec::from_iter(groups.chain(displays).chain(points.iter().copied())))
        .await?;
    let mut moved = Vec::new();
    for id in points {
        let point = &profile[id];
        let (Some(bytes), Some(tier)) = (now.bytes(id), point.tier) else { continue };
        let named =
            Writable { name: point.name.clone(), ..Writable::unnamed(unit, point.span, tier) };
        let writable = probe.link.guard.writable(unit, point.span).unwrap_or(&named);
        let entry = watch_of(id, bytes, writable, probe.protection()?);
        moved.extend(has_been_moved(probe, id, bytes).then(|| (id, Bytes::from(bytes))));
        probe.link.guard.journal.contents.watched.push(entry);
    }
    for (id, value) in moved {
        // A new scale factor may have changed the count and not the value.
        probe.protection()?.require_same_scale(id)?;
        probe.link.guard.give_way(unit, profile[id].span, value);
    }
    Ok(probe.link.guard.require_no_rival(unit, profile[id].span)?)
}

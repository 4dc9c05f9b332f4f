//! Records what would have to be put back, ahead of the write.

use super::Probe;
use super::reading::look_around;
use super::stop::Stop;
use super::takeover::take_over;
use crate::model::Answer;
use crate::profile::{PointId, Tier};
use crate::safety::{
    Change, Hazard, ReadBack, Writable, absolute_form_governs, change_of,
    require_documented_word_order,
};
use crate::wire::Span;

pub async fn journal_point(probe: &mut Probe, id: PointId) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    if probe.writable(profile[id].span)?.momentary
        || probe.journalled(probe.profile[id].span).is_some()
    {
        return Ok(());
    }
    if let Some(setpoint) = profile.lease.as_ref().and_then(|lease| lease.setpoint_written_at(id)) {
        return take_over(probe, setpoint).await.map(drop);
    }
    require_documented_word_order(&probe.survey().await?, Some(id))?;
    let found = look_around(probe, id).await?;
    // These lose their effect to our writes though they keep their value, so they are written again.
    let is_absolute = profile[id].control.form_of.is_some();
    let governing_rival =
        profile.rival_form(id).filter(|_| is_absolute != absolute_form_governs(id, &found));
    let activated =
        profile.gates.iter().filter(|gate| gate.activation == id && found.number(id) == Some(1.0));
    for other in governing_rival.into_iter().chain(activated.map(|gate| gate.setpoint)) {
        let change = match probe.journalled(profile[other].span) {
            Some(change) => change.clone(),
            None => {
                let found = look_around(probe, other).await?;
                change_of(other, &found, &probe.writable(profile[other].span)?, probe.limits())?
            }
        };
        probe.record(Change { rewrite: true, ..change })?;
    }
    probe.record(change_of(id, &found, &probe.writable(profile[id].span)?, probe.limits())?)
}

/// For a point that cannot be read, whose present state the check has made sure of.
pub fn journal_unreadable(
    probe: &mut Probe,
    id: PointId,
    state: f64,
    read_back: ReadBack,
) -> Result<(), Stop> {
    let point = &probe.profile[id];
    probe.may_write(id, state).map_err(|_| Hazard::out_of_bound(point, state))?;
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
        return Ok(change.old.0.clone());
    }
    probe.link.guard.require(tier)?;
    let old = match probe.link.read(probe.unit, span).await?.answer {
        Answer::Data(old) => old,
        other => return Err(Hazard::Unreadable { span, answer: other.to_string() }.into()),
    };
    probe.record(Change::new(&writable, None, &old))?;
    probe.link.guard.declare(writable);
    Ok(old)
}

pub fn journal_written(probe: &mut Probe, span: Span, bytes: &[u8]) -> Result<(), Stop> {
    let Some(mut change) = probe.journalled(span).cloned() else {
        return Ok(());
    };
    if !change.written.contains(&bytes.into()) {
        change.written.push(bytes.into());
    }
    probe.record(change)
}

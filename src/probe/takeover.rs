//! Takes a displayed setpoint over from whoever held it. Writes nothing.

use super::Probe;
use super::fit::require_fit;
use super::stop::Stop;
use crate::codec::shows;
use crate::profile::{Control, PointId, Presence, Range, Setpoint};
use crate::safety::{Hazard, LiveSetpoint};

/// Journals a setpoint that is about to be written without a search for the live one.
pub async fn take_over(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let live = Box::pin(prepare(probe, setpoint)).await?;
    journal_setpoint(probe, &live).map(|()| live)
}

pub async fn look_at(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let control = probe.profile.displayed_control().cloned();
    let timed = control.and_then(|control| Some((control.timer()?, control)));
    let (timer, control) =
        timed.ok_or(Stop::not_applicable("the profile has no setpoint with a valid time"))?;
    let around = [
        Some(setpoint.write),
        Some(setpoint.shows),
        Some(timer.point),
        control.result(),
        control.rival(),
        control.mode_point(),
    ];
    let watched: Vec<PointId> = around.into_iter().flatten().collect();
    let base = base_of(probe, setpoint).await?;
    let mut found = probe.snapshot(&watched).await?;
    // Someone's setpoint may be on its way to the display.
    let restricts = |value: f64| base.is_none_or(|base| value / base < control.neutral());
    let is_unshown = |value: f64| restricts(value) && !shows(found.number(setpoint.shows), value);
    let is_untouched = probe.ledger().changes().is_empty() && !probe.guard().allowed().is_empty();
    if probe.policy().expects_rivals
        && is_untouched
        && found.number(setpoint.write).is_some_and(is_unshown)
    {
        probe.link.clock.sleep(probe.tolerance).await;
        found = probe.snapshot(&watched).await?;
    }
    Ok(LiveSetpoint {
        setpoint,
        control,
        timer,
        levels: [0.0; 4],
        works: false,
        effect_follows: true,
        effect_ramps: false,
        watched,
        base,
        allowed: None,
        found,
    })
}

async fn base_of(probe: &mut Probe, setpoint: Setpoint) -> Result<Option<f64>, Stop> {
    let Some(base) = setpoint.percent_of else { return Ok(Some(1.0)) };
    Ok(probe.survey().await?.number(base).filter(|&base| base > 0.0).map(|base| base / 100.0))
}

/// Reads the setpoint as it stands, and makes sure that it could be put back.
pub async fn prepare(probe: &mut Probe, setpoint: Setpoint) -> Result<LiveSetpoint, Stop> {
    let profile = probe.profile.clone();
    let point = &profile[setpoint.write];
    probe.writable(point.span)?;
    super::fit::require_word_order(probe, setpoint.write).await?;
    require_fit(probe).await?;
    let mut live = look_at(probe, setpoint).await?;
    if live.found.bytes(setpoint.shows).is_none() {
        let label = profile[setpoint.shows].label();
        return Err(Stop::inconclusive(format!(
            "{label} cannot be read, so the setpoint could not be put back"
        )));
    }
    for other in live.control.displayed_setpoints() {
        let Some(&bound) = probe.site.bounds.get(&other.write) else { continue };
        let per_level = if other == setpoint {
            Some(live.per_level())
        } else {
            live.base.and(base_of(probe, other).await?)
        };
        let per_level = per_level.ok_or(Stop::not_safe(
            "--bound cannot be converted between percent and watts, since the nominal power is not known",
        ))?;
        let so_far = live.allowed.unwrap_or(Range::ALL);
        live.allowed = Some(Range {
            min: so_far.min.max(bound.min / per_level),
            max: so_far.max.min(bound.max / per_level),
        });
    }
    if live.base.is_none() && live.found_level().is_none() {
        return Err(Stop::inconclusive(format!(
            "{} may be the configured setpoint, and the nominal power is not known; if it is not the configured one, use --set setpoint=relative",
            point.label()
        )));
    }
    live.put_back().map_err(|level| Hazard::out_of_bound(point, live.value(level)))?;
    probe.link.guard.note_level_in_force(&live);
    for other in offered_setpoints(probe).await?.into_iter().filter(|&other| other != setpoint) {
        if !probe.policy().is_bench() || !probe.site.bounds.is_empty() {
            let other = look_at(probe, other).await?;
            probe.link.guard.note_level_in_force(&other);
        }
    }
    let relative = live.control.forms[0].setpoint;
    if let Some((control, _)) = profile.control_of(relative) {
        probe.protection()?.require_returnable(control)?;
    }
    let legal = profile[relative].ranges.required(probe.version).unwrap_or(Range::ALL);
    let room = probe.room(setpoint.write, 0.0).times(1.0 / live.per_level());
    live.choose_levels(Range { min: legal.min, ..Range::ALL }.and(room))?;
    Ok(live)
}

pub fn journal_setpoint(probe: &mut Probe, live: &LiveSetpoint) -> Result<(), Stop> {
    Ok(probe.link.guard.enter_setpoint(live)?)
}

pub async fn offered_setpoints(probe: &mut Probe) -> Result<Vec<Setpoint>, Stop> {
    let survey = probe.survey().await?;
    let mut setpoints =
        probe.profile.displayed_control().map(Control::displayed_setpoints).unwrap_or_default();
    setpoints.retain(|setpoint| {
        let other_form = if setpoint.percent_of.is_some() { "relative" } else { "absolute" };
        let present = match probe.presence(setpoint.write) {
            Presence::Required => true,
            Presence::Unknown => survey.bytes(setpoint.shows).is_some(),
            Presence::Unspecified => false,
        };
        present && !probe.site.settings.is("setpoint", other_form)
    });
    Ok(setpoints)
}

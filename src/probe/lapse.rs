//! Keeps each test value under a short timer, so that it ends by itself if we die.

use std::time::Duration;

use super::Probe;
use super::journalling::journal_point;
use super::stop::Stop;
use super::takeover::offered_setpoints;
use crate::model::Answer;
use crate::profile::{ControlForm, PointId, Timeout, Timer};
use crate::safety::{Assignment, LONGEST_TEST};

/// The time that we set for a test value. It is well inside the two minutes that we promise.
const SHORT: Duration = Duration::from_secs(90);
const RENEW_AFTER: Duration = Duration::from_secs(40);

/// A short time that we have set, and renew for as long as the timer holds it.
#[derive(Clone, Copy)]
pub struct Armed {
    value: f64,
    at: Duration,
}

/// The short time that we have set, if the timer still holds it. A write that was denied or refused
/// has left our time in place.
fn armed(probe: &Probe, timer: Timer) -> Option<Armed> {
    let held = probe.protection().ok()?.shadow.last_written(timer.point);
    probe.learned.armed.get(&timer.point).copied().filter(|armed| held == Some(armed.value))
}

/// Makes the writes that have to come first, if these would leave a test value with no end.
pub async fn keep_short(probe: &mut Probe, writes: &[Assignment]) -> Result<(), Stop> {
    // A check that writes our own short time wants it to run out.
    probe.learned.armed.retain(|&id, armed| !writes.contains(&(id, armed.value)));
    let unending = Vec::from_iter(probe.protection()?.unending(writes).into_iter().cloned());
    for form in unending {
        let Some(timer) = form.timer() else { continue };
        match (writes.iter().any(|&(id, _)| id == timer.point), form.display.is_some()) {
            (true, true) => release(probe, form.setpoint).await?,
            (true, false) => {}
            (false, _) => arm(probe, &form, timer).await?,
        }
    }
    Ok(())
}

/// Gives a displayed setpoint the value that restricts nothing.
async fn release(probe: &mut Probe, setpoint: PointId) -> Result<(), Stop> {
    let protection = probe.protection()?;
    let control = probe.profile.control_of(setpoint);
    match control.and_then(|(control, form)| protection.free_value(control, form)) {
        Some(free) => probe.write(setpoint, free).await.map(drop),
        None => Ok(()),
    }
}

async fn arm(probe: &mut Probe, form: &ControlForm, timer: Timer) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let is_displayed = form.display.is_some();
    let reverts = form.timeout.as_ref().is_some_and(Timeout::reverts);
    let short = if reverts {
        SHORT.div_duration_f64(timer.unit).floor()
    } else {
        timer.value_near(&profile, SHORT, probe.tolerance)
    };
    let is_allowed = profile[timer.point].tier.is_some_and(|tier| probe.allows(tier))
        && probe.may_write(timer.point, short).is_ok();
    if is_displayed && is_allowed {
        // A new valid time may bring back a setpoint that has lapsed.
        for setpoint in offered_setpoints(probe).await? {
            let stored = probe.protection()?.shadow.seen(setpoint.write);
            if stored.is_some_and(|stored| probe.may_write(setpoint.write, stored).is_err()) {
                unless_skipped(release(probe, setpoint.write).await)?;
            }
        }
    } else if is_allowed {
        // Our timer may move them, so they have to be in the journal.
        for id in form.points() {
            unless_skipped(journal_point(probe, id).await)?;
        }
        let shadow = &probe.protection()?.shadow;
        if let Some(switch) = form.fallback_switch().filter(|&id| shadow.latest(id) == Some(1.0)) {
            probe.write(switch, 0.0).await?;
        }
    }
    if !is_allowed || probe.write(timer.point, short).await?.answer != Answer::Written {
        probe
            .link
            .guard
            .protection
            .iter_mut()
            .for_each(|protection| protection.note_deaf_timer(timer.point));
    } else if reverts {
        probe.learned.armed.insert(timer.point, Armed { value: short, at: probe.now() });
    }
    Ok(())
}

/// Keeps a test value in force that has to stand for long, under a timer that someone has left
/// running.
pub async fn keep_renewing(probe: &mut Probe, form: &ControlForm) -> Result<(), Stop> {
    let Some(timer) =
        form.timer().filter(|&timer| form.display.is_none() && armed(probe, timer).is_none())
    else {
        return Ok(());
    };
    // We renew a hidden timeout by its own renewals, so only a very short one is in the way.
    let shortest = timer.length(timer.shortest_judged(&probe.profile, probe.tolerance));
    let is_too_short =
        |time| if form.hidden_timeout().is_some() { time < shortest } else { time <= LONGEST_TEST };
    match probe.protection()?.shadow.latest(timer.point).and_then(|value| timer.lasts(value)) {
        Some(time) if is_too_short(time) => arm(probe, form, timer).await,
        _ => Ok(()),
    }
}

fn unless_skipped(result: Result<(), Stop>) -> Result<(), Stop> {
    match result {
        Err(Stop::Skip(_)) => Ok(()),
        other => other,
    }
}

/// Renews the short timers that are due. No document says which write starts a timer afresh, so all
/// of them are made again.
pub async fn renew_timers(probe: &mut Probe) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    for form in profile.controls.iter().flat_map(|control| &control.forms) {
        if form.is_fallback {
            continue;
        }
        let Some(timer) = form.timer() else { continue };
        let Some(Armed { value, at }) = armed(probe, timer) else { continue };
        let shadow = &probe.protection()?.shadow;
        if probe.now() >= at + RENEW_AFTER
            && probe.journalled(profile[timer.point].span).is_some()
            && shadow.may_be_engaged(form)
        {
            let enable = form.switches.first().map(|switch| switch.point);
            let points = [timer.point, form.setpoint].into_iter().chain(enable);
            let alone = points.filter(|&id| profile[id].sync.is_none());
            let held = Vec::from_iter(alone.filter_map(|id| Some((id, shadow.latest(id)?))));
            for (id, value) in held {
                probe.write(id, value).await?;
            }
            probe.learned.armed.insert(timer.point, Armed { value, at: probe.now() });
        }
    }
    Ok(())
}

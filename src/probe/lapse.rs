//! Renews the short timers that test values stand under.

use std::time::Duration;

use super::Probe;
use super::stop::Stop;
use crate::profile::{ControlForm, Timer};
use crate::safety::{LONGEST_TEST, WritePlan};

const RENEW_AFTER: Duration = Duration::from_secs(40);

/// A short time that we have set, and renew for as long as the timer holds it.
#[derive(Clone, Copy)]
pub struct Armed {
    pub value: f64,
    pub at: Duration,
}

/// The short time that we have set, if the timer still holds it. A write that was denied or refused
/// has left our time in place.
fn armed(probe: &Probe, timer: Timer) -> Option<Armed> {
    let held = probe.protection().ok()?.records.last_written(timer.point);
    probe.learned.armed.get(&timer.point).copied().filter(|armed| held == Some(armed.value))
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
    match probe.protection()?.records.latest(timer.point).and_then(|value| timer.lasts(value)) {
        Some(time) if is_too_short(time) => {
            let plan = WritePlan::shortening(form, probe.protection()?, probe.guard().allowed());
            probe.follow(plan).await
        }
        _ => Ok(()),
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
        let records = probe.protection()?.records;
        if probe.now() >= at + RENEW_AFTER
            && probe.journalled(profile[timer.point].span).is_some()
            && records.may_be_engaged(form)
        {
            let enable = form.switches.first().map(|switch| switch.point);
            let points = [timer.point, form.setpoint].into_iter().chain(enable);
            let alone = points.filter(|&id| profile[id].sync.is_none());
            let held = Vec::from_iter(alone.filter_map(|id| Some((id, records.latest(id)?))));
            for (id, value) in held {
                probe.write(id, value).await?;
            }
            probe.learned.armed.insert(timer.point, Armed { value, at: probe.now() });
        }
    }
    Ok(())
}

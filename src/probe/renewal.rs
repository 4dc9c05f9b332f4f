//! Keeps a setpoint in force that has to be written again and again.

use std::time::Duration;

use super::{Probe, Stop};
use crate::profile::{ControlForm, Length, PointId, Timeout};

/// The time that we give a countdown. It is well inside the two minutes that we promise.
const COUNTDOWN: Duration = Duration::from_secs(90);
/// How many renewals fall into the length of a timeout.
const RENEWALS: u32 = 4;

/// A setpoint that is renewed while we wait.
#[derive(Clone, Copy)]
pub struct Kept {
    setpoint: PointId,
    renewed_at: Duration,
    gap: Duration,
}

/// The length that a timeout has now. `None` if it never ends, or nothing tells.
pub fn length_now(probe: &Probe, timeout: &Timeout) -> Option<Duration> {
    match timeout.length {
        Length::Fixed(time) => Some(time),
        Length::Setting(timer) | Length::Shown(timer) => {
            timer.lasts(probe.protection().ok()?.records.latest(timer.point)?)
        }
        Length::Countdown(timer) => {
            timer.lasts(timer.value_near(&probe.profile, COUNTDOWN, probe.tolerance))
        }
    }
}

/// Writes the watchdog of a timeout, if it has one. A countdown gets `time`, or else our usual one.
pub async fn write_watchdog(
    probe: &mut Probe,
    timeout: &Timeout,
    time: Option<Duration>,
) -> Result<(), Stop> {
    let Some(id) = timeout.watchdog() else { return Ok(()) };
    let point = probe.profile[id].clone();
    let version = probe.version;
    let next = |last| timeout.watchdog_value(&point, version, last);
    let value = match timeout.length {
        Length::Countdown(timer) => {
            timer.value_near(&probe.profile, time.unwrap_or(COUNTDOWN), probe.tolerance)
        }
        _ if !timeout.needs_a_change() => next(None),
        _ => match probe.protection()?.records.last_written(id) {
            Some(last) => next(Some(last)),
            // One of two different values is a change, whatever the point held.
            None => {
                let first = next(None);
                probe.write(id, first).await?;
                next(Some(first))
            }
        },
    };
    probe.write(id, value).await.map(drop)
}

/// Has a setpoint with a hidden timeout renewed until the check ends.
pub fn keep_in_force(probe: &mut Probe, form: &ControlForm) {
    keep_renewed(probe, form, form.hidden_timeout().is_some());
}

/// Has the setpoint renewed until the check ends, if `is_due`. It takes the place of its control's other
/// setpoints.
pub fn keep_renewed(probe: &mut Probe, form: &ControlForm, is_due: bool) {
    stop_renewing(probe, form.setpoint);
    let timeout = form.timeout.as_ref().filter(|timeout| is_due && !timeout.reverts());
    if let Some(length) = timeout.and_then(|timeout| length_now(probe, timeout)) {
        let kept =
            Kept { setpoint: form.setpoint, renewed_at: probe.now(), gap: length / RENEWALS };
        probe.learned.kept.push(kept);
    }
}

/// Lets the setpoints of a control run out.
pub fn stop_renewing(probe: &mut Probe, setpoint: PointId) {
    if let Some((control, _)) = probe.profile.control_of(setpoint) {
        probe.learned.kept.retain(|kept| !control.has(kept.setpoint));
    }
}

/// The longest that a wait may go without looking for renewals that are due.
pub fn longest_pause(probe: &Probe) -> Duration {
    probe.learned.kept.iter().map(|kept| kept.gap / 2).min().unwrap_or(Duration::MAX)
}

/// Makes the renewals that are due. Each kind is made, so that one faulty kind spoils no other check.
pub async fn renew_kept(probe: &mut Probe) -> Result<(), Stop> {
    let (profile, now) = (probe.profile.clone(), probe.now());
    let due = probe.learned.kept.iter_mut().filter(|kept| now >= kept.renewed_at + kept.gap);
    let due = Vec::from_iter(due.map(|kept| {
        kept.renewed_at = now;
        kept.setpoint
    }));
    for setpoint in due {
        let Some(timeout) =
            profile.control_of(setpoint).and_then(|(_, form)| form.timeout.as_ref())
        else {
            continue;
        };
        let held = probe.protection()?.records.last_written(setpoint);
        if let Some(value) = held.filter(|&value| profile[setpoint].must_take(value, probe.version))
        {
            probe.write(setpoint, value).await?;
        }
        write_watchdog(probe, timeout, None).await?;
    }
    Ok(())
}

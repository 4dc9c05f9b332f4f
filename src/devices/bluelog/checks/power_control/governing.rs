//! Which setpoint governs, and the registers that show it in its other forms.

use std::time::Duration;

use super::{MODE, REACTIVE_SETPOINT, REMOTE_POWER_CONTROL, SETPOINT, at, points};
use crate::checks::Check;
use crate::codec::shows;
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, if_possible, subject};
use crate::profile::Profile;

/// Each relative setpoint, with a display that is in proportion to it.
const DISPLAYS: [(u16, u16); 3] =
    [(SETPOINT, 52), (REACTIVE_SETPOINT, 42), (REACTIVE_SETPOINT, 64)];
/// How far a display may be out of proportion. Two test values differ by a percent or more.
const PROPORTION_SLACK: f64 = 0.003;

pub fn checks(profile: &Profile, _: Duration) -> Vec<Check> {
    let lowest =
        "PPC_P_SET_REL (56) is the lower of the grid operator's and the third party's setpoint.";
    let displays = "Registers 42, 52 and 64 follow the relative setpoints in proportion.";
    vec![
        Check::must(
            profile.check_id("lower-setpoint-wins"),
            lowest,
            "meteocontrol help centre, priority of setpoints",
            lower_setpoint_wins,
        )
        .maybe_writing(profile, &at(profile, &[SETPOINT])),
        Check::must(
            profile.check_id("displays-follow"),
            displays,
            profile.cite("read values"),
            displays_follow,
        )
        .writing(profile, &at(profile, &[SETPOINT, REACTIVE_SETPOINT])),
    ]
}

async fn displays_follow(probe: &mut Probe) -> Judged {
    let mut judged = Vec::new();
    let mut unseen = None;
    for (setpoint, display) in DISPLAYS {
        match is_in_proportion(probe, setpoint, display).await {
            Ok(finding) => {
                probe.report(finding);
                judged.push(display.to_string());
            }
            Err(stop) => unseen = Some(stop.unless_link_failed()?.into_skip().into()),
        }
    }
    Outcome::done().noting(judged.join(", ")).unless_unseen(if judged.is_empty() {
        unseen
    } else {
        None
    })
}

async fn is_in_proportion(
    probe: &mut Probe,
    setpoint: u16,
    display: u16,
) -> Result<Option<Finding>, Stop> {
    let is_limit = setpoint == SETPOINT;
    let [setpoint, display] = points(probe, [setpoint, display])?;
    let subject = subject(probe, setpoint).await?;
    let [first, second] = subject.test_values;
    if let Some(why) = subject.unseen.clone().map(Stop::Skip).or((first * second == 0.0)
        .then(|| Stop::not_shown("a test value would be 0, which shows nothing")))
    {
        return Err(why);
    }
    let absolute = probe.profile.other_form(setpoint);
    let watched = Vec::from_iter(absolute.into_iter().chain([display]));
    let mut finding = None;
    // Twice, since the display may still have been on its way to the first value.
    for patience in [probe.patience(), probe.tolerance] {
        let write = probe.establish(&subject, first).await?;
        probe.wait(patience).await?;
        let before = probe.snapshot(&watched).await?;
        let shown = before.number(display).ok_or_else(|| Stop::lacking(&before, display))?;
        let next = probe.establish(&subject, second).await?;
        let wanted = (shown / first).abs() * second;
        let follows = |seen: &Snapshot| {
            seen.number(display).is_some_and(|now| {
                now != 0.0 && (now - wanted).abs() <= wanted.abs() * PROPORTION_SLACK
            })
        };
        let last = probe.watch(&watched, follows).await?;
        if follows(&last) {
            return Ok(None);
        }
        // A register that was never written may read 0. But an absolute limit of 0 W governs like any other.
        let may_govern =
            |level: f64| (level != 0.0 || is_limit) && shows(last.number(display), level);
        if absolute.and_then(|id| last.number(id)).is_some_and(may_govern) {
            return Err(Stop::not_shown("the absolute setpoint governs"));
        }
        let show = |value| probe.profile[setpoint].show(value);
        let expected = format!(
            "a value in proportion to {}, after {} at {}",
            show(second),
            before.show(display),
            show(first)
        );
        finding = Some(last.finding(display, expected).shown_by([write.exchange, next.exchange]));
    }
    Ok(finding)
}

async fn lower_setpoint_wins(probe: &mut Probe) -> Judged {
    if let Some(finding) = governing_setpoint(probe).await? {
        return Ok(probe.report([finding]));
    }
    let moved = async {
        let subject = subject(probe, points(probe, [SETPOINT])?[0]).await?;
        let write = probe.establish(&subject, subject.test_values[0]).await?;
        Ok(governing_setpoint(probe).await?.map(|finding| finding.shown_by([write.exchange])))
    };
    match if_possible(moved.await)? {
        Some(finding) => Ok(probe.report(finding)),
        None => Ok(Outcome::done().noting("as found only")),
    }
}

async fn governing_setpoint(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    let ids @ [operator, trader, valid, mode] = points(probe, [50, 54, 56, MODE])?;
    let lowest = |snapshot: &Snapshot| {
        Some(snapshot.number(operator)?.min(snapshot.number(trader).unwrap_or(f64::INFINITY)))
    };
    let holds = |snapshot: &Snapshot| {
        lowest(snapshot).is_some_and(|lowest| shows(snapshot.number(valid), lowest))
    };
    let distance = |snapshot: &Snapshot| {
        let gap =
            lowest(snapshot).zip(snapshot.number(valid)).map(|(lowest, now)| (now - lowest).abs());
        (!holds(snapshot)).then(|| gap.unwrap_or(f64::INFINITY))
    };
    let [limiter] = points(probe, [324])?;
    let is_limited = probe.snapshot(&[limiter]).await?.number(limiter) == Some(1.0);
    // Its slowest rate would take days.
    let last = if is_limited {
        probe.watch(&ids, holds).await?
    } else {
        probe.watch_approach(&ids, distance, async |_| Ok(())).await?
    };
    let method = last.number(mode).ok_or_else(|| Stop::lacking(&last, mode))?;
    let expected = lowest(&last).ok_or_else(|| Stop::lacking(&last, operator))?;
    let actual = last.number(valid).ok_or_else(|| Stop::lacking(&last, valid))?;
    if !(1.0..=REMOTE_POWER_CONTROL).contains(&method) {
        return Err(Stop::not_shown(format!("mode {} overrides both setpoints", last.show(mode))));
    }
    if holds(&last) {
        return Ok(None);
    }
    if method != REMOTE_POWER_CONTROL && shows(last.number(operator), actual) {
        return Err(Stop::not_shown("the third party's setpoint may be a lapsed one"));
    }
    if is_limited {
        return Err(Stop::not_shown("the ramp rate limiter may still be moving the setpoint"));
    }
    Ok(Some(last.finding(valid, probe.profile[valid].show(expected))))
}

//! Power Control: the setpoint that governs, the frequency modes, and the meter's plausibility.

use super::points;
use crate::checks::Check;
use crate::checks::registers::missing_while_idle;
use crate::codec::shows;
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, subject, subject_as_found};
use crate::profile::{Level, PointId, Profile, Settings};

const SETPOINT: u16 = 5000;
const TEST_FREQUENCY: u16 = 5102;
const MODE: u16 = 58;
const REMOTE_POWER_CONTROL: f64 = 5.0;
/// Past the usual thresholds of 0.2 Hz, and short of where protection trips.
const FREQUENCY_STEP: f64 = 0.8;
/// Below this, in VA, a meter's values are mostly noise.
const LEAST_APPARENT_POWER: f64 = 1000.0;
/// Harmonics and unbalance add to the apparent power.
const METER_SLACK: f64 = 0.1;

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let at = |address| Vec::from_iter(profile.holding(address));
    let id = |name| profile.check_id(name);
    let source = profile.cite("read values");
    let frequency = |name, mode: &str, number, step| {
        let requirement = format!(
            "Under {mode} its setpoint and the momentary power have values, and afterwards none."
        );
        Check::must(id(name), requirement, &source, async move |probe| {
            frequency_mode(probe, number, step).await
        })
        .writing(profile, &at(TEST_FREQUENCY))
        .taking(profile.settle_with(settings))
    };
    let lowest =
        "PPC_P_SET_REL (56) is the lower of the grid operator's and the third party's setpoint.";
    vec![
        Check::must(
            id("apparent-power"),
            "The apparent power fits the active and the reactive power.",
            &source,
            apparent_power,
        )
        .only_should(),
        Check::must(
            id("measured-power-factor"),
            "The power factor is the active over the apparent power, signed like the reactive.",
            &source,
            power_factor,
        )
        .only_should(),
        Check::must(
            id("lower-setpoint-wins"),
            lowest,
            "meteocontrol help centre, priority of setpoints",
            lower_setpoint_wins,
        )
        .maybe_writing(profile, &at(SETPOINT)),
        frequency("overfrequency", "LFSM-O", 100.0, FREQUENCY_STEP),
        frequency("underfrequency", "LFSM-U", 101.0, -FREQUENCY_STEP),
    ]
}

async fn apparent_power(probe: &mut Probe) -> Judged {
    plausible(probe, 96, |[p, q, s]| {
        ((p.hypot(q) - s.abs()).abs() > s.abs() * METER_SLACK).then(|| p.hypot(q).round())
    })
    .await
}

async fn power_factor(probe: &mut Probe) -> Judged {
    plausible(probe, 92, |[p, q, factor]| {
        let expected = (p.abs() / p.hypot(q)).copysign(q);
        let has_wrong_sign = q.abs() > p.abs() * METER_SLACK && factor * q < 0.0;
        ((factor.abs() - expected.abs()).abs() > METER_SLACK || has_wrong_sign)
            .then(|| (expected * 1000.0).round() / 1000.0)
    })
    .await
}

/// `misfit` takes P, Q and the judged value, all from one reply, and gives what it should have been.
async fn plausible(
    probe: &mut Probe,
    address: u16,
    misfit: impl Fn([f64; 3]) -> Option<f64>,
) -> Judged {
    let ids = points(probe, [90, 94, address])?;
    let judge = |snapshot: &Snapshot| {
        let [p, q, value] =
            ids.map(|id| snapshot.number(id).ok_or_else(|| Stop::lacking(snapshot, id)));
        let p = p?;
        let q = q?;
        let value = value?;
        match p.hypot(q) < LEAST_APPARENT_POWER {
            true => Err(Stop::skip("too little power flows to judge the meter")),
            false => Ok(misfit([p, q, value])),
        }
    };
    let last = probe.watch(&ids, |snapshot| !matches!(judge(snapshot), Ok(Some(_)))).await?;
    Ok(probe.report(judge(&last)?.map(|expected| {
        last.finding(ids[2], format!("about {}", probe.profile[ids[2]].show(expected)))
    })))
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
    match moved.await {
        Ok(finding) => Ok(probe.report(finding)),
        Err(Stop::Link(error)) => Err(Stop::Link(error)),
        Err(_) => Ok(Outcome::done().noting("as found only")),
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
    let last = probe.watch(&ids, holds).await?;
    let method = last.number(mode).ok_or_else(|| Stop::lacking(&last, mode))?;
    let expected = lowest(&last).ok_or_else(|| Stop::lacking(&last, operator))?;
    let actual = last.number(valid).ok_or_else(|| Stop::lacking(&last, valid))?;
    if !(1.0..=REMOTE_POWER_CONTROL).contains(&method) {
        return Err(Stop::skip(format!("mode {} overrides both setpoints", last.show(mode))));
    }
    if holds(&last) {
        return Ok(None);
    }
    if method != REMOTE_POWER_CONTROL && shows(last.number(operator), actual) {
        return Err(Stop::skip("the third party's setpoint may be a lapsed one"));
    }
    let [limiter] = points(probe, [324])?;
    if probe.snapshot(&[limiter]).await?.number(limiter) == Some(1.0) {
        return Err(Stop::skip("the ramp rate limiter may still be moving the setpoint"));
    }
    Ok(Some(last.finding(valid, probe.profile[valid].show(expected))))
}

/// Drives the simulated frequency into a mode and out of it.
async fn frequency_mode(probe: &mut Probe, wanted: f64, step: f64) -> Judged {
    let profile = probe.profile.clone();
    let [test, mode, measured] = points(probe, [TEST_FREQUENCY, MODE, 98])?;
    let rules: Vec<_> =
        profile.present_when.iter().filter(|rule| rule.level == Level::Must).collect();
    for id in rules.iter().map(|rule| rule.point).chain([test]) {
        probe.require_version(profile[id].from, &profile[id].label())?;
    }
    let found = probe.snapshot(&[mode, measured]).await?;
    if found.number(mode).is_none_or(|mode| mode > REMOTE_POWER_CONTROL) {
        return Err(Stop::skip(format!("the mode is already {}", found.show(mode))));
    }
    let nominal =
        if found.number(measured).is_some_and(|hertz| hertz > 55.0) { 60.0 } else { 50.0 };
    let (subject, _) = subject_as_found(probe, test).await?;
    let write = probe.try_value(&subject, nominal + step).await?.write;
    if !reaches(probe, mode, |mode| mode == wanted).await? {
        return Err(Stop::skip(
            "the simulated frequency starts no such mode: it is not configured on the device",
        ));
    }
    let active: Vec<PointId> =
        rules.iter().filter(|rule| rule.mode.is.contains(&wanted)).map(|rule| rule.point).collect();
    let is_missing = |snapshot: &Snapshot, id: PointId| snapshot.number(id).is_none();
    let last = probe
        .watch(&[&active[..], &[mode]].concat(), |snapshot| {
            !active.iter().any(|&id| is_missing(snapshot, id))
        })
        .await?;
    if last.number(mode) != Some(wanted) {
        return Err(Stop::inconclusive("the mode ended in mid-check"));
    }
    let missing =
        active.iter().filter(|&&id| is_missing(&last, id) && last.specified(id).is_some());
    let expected = format!("a value while the mode is {}", last.show(mode));
    probe.report(missing.map(|&id| last.finding(id, &expected).shown_by([write.exchange])));
    let release = probe.write(test, nominal).await?;
    let mut unseen =
        active.iter().find(|&&id| last.specified(id).is_none()).map(|&id| Stop::lacking(&last, id));
    if reaches(probe, mode, |mode| mode <= REMOTE_POWER_CONTROL).await? {
        for rule in rules.iter().filter(|rule| active.contains(&rule.point)) {
            match missing_while_idle(probe, rule).await {
                Ok(finding) => {
                    probe.report(
                        finding.map(|finding| finding.shown_by([release.exchange, write.exchange])),
                    );
                }
                Err(Stop::Skip(_)) => {}
                Err(stop) => unseen = Some(stop),
            }
        }
    } else {
        unseen =
            Some(Stop::inconclusive("the mode outlasts the simulated event; raise --set settle"));
    }
    Outcome::done().unless_unseen(unseen)
}

async fn reaches(
    probe: &mut Probe,
    mode: PointId,
    wanted: impl Fn(f64) -> bool,
) -> Result<bool, Stop> {
    let settle = probe.settle();
    let has = |snapshot: &Snapshot| snapshot.number(mode).is_some_and(&wanted);
    Ok(has(&probe.watch_for(settle, &[mode], has).await?))
}

//! The write area of the DEIF open protocol, through which a PV controller reports to the ASC.

use std::time::Duration;

use super::commands::ACKNOWLEDGE;
use super::sunspec::{FAULT, STATE};
use super::{commands, must};
use crate::checks::{Check, points};
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, require_fit};
use crate::profile::{Point, PointId, Profile, Tier};
use crate::safety::{Change, ReadBack};
use crate::wire::{Bytes, Request, Table, word_at};

const SECTION: &str = "DEIF open protocol, write area";
const WRITE_AREA: std::ops::Range<u16> = 40100..40200;
const PV_WATCHDOG: u16 = 40116;
const PV_ERROR: u16 = 40120;
const FUEL_TRIP_RESET: u16 = 40126;
const OPEN_PROTOCOL: f64 = 5.0;
/// A PV controller that is at work moves its watchdog within this.
const LISTENING: Duration = Duration::from_secs(5);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let area = |tier| profile.ids_where(|point| is_swept(point) && point.tier == Some(tier));
    let alarms = "PV_error: a warning, then a shutdown of the PV plant; acknowledging the alarms cannot be undone";
    vec![
        must(profile, "write-area", SECTION, "Each value of the write area, the PV watchdog included, can be written and reads back.", sweep).writing(profile, &area(Tier::Write)).maybe_writing(profile, &area(Tier::Actuate)).taking(LISTENING),
        must(profile, "pv-error", SECTION, "PV_error 100, 200 and 300 raise alarms, and the alarm acknowledge command clears them.", pv_error).changing(Tier::Actuate, alarms).picking(|point| point.span.address == PV_ERROR, None).picking(|point| point.write_only && point.span.address == ACKNOWLEDGE, "1").taking(profile.settle),
        must(profile, "fuel-trip-reset", SECTION, "Fuel_trip_reset 100 resets the fuel trip count.", fuel_trip).changing(Tier::Actuate, "Fuel_trip_reset: the gensets' trip counters go to 0, which CANNOT BE UNDONE").picking(|point| point.span.address == FUEL_TRIP_RESET, "100"),
        must(profile, "alarm-counts", "measurement table", "The number of unacknowledged alarms is at most the number of all alarms. So is the number of acknowledged alarms.", alarm_counts).only_should(),
    ]
}

pub fn is_swept(point: &Point) -> bool {
    point.span.table == Table::Holding
        && WRITE_AREA.contains(&point.span.address)
        && ![PV_ERROR, FUEL_TRIP_RESET].contains(&point.span.address)
}

/// Stops if the plant's own PV controller is at work, since the write area then belongs to it.
async fn require_no_controller(probe: &mut Probe) -> Result<(), Stop> {
    let area = probe.profile.ids_where(|point| {
        point.span.table == Table::Holding && WRITE_AREA.contains(&point.span.address)
    });
    let first = probe.snapshot(&area).await?;
    let moved =
        |seen: &Snapshot| area.iter().copied().find(|&id| seen.bytes(id) != first.bytes(id));
    match moved(&probe.watch_for(LISTENING, &area, |seen| moved(seen).is_some()).await?) {
        Some(id) => Err(Stop::inconclusive(format!(
            "another controller is writing {}; pause it and run again",
            probe.label(id)
        ))),
        None => Ok(()),
    }
}

/// Stops unless the open protocol is the PV protocol. Only then need the ASC act on the write area.
pub async fn require_open_protocol(probe: &mut Probe) -> Result<(), Stop> {
    let [protocol] = points(&probe.profile, Table::Input, [49941])?;
    if probe.survey().await?.number(protocol) != Some(OPEN_PROTOCOL) {
        return Err(Stop::not_applicable("the PV protocol is not DEIF Open"));
    }
    require_no_controller(probe).await
}

async fn sweep(probe: &mut Probe) -> Judged {
    require_no_controller(probe).await?;
    let profile = probe.profile.clone();
    let ids = profile
        .ids_where(|point| is_swept(point) && point.tier.is_some_and(|tier| probe.allows(tier)));
    let found = probe.snapshot(&ids).await?;
    let (mut judged, mut denial) = (0, None);
    for id in ids {
        let (point, Some(old)) = (&profile[id], found.number(id)) else { continue };
        // Away from zero, since the sign of an available power is a switch.
        let step = 10f64.powi(point.format.exponent.into()).copysign(old);
        let near = point.values.keys().map(|&listed| listed as f64).chain([old + step, old - step]);
        let Some(value) = near
            .into_iter()
            .find(|&value| probe.profile[id].can_show(value) && probe.may_write(id, value).is_ok())
        else {
            denial = denial.or(probe.may_write(id, old + step).err());
            continue;
        };
        let mut finding = write_and_read(probe, id, value, false).await?;
        if finding.is_some() {
            finding = write_and_read(probe, id, value, false).await?;
        }
        if point.span.address == PV_WATCHDOG
            && finding.is_none()
            && probe.may_write(id, value + 1.0).is_ok()
        {
            finding = write_and_read(probe, id, value + 1.0, false).await?;
        }
        let has_worked = finding.is_none();
        probe.report(finding);
        let back = write_and_read(probe, id, old, point.span.quantity == 1).await?;
        if has_worked && point.values.is_empty() {
            probe.report(back);
        }
        judged += 1;
    }
    Outcome::done().noting(format!("{judged} points")).unless_unseen(
        (judged == 0)
            .then(|| denial.unwrap_or(Stop::inconclusive("the write area cannot be read"))),
    )
}

async fn write_and_read(
    probe: &mut Probe,
    id: PointId,
    value: f64,
    is_single: bool,
) -> Result<Option<Finding>, Stop> {
    let span = probe.profile[id].span;
    let data = probe.prepare_write(id, value).await?;
    let request = match word_at(&data, 0) {
        Some(value) if is_single => Request::WriteRegister { address: span.address, value },
        _ => Request::WriteMany { span, data: &data },
    };
    let call = probe.call(request).await?;
    let holds = |seen: &Snapshot| seen.bytes(id) == Some(&data);
    let last = probe.watch(&[id], |seen| holds(seen) || call.answer != Answer::Written).await?;
    let finding = last.finding(
        id,
        format!(
            "{}, as written with {}",
            probe.profile[id].show(value),
            if is_single { "FC06" } else { "FC16" }
        ),
    );
    Ok((!holds(&last)).then(|| Finding {
        actual: format!("{}; the write was {}", finding.actual, call.answer),
        ..finding.shown_by([call.exchange])
    }))
}

/// A finding if a command reads wrongly. The ASC may clear a command that it has carried out, so it
/// may also read as before, or 0.
fn misread(
    seen: &Snapshot,
    id: PointId,
    [written, old]: [f64; 2],
    write: &Call,
) -> Option<Finding> {
    let is_wrong = seen.number(id).is_some_and(|now| ![written, old, 0.0].contains(&now));
    is_wrong.then(|| {
        seen.finding(id, format!("{}, as written", seen.profile[id].show(written)))
            .shown_by([write.exchange])
    })
}

async fn pv_error(probe: &mut Probe) -> Judged {
    require_open_protocol(probe).await?;
    let [error, state] = points(&probe.profile, Table::Holding, [PV_ERROR, STATE])?;
    let [alarms, unacknowledged] = points(&probe.profile, Table::Input, [558, 559])?;
    let watched = [error, state, alarms, unacknowledged];
    let before = probe.snapshot(&watched).await?;
    let (Some(old), Some(0.0)) = (
        before.number(error).filter(|&old| probe.profile[error].meaning(old).is_none()),
        before.number(unacknowledged),
    ) else {
        return Err(Stop::not_safe(
            "an alarm is waiting for the operator, and the test would acknowledge it",
        ));
    };
    // Ahead of PV_error, so that a restore sends it after the error is gone.
    let [coil] = points(&probe.profile, Table::Coil, [ACKNOWLEDGE])?;
    require_fit(probe).await?;
    probe.may_write(error, 100.0)?;
    probe.may_write(coil, 1.0)?;
    let read_back = ReadBack::Shows {
        span: probe.profile[unacknowledged].span,
        value: Bytes::from(vec![0; 2]),
    };
    probe.record(Change {
        read_back,
        ..Change::new(&probe.writable(probe.profile[coil].span)?, None, &[1])
    })?;
    for value in [100.0, 200.0, 300.0] {
        let write = probe.write(error, value).await?;
        let is_raised = |seen: &Snapshot| {
            seen.number(alarms) > before.number(alarms)
                || seen.number(unacknowledged) > Some(0.0)
                || seen.number(state) == Some(FAULT) && before.number(state) != Some(FAULT)
        };
        let raised = probe.watch_for(probe.tolerance * 3, &watched, is_raised).await?;
        let expected = format!("more than {} after PV_error {value}", before.show(alarms));
        probe.report(
            (!is_raised(&raised))
                .then(|| raised.finding(alarms, expected).shown_by([write.exchange])),
        );
        let misread =
            if probe.has_findings() { None } else { misread(&raised, error, [value, old], &write) };
        probe.report(misread);
        probe.write(error, old).await?;
        if !is_raised(&raised) {
            continue;
        }
        probe.wait(probe.tolerance).await?;
        let acknowledge = commands::send(probe, ACKNOWLEDGE).await?;
        let cleared = probe
            .watch(&watched, |seen| seen.number(unacknowledged) == Some(0.0) && !is_raised(seen))
            .await?;
        if cleared.number(unacknowledged) != Some(0.0) {
            probe.report([cleared
                .finding(unacknowledged, "0 after the alarm acknowledge command")
                .shown_by([acknowledge.exchange])]);
            break;
        }
    }
    Ok(Outcome::done())
}

async fn fuel_trip(probe: &mut Probe) -> Judged {
    require_open_protocol(probe).await?;
    let [reset, count] = points(&probe.profile, Table::Holding, [FUEL_TRIP_RESET, 40022])?;
    let before = probe.snapshot(&[reset, count]).await?;
    let used =
        before.number(count).filter(|&used| used > 1.0 && before.number(reset) != Some(100.0));
    let used = used.ok_or(Stop::not_shown("the fuel trip count is 0 already"))?;
    let write = probe.write(reset, 100.0).await?;
    let is_reset = |seen: &Snapshot| seen.number(count).is_some_and(|now| now <= used / 2.0);
    let last = probe.watch_for(probe.settle(), &[count, reset], is_reset).await?;
    probe.report(misread(&last, reset, [100.0, before.number(reset).unwrap_or_default()], &write));
    let outcome = probe.report(
        (!is_reset(&last)).then(|| last.finding(count, "about 0").shown_by([write.exchange])),
    );
    Ok(outcome.noting(format!("the count was {}, which cannot be put back", before.show(count))))
}

async fn alarm_counts(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let [all, unacknowledged, acknowledged] =
        points(&probe.profile, Table::Input, [558, 559, 560])?;
    let count = survey.number(all).ok_or_else(|| Stop::lacking(&survey, all))?;
    let wrong = [unacknowledged, acknowledged]
        .into_iter()
        .filter(|&id| survey.number(id).is_some_and(|part| !(0.0..=count).contains(&part)));
    Ok(probe.report(wrong.map(|id| survey.finding(id, format!("0..{count}")))))
}

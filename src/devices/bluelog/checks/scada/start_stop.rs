//! Starting and stopping one inverter. The register cannot be read, so its power tells its state.

use std::time::Duration;

use super::P_AC;
use crate::checks::Check;
use crate::checks::plant::{Aim, Course, Gauges, Goal, follow};
use crate::devices::bluelog::checks::points;
use crate::link::Call;
use crate::model::{Answer, Finding};
use crate::probe::{Judged, Outcome, Probe, Skip, Stop, journal_unreadable};
use crate::profile::{PointId, Presence, Profile};
use crate::safety::ReadBack;
use crate::wire::Exception;

const START_STOP: u16 = 41999;
const STOP: f64 = 0.0;
const START: f64 = 1.0;
/// The power in watts below which an inverter may have been stopped on purpose, and is left alone.
const PRODUCING: f64 = 100.0;
/// The power in watts below which the sun may be too low for an inverter to start again.
const SURE_TO_START: f64 = 1500.0;
const LEAST_IRRADIANCE: f64 = 100.0;
/// The hours at the present power that the day's yield may amount to. With more, it is late in the
/// day.
const LONGEST_DAY: f64 = 40.0;
const DAYS_YIELD: u16 = 41064;
const IRRADIANCE: u16 = 42036;
/// What is left of an inverter's power once it counts as stopped, in percent.
const STOPPED: f64 = 5.0;
/// How many inverters are stopped. Each stop costs yield and minutes, so without `--unit` a few
/// inverters stand for all.
const MOST_STOPS: usize = 3;
/// An inverter watches the grid for minutes before it reconnects.
const START_SETTLINGS: u32 = 5;

/// How many inverters have been stopped.
#[derive(Default)]
struct Stops(usize);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let written = Vec::from_iter(profile.holding(START_STOP));
    let source = profile.cite("inverter, write values");
    let reply = "A start command is acknowledged. It gets exception 04 if the driver cannot start and stop the inverter.";
    let effect = "An acknowledged stop stops that inverter alone, and a start starts it again.";
    vec![
        Check::must(profile.check_id("start-stop-reply"), reply, &source, replies)
            .writing(profile, &written),
        Check::must(profile.check_id("stop-and-start"), effect, &source, stops_and_starts)
            .writing(profile, &written)
            .taking(Duration::from_secs(90)),
    ]
}

/// Starts an inverter that is running already, which changes nothing. Also returns its power.
async fn start_running(probe: &mut Probe) -> Result<([PointId; 2], Call, f64), Stop> {
    let ids @ [command, power] = points(probe, [START_STOP, P_AC])?;
    probe.require_point(command)?;
    let producing =
        probe.snapshot(&[power]).await?.number(power).filter(|&watts| watts > PRODUCING);
    let watts =
        producing.ok_or(Stop::not_safe("an inverter that is not producing is left alone"))?;
    journal_unreadable(probe, command, START, ReadBack::Never).await?;
    Ok((ids, probe.write(command, START).await?, watts))
}

async fn replies(probe: &mut Probe) -> Judged {
    let mut finding = None;
    for _ in 0..2 {
        let ([command, _], call, _) = start_running(probe).await?;
        match (call.answer, probe.presence(command)) {
            (Answer::Written | Answer::Refused(Exception::DEVICE_FAILURE), _) => {
                return Ok(Outcome::done());
            }
            (other, Presence::Required) => {
                let wrong = Finding::new("an acknowledgement, or exception 04", other.to_string());
                finding = Some(wrong.at(&probe.profile[command]).shown_by([call.exchange]));
            }
            (other, _) => {
                return Err(Skip::version_unknown(&probe.profile, other).into());
            }
        }
    }
    Ok(probe.report(finding))
}

async fn stops_and_starts(probe: &mut Probe) -> Judged {
    if probe.device_memory.entry::<Stops>().or_default().0 >= MOST_STOPS
        && !probe.site.units_are_named
    {
        return Err(Stop::not_safe(format!(
            "only {MOST_STOPS} inverters are stopped, unless --unit names more"
        )));
    }
    let ([command, power], control, watts) = start_running(probe).await?;
    if control.answer != Answer::Written {
        return Err(Stop::not_applicable(format!(
            "no inverter's driver can start and stop ({})",
            control.answer
        )));
    }
    require_sun(probe, watts).await?;
    probe.device_memory.entry::<Stops>().or_default().0 += 1;
    let settle = probe.settle();
    let mut neighbours = each_elsewhere(probe, "inverter", P_AC).await?;
    neighbours.retain(|neighbour| neighbour.value >= SURE_TO_START);
    let stop = probe.write(command, STOP).await?;
    if stop.answer != Answer::Written {
        let finding = Finding::new("a stop to be accepted, as a start is", stop.answer.to_string());
        return Ok(probe.report([finding
            .at(&probe.profile[command])
            .shown_by([control.exchange, stop.exchange])]));
    }
    let mut gauges = Gauges::of_power(power, watts);
    gauges.missing_is_zero = true;
    let is_stopped = |course: &Course| course.level(power).is_some_and(|level| level <= STOPPED);
    let goal = Goal {
        patience: settle,
        ..Goal::new(probe, Aim::Reach { levels: vec![0.0], tolerance: STOPPED })
    };
    let course = follow(probe, &gauges, None, &goal, stop.at.end).await?;
    if !is_stopped(&course) {
        let expected =
            format!("about 0 W after a stop; it came no nearer for {} s", settle.as_secs());
        return Ok(probe.report([course.last.finding(power, expected).shown_by([stop.exchange])]));
    }
    let has_stopped = |now: &Elsewhere| {
        neighbours
            .iter()
            .any(|before| before.unit == now.unit && now.value <= before.value * STOPPED / 100.0)
    };
    let stopped_too = each_elsewhere(probe, "inverter", P_AC).await?.into_iter().find(has_stopped);
    let start = probe.write(command, START).await?;
    let goal = Goal {
        patience: settle * START_SETTLINGS,
        ..Goal::new(probe, Aim::Leave { level: 0.0, margin: STOPPED })
    };
    let course = follow(probe, &gauges, None, &goal, start.at.end).await?;
    if !is_stopped(&course) {
        // One that has tripped by itself does not come back with ours.
        let is_back = |now: &Elsewhere| {
            stopped_too
                .is_some_and(|then| then.unit == now.unit && now.value > then.value + PRODUCING)
        };
        let is_in_step = stopped_too.is_some()
            && each_elsewhere(probe, "inverter", P_AC).await?.iter().any(is_back);
        return Ok(probe.report(stopped_too.filter(|_| is_in_step).map(|other| {
            let expected = format!("unit {} to go on, since the stop was not for it", other.unit);
            let finding = Finding::new(expected, "it stops and starts with this one")
                .at(&probe.profile[command]);
            finding.shown_by([stop.exchange, other.exchange, start.exchange])
        })));
    }
    let is_sunny = match most_elsewhere(probe, "sensor", IRRADIANCE).await? {
        Some(irradiance) => irradiance >= LEAST_IRRADIANCE,
        None => most_elsewhere(probe, "inverter", P_AC)
            .await?
            .is_none_or(|watts| watts >= SURE_TO_START),
    };
    if !is_sunny {
        return Err(Stop::inconclusive(
            "the inverter has not started again, and the sun has gone; look at it tomorrow",
        ));
    }
    let expected = format!(
        "power again within {} s of a start; the inverter may still be stopped",
        goal.patience.as_secs()
    );
    Ok(probe
        .report([course.last.finding(power, expected).shown_by([stop.exchange, start.exchange])]))
}

/// Stops unless the sun is high enough. An inverter that still runs at dusk may not have the sun
/// that it takes to start.
async fn require_sun(probe: &mut Probe, watts: f64) -> Result<(), Stop> {
    let [days_yield] = points(probe, [DAYS_YIELD])?;
    let is_late = probe
        .snapshot(&[days_yield])
        .await?
        .number(days_yield)
        .is_some_and(|so_far| so_far > watts * LONGEST_DAY);
    let is_dim = most_elsewhere(probe, "sensor", IRRADIANCE)
        .await?
        .is_some_and(|irradiance| irradiance < LEAST_IRRADIANCE);
    if watts < SURE_TO_START || is_late || is_dim {
        Err(Stop::not_safe(
            "the sun may be too low for the inverter to start again, so it is not stopped",
        ))
    } else {
        Ok(())
    }
}

/// What another device has read.
#[derive(Clone, Copy)]
struct Elsewhere {
    unit: u8,
    value: f64,
    exchange: usize,
}

/// The highest value at that address, among a few other devices of that kind.
async fn most_elsewhere(probe: &mut Probe, kind: &str, address: u16) -> Result<Option<f64>, Stop> {
    Ok(each_elsewhere(probe, kind, address).await?.iter().map(|other| other.value).reduce(f64::max))
}

async fn each_elsewhere(
    probe: &mut Probe,
    kind: &str,
    address: u16,
) -> Result<Vec<Elsewhere>, Stop> {
    let mut others = probe.roster.clone();
    others.retain(|(unit, map)| *unit != probe.unit && map.is_device(kind));
    let mut values = Vec::new();
    for &(unit, ref map) in others.iter().take(MOST_STOPS + 1) {
        let Some(point) = map.holding(address).map(|id| &map[id]) else { continue };
        let Call { answer, exchange, .. } = probe.read_elsewhere(map, unit, point.span).await?;
        let value = answer.data().and_then(|bytes| point.format.number(bytes));
        values.extend(value.map(|value| Elsewhere { unit, value, exchange }));
    }
    Ok(values)
}

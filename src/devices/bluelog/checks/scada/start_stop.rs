//! Starting and stopping one inverter. The register cannot be read, so its power tells its state.

use std::time::Duration;

use super::P_AC;
use crate::checks::Check;
use crate::devices::bluelog::checks::points;
use crate::link::Call;
use crate::model::{Answer, Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop, journal_unreadable};
use crate::profile::{PointId, Presence, Profile};
use crate::safety::ReadBack;
use crate::wire::Exception;

const START_STOP: u16 = 41999;
const STOP: f64 = 0.0;
const START: f64 = 1.0;
/// In watts. An inverter below this may have been stopped on purpose, and is left alone.
const PRODUCING: f64 = 100.0;
/// What is left of its power once it counts as stopped.
const STOPPED_SHARE: f64 = 0.05;
/// Each stop costs yield and minutes, so without `--unit` a few inverters stand for all.
const MOST_STOPS: usize = 3;
/// An inverter watches the grid for minutes before it reconnects.
const START_SETTLINGS: u32 = 5;

/// How many inverters have been stopped.
#[derive(Default)]
struct Stops(usize);

pub fn checks(profile: &Profile) -> Vec<Check> {
    let written = Vec::from_iter(profile.holding(START_STOP));
    let source = profile.cite("inverter, write values");
    let reply =
        "A start command is acknowledged, or gets exception 04 where the driver has no start/stop.";
    let effect = "An acknowledged stop stops the inverter, and a start starts it again.";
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
    probe.require_version(probe.profile[command].from, &probe.profile[command].label())?;
    let producing =
        probe.snapshot(&[power]).await?.number(power).filter(|&watts| watts > PRODUCING);
    let watts = producing.ok_or(Stop::skip("an inverter that is not producing is left alone"))?;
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
                return Err(Stop::skip(format!(
                    "{other}, and {}",
                    probe.profile.gate_is_unknown()
                )));
            }
        }
    }
    Ok(probe.report(finding))
}

async fn stops_and_starts(probe: &mut Probe) -> Judged {
    if probe.device_memory.entry::<Stops>().or_default().0 >= MOST_STOPS
        && !probe.site.units_are_named
    {
        return Err(Stop::skip(format!(
            "only {MOST_STOPS} inverters are stopped, unless --unit names more"
        )));
    }
    let ([command, power], control, watts) = start_running(probe).await?;
    if control.answer != Answer::Written {
        return Err(Stop::skip(format!(
            "no inverter's driver can start and stop ({})",
            control.answer
        )));
    }
    probe.device_memory.entry::<Stops>().or_default().0 += 1;
    let settle = probe.settle();
    let stop = probe.write(command, STOP).await?;
    if stop.answer != Answer::Written {
        let finding = Finding::new("a stop to be accepted, as a start is", stop.answer.to_string());
        return Ok(probe.report([finding
            .at(&probe.profile[command])
            .shown_by([control.exchange, stop.exchange])]));
    }
    // A stopped inverter may report nothing at all.
    let is_stopped =
        |snapshot: &Snapshot| snapshot.number(power).is_none_or(|now| now <= watts * STOPPED_SHARE);
    let last = probe.watch_for(settle, &[power], is_stopped).await?;
    if !is_stopped(&last) {
        let expected = format!("about 0 W within {} s of a stop", settle.as_secs());
        return Ok(probe.report([last.finding(power, expected).shown_by([stop.exchange])]));
    }
    let start = probe.write(command, START).await?;
    let last = probe
        .watch_for(settle * START_SETTLINGS, &[power], |snapshot| !is_stopped(snapshot))
        .await?;
    let expected = format!(
        "power again within {} s of a start; the inverter may still be stopped",
        (settle * START_SETTLINGS).as_secs()
    );
    Ok(probe.report(
        is_stopped(&last)
            .then(|| last.finding(power, expected).shown_by([stop.exchange, start.exchange])),
    ))
}

//! FSM, inside the band where neither LFSM acts. Registers give its droop, range and dead band.

use std::time::Duration;

use super::test_signal::{Stair, TEST_FREQUENCY, TestSignal, curve_of, gauges_with};
use super::{SETPOINT, at, points};
use crate::checks::Check;
use crate::checks::plant::move_switch;
use crate::codec::quantity;
use crate::model::response::{Estimate, Line, Measurement};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::Profile;

const COMMAND: u16 = 5024;
/// What 58 reads while FSM governs.
const FSM_MODE: f64 = 102.0;
/// The furthest test frequency, in hertz from nominal. It is just short of the lowest threshold of
/// LFSM-O.
const FURTHEST: f64 = 0.19;
const LEAST_SPAN: f64 = 0.04;
/// How far a droop may miss its setting, as a share. The installed power may be its base, and no
/// register gives that.
const SLACK: f64 = 0.2;

pub fn checks(profile: &Profile, settle: Duration) -> Vec<Check> {
    let requirement =
        "Under FSM, PPC_P_SET_FSM_REL (302) falls as the frequency rises, by the droop in 310.";
    let check =
        Check::must(profile.check_id("fsm-droop"), requirement, profile.cite("read values"), droop);
    vec![check.writing(profile, &at(profile, &[COMMAND, TEST_FREQUENCY])).taking(settle * 2)]
}

async fn droop(probe: &mut Probe) -> Judged {
    let ids @ [status, computed, range, droop, band, reference, mode] =
        points(probe, [300, 302, 306, 310, 314, 74, 58])?;
    let [command] = points(probe, [COMMAND])?;
    probe.require_point(command)?;
    let signal = TestSignal::frequency(probe).await?;
    probe.may_write(signal.point, signal.normal)?;
    let gauges = gauges_with(probe, SETPOINT, computed, &ids).await?.only(computed);
    if probe.snapshot(&[status]).await?.number(status) != Some(1.0) {
        move_switch(probe, command, 1.0).await?;
    }
    let wait = probe.settle() / 4;
    let mut stairs = vec![signal.step(probe, &gauges, signal.normal, wait).await?];
    let seen = stairs[0].course.last.clone();
    let [most, stated, dead] = [range, droop, band]
        .map(|id| seen.number(id).map(f64::abs).ok_or_else(|| Stop::lacking(&seen, id)));
    let (most, stated, dead) = (most?, stated?, dead?);
    // It stops short of where its range ends.
    let span = (FURTHEST - dead).min(most / 100.0 * stated / 100.0 * signal.normal * 0.8);
    if span < LEAST_SPAN {
        return Err(Stop::not_applicable(
            "no frequency lies outside the dead band and still below the start of LFSM-O",
        ));
    }
    for third in [1.0, 2.0, 3.0] {
        let hertz = ((signal.normal + dead + span * third / 3.0) * 1000.0).round() / 1000.0;
        stairs.push(signal.step(probe, &gauges, hertz, wait).await?);
    }
    let writes = Vec::from_iter(stairs.iter().map(|stair| stair.write));
    let last = &stairs[3].course.last;
    let has_started = |stair: &Stair| {
        stair.course.level(computed).is_some() || stair.course.last.number(mode) == Some(FSM_MODE)
    };
    if !stairs.iter().any(has_started) {
        return Err(Stop::not_applicable(
            "the simulated frequency starts no such mode: it is not configured on the device",
        ));
    }
    let point_of = |stair: &Stair| Some((stair.value, stair.course.level(computed)?));
    let Some(line) = stairs[1..]
        .iter()
        .map(point_of)
        .collect::<Option<Vec<_>>>()
        .and_then(|all| Line::through(&all, 0.02))
    else {
        return Ok(probe.report([last
            .finding(
                computed,
                "a value while FSM is on, and the frequency is outside its dead band",
            )
            .shown_by(writes)]));
    };
    if stairs.iter().any(|stair| {
        stair.course.level(computed).is_some_and(|level| level.abs() < 0.01)
            && stair.value > signal.normal
    }) {
        return Err(Stop::not_shown("the setpoint is at 0, so it cannot fall"));
    }
    let bases = [gauges.share(last, reference), Some(100.0)].into_iter().flatten();
    let droops = Vec::from_iter(bases.map(|base| base / signal.normal / -line.slope.value * 100.0));
    let fitted = droops.iter().copied().find(|droop| (droop - stated).abs() <= stated * SLACK);
    let start = stairs[0].course.level(computed);
    let threshold =
        if line.slope.value < 0.0 { start.map(|level| line.reaches(level)) } else { None };
    let corners = threshold
        .map(|threshold| [threshold.value, stairs[3].value].map(|hertz| [hertz, line.at(hertz)]));
    probe.plot(curve_of(
        "fsm, the curve",
        ("hertz", 1.0),
        &gauges,
        &stairs,
        corners.map(Vec::from).unwrap_or_default(),
    ));
    let value = fitted.unwrap_or(droops[0]);
    if line.slope.value < 0.0 {
        let estimate =
            Estimate::new(value, value * (0.01 + line.slope.uncertainty / -line.slope.value));
        probe.measure(Measurement::new("fsm-droop", estimate, writes[1]));
        probe.measure(threshold.and_then(|threshold| {
            Measurement::new(
                "fsm-threshold",
                Estimate::new(threshold.value, threshold.uncertainty + 0.002),
                writes[1],
            )
        }));
    }
    if fitted.is_some() {
        return Ok(Outcome::done());
    }
    let mut finding = last
        .finding(computed, format!("a droop of {}, as in 310", last.show(droop)))
        .shown_by(writes);
    finding.actual = if line.slope.value < 0.0 {
        format!("a droop of {}", quantity((value * 10.0).round() / 10.0, "%"))
    } else {
        "it does not fall as the frequency rises".into()
    };
    Ok(probe.report([finding]))
}

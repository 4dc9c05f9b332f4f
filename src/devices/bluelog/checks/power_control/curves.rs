//! Q(V) and cos phi (P), through the test voltage.
//!
//! No register gives the agreed voltage, or the reactive power at the corners of Q(V).

use itertools::Itertools;
use std::time::Duration;

use super::test_signal::{
    Stair, TEST_VOLTAGE, TestSignal, curve_of, gauges_with, plant_finding, quick, record_step,
};
use super::{REACTIVE_SETPOINT, at, points};
use crate::checks::Check;
use crate::checks::plant::{Aim, Course, Gauges, Goal, PRODUCING, follow, move_switch, tangent};
use crate::model::Finding;
use crate::model::response::{BAND, Estimate, Line, Measurement};
use crate::probe::{Judged, Outcome, Probe, Stop, Subject};
use crate::profile::{PointId, Profile};

const METHOD: u16 = 5012;
const Q_V: f64 = 15.0;
const PF_P: f64 = 16.0;
const ACTING: f64 = 2.0;
/// The test voltages, as shares of the measured one. The first step is the one that is timed.
const VOLTAGES: [f64; 9] = [1.0, 1.079, 1.06, 1.04, 1.02, 0.98, 0.96, 0.94, 0.921];
/// Corners that put all those voltages into the middle of the curve. In this order they never cross.
const WIDE_CORNERS: [(u16, f64); 4] = [(5052, 0.6), (5054, 0.7), (5058, 1.4), (5056, 1.3)];
/// The least level that counts as a change.
const CHANGE: f64 = 2.0;
/// The three factors of the curve, for each try. The first two are flat.
const FACTORS: [[f64; 3]; 3] = [[-0.96; 3], [0.96; 3], [-0.999, -0.98, -0.96]];
const PF_P_FACTORS: [u16; 3] = [5066, 5068, 5070];
/// The registers and values of the lock-out and the lock-in voltage of cos phi (P).
const PF_P_VOLTAGES: [(u16, f64); 2] = [(5064, 0.98), (5062, 1.0)];
const PF_P_POWERS: [(u16, f64); 3] = [(5072, 0.0), (5076, 1.0), (5074, 0.5)];

pub fn checks(profile: &Profile, settle: Duration) -> Vec<Check> {
    let source = profile.cite("write values");
    let q_v = "Under Q(V), the reactive power falls as the voltage rises. It follows the corners of the curve. Registers 342 and 268 show that.";
    let pf_p = "Under cos phi (P), the power factor is what the curve gives between lock-in and lock-out. Register 362 shows that.";
    let switches = at(profile, &[METHOD, TEST_VOLTAGE]);
    let settings = Vec::from_iter(
        PF_P_VOLTAGES.iter().chain(&PF_P_POWERS).map(|&(address, _)| address).chain(PF_P_FACTORS),
    );
    vec![
        Check::must(profile.check_id("q-v-curve"), q_v, &source, voltage_curve)
            .writing(profile, &switches)
            .maybe_writing(profile, &at(profile, &WIDE_CORNERS.map(|(address, _)| address)))
            .harsh()
            .taking(settle * 5),
        Check::must(profile.check_id("pf-p-curve"), pf_p, &source, power_curve)
            .writing(profile, &[switches.clone(), at(profile, &settings)].concat())
            .harsh()
            .taking(settle * 4),
    ]
}

async fn select(probe: &mut Probe, method: f64, status: PointId) -> Result<TestSignal, Stop> {
    let [switch] = points(probe, [METHOD])?;
    probe.require_point(status)?;
    let survey = probe.survey().await?;
    survey.number(status).ok_or_else(|| Stop::lacking(&survey, status))?;
    let signal = TestSignal::voltage(probe).await?;
    probe.may_write(signal.point, signal.normal * VOLTAGES[1])?;
    move_switch(probe, switch, method).await?;
    Ok(signal)
}

/// Neighbours go in one request, if the device takes that. One that does not show is the read-back check's to report.
async fn set(probe: &mut Probe, settings: &[(u16, f64)]) -> Result<Vec<usize>, Stop> {
    let profile = probe.profile.clone();
    let mut values = Vec::new();
    for &(address, value) in settings {
        let [id] = points(probe, [address])?;
        values.push((id, value));
    }
    let in_order = values.iter().copied().sorted_by_key(|&(id, _)| id).collect_vec();
    let display = |id| vec![profile.display_of(id).unwrap_or(id)];
    let (write, taken) = probe.try_values(&in_order, display).await?;
    if taken.len() == values.len() {
        return Ok(vec![write.exchange]);
    }
    let mut writes = Vec::new();
    for &(id, value) in &values {
        match probe.establish(&Subject::of_switch(&profile, id, value), value).await {
            Err(Stop::Inconclusive(why)) => return Err(Stop::not_shown(why)),
            other => writes.push(other?.exchange),
        }
    }
    Ok(writes)
}

async fn rest(probe: &mut Probe, gauges: &Gauges) -> Result<Course, Stop> {
    follow(probe, gauges, None, &Goal::rest(probe, probe.settle()), probe.now()).await
}

async fn voltage_curve(probe: &mut Probe) -> Judged {
    let [computed, status, limit] = points(probe, [62, 342, 268])?;
    let gauges = gauges_with(probe, REACTIVE_SETPOINT, computed, &[status, limit]).await?;
    let signal = select(probe, Q_V, status).await?;
    let mut timed = quick(&gauges);
    timed.also.clear();
    let mut stairs = Vec::new();
    for (place, share) in VOLTAGES.into_iter().enumerate() {
        let (used, wait) =
            if place == 1 { (&timed, probe.settle()) } else { (&gauges, probe.settle() / 4) };
        let mut stair = signal.step(probe, used, (signal.normal * share).round(), wait).await?;
        if place == 1 {
            record_step(
                probe,
                "q-v",
                &timed,
                stairs.first().map_or(&stair.course, |first: &Stair| &first.course),
                &stair,
            );
            stair.course =
                follow(probe, &gauges, None, &Goal::rest(probe, Duration::ZERO), probe.now())
                    .await?;
        }
        stairs.push(stair);
    }
    stairs.sort_by(|a, b| a.value.total_cmp(&b.value));
    let [low, middle, high] =
        [0, VOLTAGES.len() / 2, VOLTAGES.len() - 1].map(|place| &stairs[place]);
    let levels = [low, middle, high].map(|stair| {
        stair.course.level(computed).ok_or_else(|| Stop::lacking(&stair.course.last, computed))
    });
    let [at_low, at_middle, at_high] = levels;
    let (at_low, at_middle, at_high) = (at_low?, at_middle?, at_high?);
    let writes = [low.write, high.write];
    let further =
        if (at_high - at_middle).abs() >= (at_low - at_middle).abs() { high } else { low };
    let seen = &further.course.last;
    if seen.number(status) == Some(0.0) {
        return Ok(probe
            .report([seen.finding(status, "1 or 2 while the method is Q(V)").shown_by(writes)]));
    }
    if (at_high - at_low).abs() < CHANGE {
        return Err(Stop::not_shown(
            "the curve is flat near the live voltage, or the power is below its lock-in",
        ));
    }
    let finding = if at_high > at_low {
        let expected =
            format!("less than the {} at {} V", low.course.last.show(computed), low.value);
        Some(high.course.last.finding(computed, expected))
    } else if seen.number(status).is_some_and(|now| now != ACTING) {
        Some(seen.finding(
            status,
            format!("{} while the curve moves 62", probe.profile[status].show(ACTING)),
        ))
    } else if at_middle.clamp(at_high + CHANGE / 2.0, at_low - CHANGE / 2.0) == at_middle
        && middle.course.last.number(limit).is_some_and(|now| now != 0.0)
    {
        Some(middle.course.last.finding(limit, "0 between the two ends of the curve"))
    } else {
        plant_follows(probe, &gauges, computed, &high.course, &low.course).await?
    };
    record_curve(probe, &gauges, computed, &stairs, signal.normal);
    if let Some(finding) = finding {
        return Ok(probe.report([finding.shown_by(writes)]));
    }
    match corners_act(
        probe,
        &signal,
        &gauges.only(computed),
        computed,
        [low.value, high.value],
        at_low - at_high,
    )
    .await
    {
        Err(Stop::Skip(_)) => Ok(Outcome::done().noting("with its corners as found")),
        other => Ok(probe.report(other?)),
    }
}

/// Puts the measured curve and its slope into the report. The slope is that of the steepest part.
fn record_curve(
    probe: &mut Probe,
    gauges: &Gauges,
    computed: PointId,
    stairs: &[Stair],
    normal: f64,
) {
    let all =
        Vec::from_iter(stairs.iter().filter_map(|stair| {
            Some((stair.value / normal * 100.0, stair.course.level(computed)?))
        }));
    let lines = all.windows(2).filter_map(|pair| Line::through(pair, 0.05));
    let steepest = lines.map(|line| line.slope).min_by(|a, b| a.value.total_cmp(&b.value));
    // The measured voltage moves between two runs, and the corners do not.
    let slope = steepest
        .map(|slope| Estimate::new(slope.value, slope.uncertainty + slope.value.abs() * 0.1));
    probe.measure(slope.and_then(|slope| Measurement::new("q-v-slope", slope, stairs[0].write)));
    let corners = all.iter().map(|&(voltage, level)| [voltage, level]).collect();
    probe.plot(curve_of(
        "q-v, the curve",
        ("% of the measured voltage", normal / 100.0),
        gauges,
        stairs,
        corners,
    ));
}

async fn corners_act(
    probe: &mut Probe,
    signal: &TestSignal,
    gauges: &Gauges,
    computed: PointId,
    ends: [f64; 2],
    span: f64,
) -> Result<Option<Finding>, Stop> {
    let writes = set(probe, &WIDE_CORNERS).await?;
    let low = signal.step(probe, gauges, ends[0], probe.settle()).await?;
    let high = signal.step(probe, gauges, ends[1], probe.settle() / 4).await?;
    let is_unchanged = low
        .course
        .level(computed)
        .zip(high.course.level(computed))
        .is_some_and(|(low, high)| low - high > span * 0.9);
    let expected = "a flatter curve, with its corners far from the test voltage";
    Ok(is_unchanged.then(|| {
        high.course
            .last
            .finding(computed, expected)
            .shown_by(writes)
            .shown_by([low.write, high.write])
    }))
}

/// Judges that the plant moves as the controller's own value has, from the course `from` to the
/// course `to`.
async fn plant_follows(
    probe: &mut Probe,
    gauges: &Gauges,
    computed: PointId,
    from: &Course,
    to: &Course,
) -> Result<Option<Finding>, Stop> {
    let (Some(asked), Some(&point)) = (
        to.level(computed).zip(from.level(computed)).map(|(to, from)| to - from),
        gauges.measured.first(),
    ) else {
        return Ok(None);
    };
    // A slow plant may not yet have been at rest in `from`.
    let is_there = |course: &Course, id| {
        course
            .level(id)
            .zip(to.level(computed))
            .is_some_and(|(seen, wanted)| (seen - wanted).abs() <= BAND)
    };
    let has_followed = |course: &Course| {
        gauges.measured.iter().any(|&id| {
            is_there(course, id)
                || course
                    .level(id)
                    .zip(from.level(id))
                    .is_none_or(|(to, from)| (to - from) / asked > 0.2)
        })
    };
    let could_follow = [from, to].iter().all(|course| {
        course.active.extremes().is_some_and(|(least, most)| {
            least >= PRODUCING
                && (most <= 95.0 || course.available.level() > Some(asked.abs() / 2.0))
        })
    });
    if asked.abs() < 2.0 * BAND || has_followed(to) || !could_follow {
        return Ok(None);
    }
    let wanted = from.level(point).unwrap_or_default() + asked;
    let goal = Goal::new(probe, Aim::Reach { levels: vec![wanted], tolerance: BAND });
    let course = follow(probe, gauges, None, &goal, probe.now()).await?;
    Ok((!has_followed(&course)).then(|| plant_finding(gauges, &course, point, "about", wanted)))
}

async fn power_curve(probe: &mut Probe) -> Judged {
    let [computed, status] = points(probe, [60, 362])?;
    let gauges = gauges_with(probe, 5002, computed, &[status]).await?;
    let signal = select(probe, PF_P, status).await?;
    let mut writes = set(probe, &PF_P_VOLTAGES).await?;
    writes.extend(set(probe, &PF_P_POWERS).await?);
    writes.push(signal.write(probe, (signal.normal * VOLTAGES[1]).round()).await?);
    let mut before: Option<Course> = None;
    for factors in FACTORS {
        writes.extend(set(probe, &Vec::from_iter(PF_P_FACTORS.into_iter().zip(factors))).await?);
        let mut course = rest(probe, &gauges).await?;
        let misfit = |course: &Course| {
            let (least, most) = allowed_tangents(factors, course);
            course
                .level(computed)
                .is_none_or(|level| !(least - CHANGE..=most + CHANGE).contains(&level))
                .then_some(least.midpoint(most))
        };
        if let Some(wanted) = misfit(&course)
            && course.last.number(status) == Some(ACTING)
        {
            let goal = Goal::new(probe, Aim::Reach { levels: vec![wanted], tolerance: CHANGE });
            course = follow(probe, &gauges.only(computed), None, &goal, probe.now()).await?;
        }
        let seen = &course.last;
        let finding = match (seen.number(status), misfit(&course)) {
            (Some(0.0), _) => Some(seen.finding(status, "1 or 2 while the method is cos phi (P)")),
            (Some(ACTING), Some(wanted)) => Some(seen.finding(
                computed,
                format!(
                    "about {}, as the curve gives",
                    gauges.show(&probe.profile, computed, wanted)
                ),
            )),
            (Some(ACTING), None) => match &before {
                Some(before) => plant_follows(probe, &gauges, computed, before, &course).await?,
                None => None,
            },
            (Some(_), None) => Some(seen.finding(
                status,
                format!("{} while the curve gives 60", probe.profile[status].show(ACTING)),
            )),
            _ => {
                return Err(Stop::not_shown(
                    "the curve does not lock in; the power may be too low",
                ));
            }
        };
        if let Some(finding) = finding {
            return Ok(probe.report([finding.shown_by(writes)]));
        }
        before = Some(course);
    }
    let out = signal.write(probe, (signal.normal * VOLTAGES[8]).round()).await?;
    let last = probe
        .watch_for(probe.settle(), &[status], |seen| seen.number(status) != Some(ACTING))
        .await?;
    let expected = "1 at a voltage below the lock-out";
    Ok(probe.report(
        (last.number(status) == Some(ACTING))
            .then(|| last.finding(status, expected).shown_by([out])),
    ))
}

/// The least and the most tan phi that the curve allows. The reference power is in no register, so
/// the curve may be read at half to twice the share of nominal.
fn allowed_tangents(factors: [f64; 3], course: &Course) -> (f64, f64) {
    let (least, most) = course.active.extremes().unwrap_or((0.0, 100.0));
    let at = |share: f64| {
        let place = share.clamp(0.0, 1.0) * 2.0;
        let first = usize::from(place > 1.0);
        tangent(factors[first] + (factors[first + 1] - factors[first]) * (place - first as f64))
    };
    let (one, other) = (at(least / 200.0), at(most / 50.0));
    (one.min(other), one.max(other))
}

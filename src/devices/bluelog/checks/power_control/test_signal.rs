//! The test frequency and the test voltage, which stand in for the measured ones.

use std::time::Duration;

use super::points;
use crate::checks::plant::{Course, Gauges, Goal, follow, time_of};
use crate::model::Finding;
use crate::model::response::{BAND, Measurement, Response, Step};
use crate::probe::{Probe, Stop};
use crate::profile::PointId;

pub const TEST_VOLTAGE: u16 = 5100;
pub const TEST_FREQUENCY: u16 = 5102;

/// One value of the signal, and where the plant came to rest.
pub struct Stair {
    pub value: f64,
    pub write: usize,
    pub course: Course,
}

pub struct TestSignal {
    pub point: PointId,
    /// The nominal frequency, or the measured voltage.
    pub normal: f64,
}

impl TestSignal {
    pub async fn frequency(probe: &mut Probe) -> Result<Self, Stop> {
        let [point, measured] = points(probe, [TEST_FREQUENCY, 98])?;
        probe.require_point(point)?;
        let is_sixty = probe.survey().await?.number(measured).is_some_and(|hertz| hertz > 55.0);
        Ok(Self { point, normal: if is_sixty { 60.0 } else { 50.0 } })
    }

    pub async fn voltage(probe: &mut Probe) -> Result<Self, Stop> {
        let [point, measured] = points(probe, [TEST_VOLTAGE, 100])?;
        let survey = probe.survey().await?;
        let normal = survey
            .number(measured)
            .filter(|&volts| volts > 0.0)
            .ok_or_else(|| Stop::lacking(&survey, measured))?;
        Ok(Self { point, normal })
    }

    pub async fn write(&self, probe: &mut Probe, value: f64) -> Result<usize, Stop> {
        probe.write_step(self.point, value).await
    }

    pub async fn step(
        &self,
        probe: &mut Probe,
        gauges: &Gauges,
        value: f64,
        least_wait: Duration,
    ) -> Result<Stair, Stop> {
        let write = self.write(probe, value).await?;
        let course = follow(
            probe,
            gauges,
            None,
            &Goal { is_timed: !gauges.measured.is_empty(), ..Goal::rest(probe, least_wait) },
            time_of(probe, write),
        )
        .await?;
        Ok(Stair { value, write, course })
    }
}

/// The gauges of that setpoint's control, with another register as the controller's own value.
pub async fn gauges_with(
    probe: &mut Probe,
    setpoint: u16,
    computed: PointId,
    also: &[PointId],
) -> Result<Gauges, Stop> {
    let [setpoint] = points(probe, [setpoint])?;
    let profile = probe.profile.clone();
    let (control, _) = profile
        .control_of(setpoint)
        .ok_or(Stop::not_applicable("the profile has no such control"))?;
    let mut gauges = Gauges::of(probe, control).await?;
    (gauges.computed, gauges.overridden, gauges.also) = (Some(computed), None, also.into());
    // The controller's value is a share of the true nominal power, so a guess cannot turn it into watts.
    if gauges.is_nominal_guessed {
        gauges = gauges.without_nominal_power();
    }
    Ok(gauges)
}

/// The gauges that fit one read, which takes a second.
pub fn quick(gauges: &Gauges) -> Gauges {
    let mut quick = gauges.clone();
    quick.measured.truncate(1);
    quick.available = None;
    quick
}

/// Measures and plots the step between two stairs, if the plant has made it as the controller did.
pub fn record_step(probe: &mut Probe, name: &str, gauges: &Gauges, from: &Course, to: &Stair) {
    let (Some(computed), Some(&measured)) = (gauges.computed, gauges.measured.first()) else {
        return;
    };
    let change = |id| Some(to.course.level(id)? - from.level(id)?);
    if change(computed)
        .zip(change(measured))
        .is_none_or(|(asked, made)| (asked - made).abs() > BAND.min(asked.abs() / 4.0))
    {
        return;
    }
    let step = from
        .trace(measured)
        .zip(to.course.trace(measured))
        .and_then(|(before, trace)| Step::new(before, trace));
    probe.measure(step.and_then(|step| {
        Measurement::new(&format!("{name}-response-time"), step.response_time()?, to.write)
    }));
    probe.plot(to.course.response(format!("{name}, a step"), gauges, measured, None));
}

/// The stairs as points of a curve, with `across` as its first column.
pub fn curve_of(
    name: &str,
    across: (&str, f64),
    gauges: &Gauges,
    stairs: &[Stair],
    curve: Vec<[f64; 2]>,
) -> Response {
    let round = |value: f64| (value * 1000.0).round() / 1000.0;
    let row = |stair: &Stair| {
        // A slow plant is not waited for on each stair.
        let is_at_rest = |&id: &PointId| {
            stair.course.trace(id).is_some_and(|trace| trace.is_steady())
                && stair
                    .course
                    .level(id)
                    .zip(gauges.computed.and_then(|computed| stair.course.level(computed)))
                    .is_none_or(|(seen, asked)| (seen - asked).abs() <= BAND)
        };
        let levels = [gauges.computed, gauges.measured.first().copied().filter(is_at_rest)]
            .map(|id| stair.course.level(id?));
        [Some(stair.value / across.1), levels[0], levels[1]].map(|value| value.map(round)).into()
    };
    Response {
        name: name.into(),
        columns: [across.0, "computed", "measured"].map(String::from).into(),
        scale: "% of nominal".into(),
        rows: stairs.iter().map(row).collect(),
        curve: curve.into_iter().map(|corner| corner.map(round)).collect(),
        ..Response::default()
    }
}

/// A finding with a gauge's level at the end of a course, against the one that the controller asks
/// for.
pub fn plant_finding(
    gauges: &Gauges,
    course: &Course,
    point: PointId,
    bound: &str,
    level: f64,
) -> Finding {
    let profile = &course.last.profile;
    let asker =
        gauges.computed.map(|id| format!(", as {} asks", profile[id].label())).unwrap_or_default();
    course.last.finding(point, format!("{bound} {}{asker}", gauges.show(profile, point, level)))
}

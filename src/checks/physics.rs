//! Measurements that no real plant would give. They need reads only.

use itertools::Itertools;

use super::check::{Check, Medium, Period, cite_points, read_all};
use crate::model::Snapshot;
use crate::model::observer::Observer;
use crate::model::observer::physics::{
    CHARGE, Law, PLAUSIBLE, PLAUSIBLE_SETTINGS, POWER_TRIANGLE, PRODUCING_VALUES, TOTALS,
    counter_word_order, energy_follows_power, export_sign, frozen_values, lasting, spikes,
};
use crate::probe::{Judged, Outcome, Probe, SkipCause, Stop};
use crate::profile::{Measure, Point, Profile};

pub const FAMILY: &str = "physics.";
/// The checks that measurements are plausible and fit together. One unit may well sleep. If all do,
/// the run has no verdict.
pub fn checks(profile: &Profile) -> Vec<Check> {
    let is_measured = |point: &Point| point.measures != Measure::None || point.is_counter;
    let of_models = profile.self_described.as_ref().map(|models| models.value_source.clone());
    let Some(source) = cite_points(profile, is_measured).or(of_models) else { return Vec::new() };
    let is_open = profile.self_described.is_some();
    let id = |name| format!("{FAMILY}{name}");
    let of_law = |name, requirement, law: Law| {
        let unseen = Stop::not_shown("the points have no values, or too little power flows");
        (is_open || !(law.cases)(profile).is_empty())
            .then(|| of_a_law(id(name), requirement, &source, law, unseen))
    };
    let over_time = |name, requirement, applies: bool, start: fn() -> Box<dyn Observer>| {
        let check =
            Check::must(id(name), requirement, &source, read_all).only_should().on(Medium::Live);
        let unseen = Stop::not_shown("the values did not move enough to judge; try --soak 10m");
        (is_open || applies).then(|| check.observed(unseen, move |_| start()))
    };
    let in_soak = |check: Option<Check>| check.map(|check| check.during(Period::Soak));
    let meters = &profile.physics.meters;
    let live = "The device gives at least one measurement.";
    let live = Check::must(id("live-values"), live, &source, live_values);
    let has_triangle = is_open
        || meters
            .iter()
            .any(|meter| meter.apparent.or(meter.power_factor).or(meter.current).is_some());
    let has_inverters = meters.iter().any(|meter| meter.generation.is_some());
    let has_counter =
        profile.points.iter().any(|point| point.is_counter && point.format.resolution() > 0.0);
    let has_energy = meters.iter().any(|meter| meter.energy.is_some());
    let can_freeze = has_energy || meters.iter().any(|meter| meter.live_points().len() > 2);
    let plausible = "Each measurement is one that a real plant could give.";
    let triangle =
        "Active, reactive and apparent power, power factor, voltage and current fit together.";
    let export = "The power at the meter rises and falls with that of the inverters.";
    let low_word = "When a 32-bit counter rises, its low word moves.";
    let energy = "An energy counter rises by as much as the measured power produces.";
    let moving = "While power flows, the values of a meter keep moving.";
    let checks = [
        (is_open || profile.points.iter().any(is_live)).then_some(live),
        of_law("plausible-values", plausible, PLAUSIBLE),
        of_law(
            "plausible-settings",
            "Each rating and setting is one that a real plant could have.",
            PLAUSIBLE_SETTINGS,
        ),
        of_law(
            "values-under-power",
            "While power flows, no rating, frequency, voltage or current is 0, and the device does not say that it is off. While current flows, the power is not 0.",
            PRODUCING_VALUES,
        ),
        of_law("totals", "A total is the sum of its phases or strings.", TOTALS),
        if has_triangle { of_law("power-triangle", triangle, POWER_TRIANGLE) } else { None },
        of_law("charge", "The stored energy fits the capacity and the state of charge.", CHARGE),
        over_time("export-sign", export, has_inverters, export_sign),
        over_time("spikes", "No value jumps to an impossible level and back.", true, spikes),
        over_time("counter-word-order", low_word, has_counter, counter_word_order),
        in_soak(over_time("energy", energy, has_energy, energy_follows_power)),
        in_soak(over_time("frozen-values", moving, can_freeze, frozen_values)),
    ];
    checks.into_iter().flatten().collect()
}

/// The check of a rule between measurements. It sees every reading.
pub fn of_a_law(id: String, requirement: &str, source: &str, law: Law, unseen: Stop) -> Check {
    let check =
        Check::must(id, requirement, source, async move |probe| read_until_kept(probe, law).await);
    let mut check = check.only_should().observed(unseen, move |_| lasting(law));
    check.law = Some(law);
    check
}

fn is_live(point: &Point) -> bool {
    !matches!(point.measures, Measure::None | Measure::Timestamp)
}

async fn live_values(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let mut points = survey.profile.ids_where(is_live);
    points.retain(|&id| survey.answer(id).is_some());
    let count = points.iter().filter(|&&id| survey.specified_number(id).is_some()).count();
    match (count, points.len()) {
        (_, 0) => Err(Stop::not_applicable("the device has no such point")),
        (0, _) => Err(Stop::skip(
            SkipCause::NoLiveValue,
            "no measurement has a value, so nothing of the plant was seen",
        )),
        (_, all) => {
            Ok(Outcome::done().noting(format!("{count} of {all} measurements have a value")))
        }
    }
}

/// Reads the points of a law again while they break it. Values that do not fit may have been caught
/// as they moved, so the observer gets more of them.
async fn read_until_kept(probe: &mut Probe, law: Law) -> Judged {
    let survey = probe.survey().await?;
    let mut cases = Vec::from_iter((law.cases)(&survey.profile).into_iter().enumerate());
    let is_broken = |seen: &Snapshot, (number, points): &(usize, Vec<_>)| {
        (law.judge)(seen, *number, points[0]).flatten().is_some()
    };
    let mut seen = survey.clone();
    // The survey reads some points long after others, such as a repeating block after its total.
    let is_apart = |(number, points): &&(usize, Vec<_>)| {
        let read = Vec::from_iter(points.iter().filter(|&&id| survey.answer(id).is_some()));
        let exchanges = read.iter().filter_map(|&&id| survey.exchange(id)).minmax().into_option();
        exchanges.is_some_and(|(first, last)| last > first + 1)
            && read.iter().all(|&&id| survey.number(id).is_some())
            && (law.judge)(&survey, *number, points[0]).is_none()
    };
    for (_, points) in cases.iter().filter(is_apart) {
        seen.extend(probe.snapshot_scaled(points).await?);
    }
    cases.retain(|case| is_broken(&seen, case));
    for _ in 0..if probe.site.is_image { 0 } else { 4 } {
        if cases.is_empty() {
            break;
        }
        probe.wait(probe.tolerance / 2).await?;
        let points = Vec::from_iter(cases.iter().flat_map(|(_, points)| points.clone()));
        seen.extend(probe.snapshot_scaled(&points).await?);
        cases.retain(|case| is_broken(&seen, case));
    }
    Ok(Outcome::done())
}

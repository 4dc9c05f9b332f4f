//! Faults that one snapshot cannot show. They take `--soak` to pass.

mod poll;

pub use poll::{Polls, poll};

use super::check::{Check, Medium, Period, Stage, cite_points};
use crate::checks::check::TCP_GUIDE;
use crate::model::Finding;
use crate::model::observer::{
    Observer, counters_rise, counters_stay, may_tear, moving_heartbeats, scale_factors,
    static_points, steady_presence, torn_values,
};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{Point, Profile, Settings};

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let must = |name, requirement, source: String, judge: fn(&mut Probe) -> Outcome| {
        let check = Check::must(format!("soak.{name}"), requirement, source, async move |probe| {
            after_polls(probe, judge)
        });
        check.in_stage(Stage::Soak).on(Medium::Live)
    };
    let observed = |name, requirement, source: Option<String>, start: fn() -> Box<dyn Observer>| {
        let check = must(name, requirement, source?, |_| Outcome::done());
        Some(check.observed(Stop::not_applicable("the device has no such point"), move |_| start()))
    };
    let should = |check: Option<Check>| check.map(Check::only_should);
    let in_soak = |check: Option<Check>| check.map(|check| check.during(Period::Soak));
    let models = profile.self_described.as_ref();
    let of_values = |wanted: fn(&Point) -> bool| {
        cite_points(profile, wanted).or(models.map(|models| models.value_source.clone()))
    };
    let of_static = || models.map(|models| models.static_source.clone());
    let may_rescale = models.is_some_and(|models| (models.may_rescale)(profile, settings));
    let of_counters = || of_values(|point| point.is_counter);
    let of_heartbeat =
        profile.heartbeats.first().map(|rule| profile.cite(&profile[rule.point].section));
    let of_scales = models.map(|models| models.scale_source.clone());
    let of_sentinels = of_values(|point| point.format.sentinels);
    let rises = "A lifetime counter never goes down.";
    let stays = "A lifetime counter never reads 0 for a while.";
    let is_static = "A point that its model calls static never changes.";
    let present = "A point that has a value does not lose it for a while.";
    let whole = "Both words of a 32-bit number come from the same measurement.";
    let moves = "A heartbeat keeps moving.";
    let stays_up = "The connection stays up, and every poll is answered.";
    let is_quick = "99 % of the replies come within half the timeout.";
    let scales =
        observed("scale-factors", "A scale factor never changes.", of_scales, scale_factors);
    let checks = [
        observed("counters-rise", rises, of_counters(), counters_rise),
        should(observed("counters-stay", stays, of_counters(), counters_stay)),
        in_soak(observed("static-points", is_static, of_static(), static_points)),
        in_soak(if may_rescale { should(scales) } else { scales }),
        in_soak(should(observed("sentinels", present, of_sentinels, steady_presence))),
        should(observed("torn-values", whole, of_values(may_tear), torn_values)),
        in_soak(observed("heartbeat", moves, of_heartbeat, moving_heartbeats)),
        should(Some(must("connection", stays_up, format!("{TCP_GUIDE}, 4.2.1"), connection))),
        should(Some(must("latency", is_quick, format!("{TCP_GUIDE}, 4.4.2"), latency))),
    ];
    checks.into_iter().flatten().collect()
}

/// The body of a check that judges the polls of a soak. It sends nothing, so an interrupt cannot
/// cost it a finding.
fn after_polls(probe: &mut Probe, judge: fn(&mut Probe) -> Outcome) -> Judged {
    let outcome = judge(probe);
    match probe.memory::<Polls>() {
        Polls { answered: ..2, .. } => Err(Stop::inconclusive("the device was not polled twice")),
        Polls { ran_their_time: false, .. } => Err(Stop::inconclusive("the soak was cut short")),
        Polls { answered, .. } => {
            Ok(Outcome { note: outcome.note.or(Some(format!("{answered} polls"))) })
        }
    }
}

fn connection(probe: &mut Probe) -> Outcome {
    let Polls { trouble, answered, .. } = probe.memory();
    let finding = match trouble.clone() {
        Some((finding, times)) if *answered > 1 => {
            Some(finding.adding(&format!("; {times} times in {answered} polls")))
        }
        _ => None,
    };
    probe.report(finding)
}

fn latency(probe: &mut Probe) -> Outcome {
    let limit = probe.timing().timeout.as_secs_f64() * 500.0;
    let Polls { latency, answered, through, .. } = probe.memory();
    let times = latency.percentiles().unwrap_or_default();
    let finding = (*answered > 1 && times.p99 > limit).then(|| Finding {
        unit: *through,
        ..Finding::new(format!("99 % within {limit} ms"), times.to_string())
    });
    probe.report(finding).noting(times.to_string())
}

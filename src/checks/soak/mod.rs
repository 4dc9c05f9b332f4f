//! Faults that one snapshot cannot show. The run polls; these checks say what came of it.

mod watch;

pub use watch::{Watch, poll};

use super::check::{Check, Medium, Stage, cite_points};
use super::outcome::{Judged, Outcome};
use crate::model::Finding;
use crate::probe::{Probe, Stop};
use crate::profile::{Point, Profile};

const TCP_GUIDE: &str = "Modbus Messaging on TCP/IP Implementation Guide 1.0b";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Concern {
    Falls,
    DropsToZero,
    StaticMoves,
    ScaleMoves,
    Flickers,
    Stalls,
    Connection,
    Latency,
}

pub fn checks(profile: &Profile) -> Vec<Check> {
    use Concern::*;
    let models = profile.self_described.as_ref();
    let of_values = models.map(|models| models.value_source.clone());
    let of_static = models.map(|models| models.static_source.clone());
    let of_points = |wanted: fn(&Point) -> bool| cite_points(profile, wanted);
    let counters = of_points(|point| point.is_counter).or(of_values.clone());
    let heartbeat =
        profile.heartbeats.first().map(|rule| profile.cite(&profile[rule.point].section));
    let rows = [
        (Falls, "counters-rise", "A lifetime counter never steps back.", counters.clone()),
        (DropsToZero, "counters-stay", "A lifetime counter never reads 0 for a while.", counters),
        (
            StaticMoves,
            "static-points",
            "A point that its model calls static never changes.",
            of_static.clone(),
        ),
        (ScaleMoves, "scale-factors", "A scale factor never changes.", of_static.clone()),
        (
            Flickers,
            "sentinels",
            "A value does not come and go.",
            of_points(|point| point.format.sentinels).or(of_values.clone()),
        ),
        (Stalls, "heartbeat", "A heartbeat keeps moving.", heartbeat),
        (
            Connection,
            "connection",
            "The connection stays up, and every poll is answered.",
            Some(format!("{TCP_GUIDE}, 4.2.1")),
        ),
        (
            Latency,
            "latency",
            "99 % of the replies come within half the timeout.",
            Some(format!("{TCP_GUIDE}, 4.4.2")),
        ),
    ];
    let check = |(concern, name, requirement, source): (Concern, &str, &str, Option<String>)| {
        let check = Check::must(format!("soak.{name}"), requirement, source?, async move |probe| {
            judge(probe, concern)
        })
        .in_stage(Stage::Soak)
        .on(Medium::Live);
        Some(if matches!(concern, Falls | StaticMoves | Stalls) {
            check
        } else {
            check.only_should()
        })
    };
    rows.into_iter().filter_map(check).collect()
}

fn judge(probe: &mut Probe, concern: Concern) -> Judged {
    let timeout = probe.link.timing.timeout;
    let watch = &probe.memory::<Watch>();
    if watch.polls < 2 {
        return Err(Stop::inconclusive("the device was not polled twice"));
    }
    let cut_short = (!watch.ran_its_time).then(|| Stop::inconclusive("the soak was cut short"));
    if concern == Concern::Latency {
        let times = watch.latency.percentiles().unwrap_or_default();
        let limit = timeout.as_secs_f64() * 500.0;
        let finding = (times.p99 > limit)
            .then(|| Finding::new(format!("99 % within {limit} ms"), times.to_string()));
        return Outcome::of(finding).noting(times.to_string()).unless_unseen(cut_short);
    }
    let is_idle = concern != Concern::Connection && !watch.exercised.contains(&concern);
    let counted = |(finding, times): &(Finding, u64)| Finding {
        actual: format!("{}; {times} times in {} polls", finding.actual, watch.polls),
        ..finding.clone()
    };
    let findings = watch
        .findings
        .iter()
        .filter(|((kind, _), _)| *kind == concern)
        .map(|(_, found)| counted(found));
    Outcome::of(findings)
        .noting(format!("{} polls", watch.polls))
        .unless_unseen(is_idle.then(|| Stop::skip("the device has no such point")).or(cut_short))
}

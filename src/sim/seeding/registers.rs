//! Faults in a profile's points and rules.

use super::controls;
use crate::codec::Kind;
use crate::profile::{Point, PointId, Profile};
use crate::sim::Fault::*;
use crate::sim::fault::{FaultList, INTERMITTENT_TIME, SeededFault, far_above};
use crate::sim::resting::resting;
use crate::sim::simulation::Simulations;

pub fn faults(profile: &Profile, simulations: Simulations) -> Vec<SeededFault> {
    let mut list = FaultList { profile, faults: Vec::new() };
    for add in [reads, relations, controls::writes, controls::effects, controls::reserved] {
        add(&mut list);
    }
    simulations(profile).iter().for_each(|simulation| simulation.add_map_faults(&mut list));
    super::timeouts::faults(&mut list);
    list.faults
}

/// The best place for a fault of a read: the last wanted point that is always there to be judged.
fn last(profile: &Profile, wanted: impl Fn(&Point) -> bool) -> Option<PointId> {
    let ids = profile.ids_where(|point| {
        let may_be_absent = point.counted.is_some() || point.optional_from.is_some();
        wanted(point) && point.in_model.is_none() && !point.write_only && !may_be_absent
    });
    let specified = || ids.iter().copied().filter(|&id| !profile.is_unspecified_when_idle(id));
    specified()
        .rfind(|&id| profile[id].tier.is_none())
        .or(specified().next())
        .or(ids.first().copied())
}

fn reads(list: &mut FaultList<'_>) {
    let profile = list.profile;
    let is_float = |point: &Point| point.format.kind == Kind::F32;
    // A point with a range may be one that others are counted or judged by.
    let is_plain = |point: &Point| point.from.is_none() && point.ranges.widest().is_none();
    let has_plain = profile.points.iter().any(|point| is_plain(point) && !point.write_only);
    let (check, refuses) = ("points-readable", "answers exception 02");
    if let Some(id) = last(profile, |point| is_plain(point) || !has_plain && point.from.is_none()) {
        list.add_of(id, LostPoint, "lost-point", check, refuses);
    }
    if let Some(id) = last(profile, |point| point.from.is_some()) {
        let check = if profile.gated_by.is_some() { "version-gates" } else { "firmware-gates" };
        list.add_of(id, LostPoint, "lost-gated-point", check, refuses);
    }
    let is_steady_float = |point: &Point| is_float(point) && !point.sim.noise;
    let shows_its_order = |point: &Point| {
        let value = point.sim.value.or(point.default);
        is_steady_float(point) && point.from.is_none() && value.is_some_and(|value| value != 0.0)
    };
    let is_any_shown = profile.device_code.is_none()
        && profile.displayed_control().is_none()
        && profile.points.iter().any(shows_its_order);
    let float =
        if is_any_shown { last(profile, shows_its_order) } else { last(profile, is_steady_float) };
    if let Some(id) = float {
        list.add_of(id, SwappedWords, "swapped-words", "word-order", "has its words swapped");
    }
    let has_sentinel = |point: &Point| is_float(point) && point.format.sentinels;
    if profile.has_measured_float()
        && let Some(id) = last(profile, has_sentinel)
    {
        let what = "reads filler in place of the sentinel";
        list.add_of(id, FillerForMissing, "filler-for-missing", "missing-values", what);
    }
    let can_exceed = |point: &Point| {
        point.ranges.widest().is_some_and(|range| point.can_hold(far_above(range)))
            && (point.tier.is_none() || profile.displayed_control().is_some())
    };
    if let Some(id) = last(profile, can_exceed) {
        list.add_of(id, Illegal, "read-out-of-range", "read-ranges", "reads above its range");
    }
    let has_list = |point: &Point| {
        !point.values.is_empty() && point.tier.is_none() && !point.on_write.has_own_checks
    };
    if let Some(id) = last(profile, has_list) {
        let what = "reads a value that is not listed";
        list.add_of(id, Illegal, "unlisted-value", "listed-values", what);
    }
    if profile.has_block() {
        let about = "a read that lies inside the read before it has its lowest bits flipped";
        list.add(InnerReadsDiffer, "inner-reads-differ", &["reads-agree"], about);
    }
    if let Some(identity) = &profile.identity {
        let about = "the map's version is not the documented one";
        list.add(Illegal(identity.point), "wrong-version", &["version"], about);
    }
}

fn relations(list: &mut FaultList<'_>) {
    let profile = list.profile;
    for rule in &profile.products {
        let name = format!("{}-wrong", rule.check);
        list.add_of(rule.result, Skewed, &name, &rule.check, "is 20 % low");
    }
    for rule in &profile.mirrors {
        let name = |suffix| format!("{}-{suffix}", rule.check);
        let steady = rule.pairs.iter().find(|(original, _)| {
            profile[*original].sim.value.is_some() && !profile[*original].sim.noise
        });
        let twin = steady.unwrap_or(&rule.pairs[0]).1;
        list.add_of(twin, Illegal, &name("wrong"), &rule.check, "is unrelated to its original");
        let setpoint =
            profile.displayed_control().map(|displayed| displayed.displayed_setpoints()[0]);
        let may_read = |wanted: fn(f64) -> bool, if_displayed: bool| {
            rule.pairs.iter().any(|&(original, twin)| {
                let is_displayed = setpoint.is_some_and(|setpoint| setpoint.shows == original);
                let value = resting(profile, original);
                let format = profile[twin].format;
                (wanted(value) || is_displayed && if_displayed)
                    && (format.sentinels && wanted(f64::NAN) || wanted(format.nearest(-2.0)))
            })
        };
        let set = setpoint.map(|setpoint| &profile[setpoint.write]);
        if may_read(f64::is_nan, set.is_some_and(|point| point.format.sentinels)) {
            let about = "the twin of a missing value reads 0";
            list.add(ZeroForMissingTwin, &name("zero-for-missing"), &[&rule.check], about);
        }
        if may_read(|value| value < -1.0, set.is_some_and(|point| point.must_take(-100.0, None))) {
            let about = "the twin of a negative value loses its sign";
            list.add(UnsignedTwin, &name("unsigned"), &[&rule.check], about);
        }
    }
    for rule in &profile.present_when {
        let [name, check] = ["zero", "unless-active"].map(|end| format!("{}-{end}", rule.check));
        let what = "reads 0 while its mode is not active";
        list.add_of(rule.point, ZeroForMissing, &name, &check, what);
    }
    for rule in &profile.heartbeats {
        let name = |suffix| format!("{}-{suffix}", rule.check);
        list.add_of(rule.point, Frozen, &name("frozen"), &rule.check, "stands still");
        if rule.within < INTERMITTENT_TIME {
            let what = "stands still for two minutes in four";
            list.add_of(rule.point, Stalls, &name("stalls"), "soak.heartbeat", what);
        }
    }
    let is_plain_number = |point: &Point| {
        let has_no_rule =
            point.ranges.widest().is_none() && point.values.is_empty() && point.bits.is_empty();
        point.format.kind == Kind::I32
            && point.tier.is_none()
            && !point.is_counter
            && has_no_rule
            && point.from.is_none()
            && point.counted.is_none()
            && point.in_model.is_none()
    };
    let is_twin = |id| profile.mirrors.iter().any(|mirror| mirror.original_of(id).is_some());
    if let Some(id) = profile.ids_where(is_plain_number).into_iter().find(|&id| !is_twin(id)) {
        let what = "reads -26 counts, and now and then 0000 FFE6";
        list.add_of(id, Torn, "torn-value", "soak.torn-values", what);
    }
    let is_counter =
        |point: &Point| point.is_counter && point.in_model.is_none() && point.from.is_none();
    if let Some(&id) = profile.ids_where(is_counter).first() {
        let what = "steps back by 1 % now and then";
        list.add_of(id, StepsBack, "counter-steps-back", "soak.counters-rise", what);
        let what = "reads 0 for two minutes in four";
        list.add_of(id, Sleeps, "counter-sleeps", "soak.counters-stay", what);
    }
}

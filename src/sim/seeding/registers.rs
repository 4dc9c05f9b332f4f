//! Faults in a profile's points and rules.

use super::controls;
use crate::codec::Kind;
use crate::profile::{Lease, Point, Profile};
use crate::sim::Fault::*;
use crate::sim::fault::{
    Fault, FaultList, INTERMITTENT_TIME, Misstep, SeededFault, TimerEvent, TimerFlaw, far_above,
};
use crate::sim::resting::resting;
use crate::sim::simulation::Simulations;

pub fn faults(profile: &Profile, simulations: Simulations) -> Vec<SeededFault> {
    let mut list = FaultList { profile, faults: Vec::new() };
    for add in [reads, relations, controls::writes, controls::effects, controls::reserved] {
        add(&mut list);
    }
    simulations(profile).iter().for_each(|simulation| simulation.add_map_faults(&mut list));
    if let Some(rule) = &profile.lease {
        lease(&mut list, rule);
    }
    list.faults
}

fn reads(list: &mut FaultList<'_>) {
    let profile = list.profile;
    let mut on_last =
        |wanted: &dyn Fn(&Point) -> bool, fault: fn(_) -> Fault, name, check, what| {
            let specified =
                |id: &_| profile[*id].tier.is_none() && !profile.is_unspecified_when_idle(*id);
            let is_certain = |point: &Point| {
                point.in_model.is_none()
                    && !point.write_only
                    && point.counted.is_none()
                    && point.optional_from.is_none()
            };
            let ids = profile.ids_where(|point| wanted(point) && is_certain(point));
            let written = ids.iter().copied().find(|&id| !profile.is_unspecified_when_idle(id));
            if let Some(id) =
                ids.iter().copied().rfind(specified).or(written).or(ids.first().copied())
            {
                list.add(fault(id), name, &[check], &format!("{} {what}", profile[id].label()));
            }
        };
    let is_float = |point: &Point| point.format.kind == Kind::F32;
    // A point with a range may be one that others are counted or judged by.
    let is_plain = |point: &Point| point.from.is_none() && point.ranges.widest().is_none();
    let has_plain = profile.points.iter().any(|point| is_plain(point) && !point.write_only);
    on_last(
        &|point| is_plain(point) || !has_plain && point.from.is_none(),
        LostPoint,
        "lost-point",
        "points-readable",
        "answers exception 02",
    );
    on_last(
        &|point| point.from.is_some(),
        LostPoint,
        "lost-gated-point",
        if profile.gated_by.is_some() { "version-gates" } else { "firmware-gates" },
        "answers exception 02",
    );
    let shows_its_order = |point: &Point| {
        is_float(point)
            && point.from.is_none()
            && point
                .sim
                .value
                .or(point.default)
                .is_some_and(|value| value != 0.0 && !point.sim.noise)
    };
    let is_any_shown = profile.device_code.is_none()
        && profile.lease.is_none()
        && profile.points.iter().any(shows_its_order);
    on_last(
        &|point| {
            if is_any_shown { shows_its_order(point) } else { is_float(point) && !point.sim.noise }
        },
        SwappedWords,
        "swapped-words",
        "word-order",
        "has its words swapped",
    );
    on_last(
        &|point| is_float(point) && point.format.sentinels && profile.has_measured_float(),
        FillerForMissing,
        "filler-for-missing",
        "missing-values",
        "reads filler in place of the sentinel",
    );
    on_last(
        &|point| {
            point.ranges.widest().is_some_and(|range| point.can_hold(far_above(range)))
                && (point.tier.is_none() || profile.lease.is_some())
        },
        Illegal,
        "read-out-of-range",
        "read-ranges",
        "reads above its range",
    );
    on_last(
        &|point| !point.values.is_empty() && point.tier.is_none() && !point.on_write.has_own_checks,
        Illegal,
        "unlisted-value",
        "listed-values",
        "reads a value that is not listed",
    );
    if profile.has_block() {
        list.add(
            InnerReadsDiffer,
            "inner-reads-differ",
            &["reads-agree"],
            "a read that lies inside the read before it has its lowest bits flipped",
        );
    }
    if let Some(identity) = &profile.identity {
        list.add(
            Illegal(identity.point),
            "wrong-version",
            &["version"],
            "the map's version is not the documented one",
        );
    }
}

fn relations(list: &mut FaultList<'_>) {
    let profile = list.profile;
    for rule in &profile.products {
        let about = format!("{} is 20 % low", profile[rule.result].label());
        list.add(Skewed(rule.result), &format!("{}-wrong", rule.check), &[&rule.check], &about);
    }
    for rule in &profile.mirrors {
        let name = |suffix| format!("{}-{suffix}", rule.check);
        let steady = rule.pairs.iter().find(|(original, _)| {
            profile[*original].sim.value.is_some() && !profile[*original].sim.noise
        });
        let twin = steady.unwrap_or(&rule.pairs[0]).1;
        list.add(
            Illegal(twin),
            &name("wrong"),
            &[&rule.check],
            &format!("{} is unrelated to its original", profile[twin].label()),
        );
        let setpoint = profile.lease.as_ref().map(|lease| lease.setpoints[0]);
        let may_read = |wanted: fn(f64) -> bool, if_leased: bool| {
            rule.pairs.iter().any(|&(original, twin)| {
                let is_leased = setpoint.is_some_and(|setpoint| setpoint.shows == original);
                let value = resting(profile, original);
                let format = profile[twin].format;
                (wanted(value) || is_leased && if_leased)
                    && (format.sentinels && wanted(f64::NAN) || wanted(format.nearest(-2.0)))
            })
        };
        let set = setpoint.map(|setpoint| &profile[setpoint.write]);
        if may_read(f64::is_nan, set.is_some_and(|point| point.format.sentinels)) {
            list.add(
                ZeroForMissingTwin,
                &name("zero-for-missing"),
                &[&rule.check],
                "the twin of a missing value reads 0",
            );
        }
        if may_read(|value| value < -1.0, set.is_some_and(|point| point.must_take(-100.0, None))) {
            list.add(
                UnsignedTwin,
                &name("unsigned"),
                &[&rule.check],
                "the twin of a negative value loses its sign",
            );
        }
    }
    for rule in &profile.present_when {
        let about = format!("{} reads 0 while its mode is not active", profile[rule.point].label());
        list.add(
            ZeroForMissing(rule.point),
            &format!("{}-zero", rule.check),
            &[&format!("{}-unless-active", rule.check)],
            &about,
        );
    }
    for rule in &profile.heartbeats {
        let about = format!("{} stands still", profile[rule.point].label());
        list.add(Frozen(rule.point), &format!("{}-frozen", rule.check), &[&rule.check], &about);
        if rule.within < INTERMITTENT_TIME {
            list.add(
                Stalls(rule.point),
                &format!("{}-stalls", rule.check),
                &["soak.heartbeat"],
                &format!("{about} for two minutes in four"),
            );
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
        let about = format!("{} reads -26 counts, and now and then 0000 FFE6", profile[id].label());
        list.add(Torn(id), "torn-value", &["soak.torn-values"], &about);
    }
    if let Some(&id) = profile
        .ids_where(|point| point.is_counter && point.in_model.is_none() && point.from.is_none())
        .first()
    {
        list.add(
            StepsBack(id),
            "counter-steps-back",
            &["soak.counters-rise"],
            &format!("{} steps back by 1 % now and then", profile[id].label()),
        );
        list.add(
            Sleeps(id),
            "counter-sleeps",
            &["soak.counters-stay"],
            &format!("{} reads 0 for two minutes in four", profile[id].label()),
        );
    }
}

fn lease(list: &mut FaultList<'_>, lease: &Lease) {
    let expiry = &["valid-time-expiry"];
    list.add(
        NeverExpires,
        "never-expires",
        &["valid-time-expiry", "sequences"],
        "a setpoint stays in force for ever",
    );
    list.add(
        ExpiresEarly,
        "expires-early",
        expiry,
        "a setpoint lapses after three quarters of its valid time",
    );
    list.add(
        ValidTimeInSeconds,
        "valid-time-in-seconds",
        expiry,
        "the valid time is counted 60 times too fast",
    );
    list.add(
        DeafAfterExpiry,
        "deaf-after-expiry",
        &["setpoint-after-expiry"],
        "the first setpoint after an expiry is dropped",
    );
    list.add(
        RewriteIgnored,
        "rewrite-ignored",
        &["setpoint-restarts-timer"],
        "writing the same setpoint again leaves the timer running",
    );
    list.add(
        ValidTimeKeepsTimer,
        "valid-time-keeps-timer",
        &["valid-time-restarts-timer"],
        "a new valid time counts from the last setpoint",
    );
    list.add(
        ShorterValidTimeIgnored,
        "shorter-valid-time-ignored",
        &["sequences"],
        "a shorter valid time never brings the deadline forward",
    );
    if list.profile[lease.valid_time]
        .ranges
        .required(None)
        .is_some_and(|range| lease.lasts(range.max).as_secs() >= 360)
    {
        list.add(
            TimerFlaw::Capped(255),
            "long-valid-time-cut",
            &["sequences"],
            "every valid time over 255 s ends at 255 s",
        );
    }
    if lease.watchdog.is_some() {
        list.add(
            TimerFlaw::Transition {
                event: TimerEvent::Watchdog,
                after: 1,
                misstep: Misstep::Ignored,
            },
            "watchdog-works-once",
            &["sequences"],
            "only the first watchdog write after a setpoint restarts the timer",
        );
        list.add(
            WatchdogIgnored,
            "watchdog-ignored",
            &["watchdog-restarts-timer"],
            "the watchdog does nothing",
        );
        list.add(
            WatchdogForever,
            "watchdog-forever",
            &["watchdog-restarts-timer"],
            "one watchdog write stops the timer",
        );
        list.add(
            WatchdogRevival,
            "watchdog-revival",
            &["watchdog-after-expiry", "sequences"],
            "the watchdog brings back an expired setpoint",
        );
    }
    if lease.lowest.is_some() {
        list.add(
            EffectOutlives,
            "effect-outlives-display",
            expiry,
            "a lapsed setpoint is no longer displayed, but still governs",
        );
        list.add(
            RivalIgnored,
            "grid-operator-ignored",
            &["higher-setpoint-yields"],
            "a higher third-party setpoint beats the grid operator's",
        );
        list.add(
            RivalAlwaysWins,
            "third-party-ignored",
            &["lower-setpoint-wins"],
            "a lower third-party setpoint is displayed, but does not govern",
        );
    }
    if lease.mode.is_some() {
        list.add(
            ModeStuck,
            "mode-stuck",
            &["mode-follows-setpoint"],
            "the mode does not say that the third party governs",
        );
    }
}

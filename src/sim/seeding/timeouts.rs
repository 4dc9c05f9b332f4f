//! Faults of a control's timeout, and of what governs beside it.

use crate::profile::{Control, Ending, Length, Renewal, Timeout};
use crate::sim::fault::{
    Fault, FaultList, Misstep,
    TimeoutFault::{self, *},
    TimerEvent, TimerFlaw,
};

/// A fault, its name, the checks that catch it, and what it does. Where only a gauge shows the
/// timeout, the first check that fails ends the others, so only that one counts.
type Row<T> = (T, &'static str, &'static [&'static str], &'static str);

#[rustfmt::skip]
const OF_ANY_TIMEOUT: &[Row<TimeoutFault>] = &[
    (NeverExpires, "never-expires", &["valid-time-expiry", "sequences"], "a setpoint stays in force for ever"),
    (ExpiresEarly, "expires-early", &["valid-time-expiry"], "a setpoint lapses after three quarters of its valid time"),
    (RunsSlow, "timer-runs-slow", &["valid-time-expiry"], "the valid time lasts 7 % too long"),
    (ValidTimeInSeconds, "valid-time-in-seconds", &["valid-time-expiry"], "the valid time is counted 60 times too fast"),
    (DeafAfterExpiry, "deaf-after-expiry", &["setpoint-after-expiry"], "the first setpoint after an expiry is dropped"),
    (RewriteIgnored, "rewrite-ignored", &["setpoint-restarts-timer"], "writing the same setpoint again leaves the timer running"),
    (ValidTimeKeepsTimer, "valid-time-keeps-timer", &["valid-time-restarts-timer"], "a new valid time counts from the last setpoint"),
    (ShorterValidTimeIgnored, "shorter-valid-time-ignored", &["sequences"], "a shorter valid time never brings the deadline forward"),
    (WatchdogIgnored, "watchdog-ignored", &["watchdog-restarts-timer"], "the watchdog does nothing"),
    (WatchdogForever, "watchdog-forever", &["watchdog-restarts-timer"], "one watchdog write stops the timer"),
    (WatchdogRevival, "watchdog-revival", &["watchdog-after-expiry", "sequences"], "the watchdog brings back an expired setpoint"),
    (SameValueRenews, "same-value-renews", &["same-value-leaves-timer"], "a watchdog write that changes nothing restarts the timer"),
    (ReadIgnored, "read-ignored", &["request-restarts-timer"], "only a write restarts the timer"),
    (NotKept, "setpoint-not-kept", &["expiry-keeps-setpoint"], "a setpoint that should stay ends with its time"),
    (FallbackIgnored, "fallback-ignored", &["expiry-falls-back"], "the plant is free after the timeout, whatever the fallback says"),
    (NotReset, "switch-not-reset", &["expiry-resets-switch"], "the setpoint ends, and its switch stays on"),
];

#[rustfmt::skip]
const OF_DISPLAYS: &[Row<Fault>] = &[
    (Fault::EffectOutlives, "effect-outlives-display", &["valid-time-expiry"], "a lapsed setpoint is no longer displayed, but still governs"),
    (Fault::RivalIgnored, "grid-operator-ignored", &["higher-setpoint-yields"], "a higher third-party setpoint beats the grid operator's"),
    (Fault::RivalAlwaysWins, "third-party-ignored", &["lower-setpoint-wins"], "a lower third-party setpoint is displayed, but does not govern"),
    (Fault::ModeStuck, "mode-stuck", &["mode-follows-setpoint"], "the mode does not say that the third party governs"),
];

pub fn faults(list: &mut FaultList<'_>) {
    for control in
        list.profile.controls.iter().filter(|control| control.is_displayed() || control.is_judged())
    {
        let Some(timeout) = control.timeout().filter(|timeout| !timeout.reverts()) else {
            continue;
        };
        let only = Some(control.forms[0].setpoint);
        for &(fault, name, checks, about) in OF_ANY_TIMEOUT {
            let about = if fault == DeafAfterExpiry && !control.is_displayed() {
                "no setpoint acts after a test value has expired"
            } else {
                about
            };
            if has_place(list, control, timeout, fault) {
                add(list, control, (Fault::Timeout { fault, only }, name, checks, about));
            }
        }
        of_clockwork(list, control, timeout);
        let applies = |fault| {
            control.is_displayed()
                && if fault == Fault::ModeStuck {
                    control.mode.is_some()
                } else {
                    control.lowest.is_some()
                }
        };
        OF_DISPLAYS.iter().filter(|row| applies(row.0)).for_each(|&row| add(list, control, row));
    }
}

fn add(list: &mut FaultList<'_>, control: &Control, (fault, name, checks, about): Row<Fault>) {
    let profile = list.profile;
    let checks = if control.is_displayed() { checks } else { &checks[..1] };
    let checks = Vec::from_iter(checks.iter().map(|check| profile.name_of_timeout(control, check)));
    list.add(
        fault,
        &profile.name_of_timeout(control, name),
        &Vec::from_iter(checks.iter().map(String::as_str)),
        about,
    );
}

fn has_place(
    list: &FaultList<'_>,
    control: &Control,
    timeout: &Timeout,
    fault: TimeoutFault,
) -> bool {
    let is_seen = |&ending: &Ending| !matches!(ending, Ending::Resets(switch) if list.profile[switch].write_only);
    match fault {
        NotKept | FallbackIgnored | NotReset => timeout
            .endings
            .iter()
            .copied()
            .filter(is_seen)
            .any(|ending| TimeoutFault::of_ending(ending) == Some(fault)),
        _ if !timeout.can_end() => false,
        // A quarter of a short time is within the tolerance.
        ExpiresEarly => {
            !matches!(timeout.length, Length::Fixed(time) if time < list.profile.tolerance * 7)
        }
        // In less than two minutes, so small an error is within the tolerance.
        RunsSlow => {
            control.is_displayed() && timeout.timer().is_some_and(|it| it.unit.as_secs() >= 60)
        }
        ValidTimeInSeconds => control.is_displayed(),
        DeafAfterExpiry => !timeout.needs_silence(),
        RewriteIgnored => timeout.is_renewed_by(Renewal::Setpoint),
        ValidTimeKeepsTimer | ShorterValidTimeIgnored => timeout.is_renewed_by(Renewal::NewLength),
        WatchdogIgnored => timeout.watchdog().is_some(),
        // Where only the watchdog renews, this is a timer that never ends.
        WatchdogForever => timeout.watchdog().is_some() && timeout.is_renewed_by(Renewal::Setpoint),
        WatchdogRevival => timeout.watchdog().is_some() && !timeout.may_revive,
        SameValueRenews => timeout.needs_a_change(),
        ReadIgnored => timeout.needs_silence(),
        NeverExpires | PlantStays => true,
    }
}

/// Adds the faults that only a generated sequence shows.
fn of_clockwork(list: &mut FaultList<'_>, control: &Control, timeout: &Timeout) {
    let profile = list.profile;
    let only = Some(profile[control.forms[0].setpoint].span.address);
    let mut add = |flaw, name, about| {
        add(list, control, (Fault::Timer { flaw, only }, name, &["sequences"], about))
    };
    let wears_out =
        |event, after| TimerFlaw::Transition { event, after, misstep: Misstep::Ignored };
    let longest = timeout
        .timer()
        .and_then(|timer| Some(timer.length(profile[timer.point].ranges.required(None)?.max)));
    if control.is_displayed() && longest.is_some_and(|time| time.as_secs() >= 360) {
        add(
            TimerFlaw::Capped(255),
            "long-valid-time-cut",
            "every valid time over 255 s ends at 255 s",
        );
    }
    if !timeout.can_end() || timeout.needs_silence() {
        return;
    }
    let renewal =
        if timeout.watchdog().is_some() { TimerEvent::Watchdog } else { TimerEvent::Setpoint };
    if !control.is_displayed() {
        add(
            wears_out(renewal, 3),
            "renewal-wears-out",
            "only the first three renewals restart the timer",
        );
    } else if renewal == TimerEvent::Watchdog {
        add(
            wears_out(renewal, 1),
            "watchdog-works-once",
            "only the first watchdog write after a setpoint restarts the timer",
        );
    }
}

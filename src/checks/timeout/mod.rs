//! The checks of a control's timeout. Which ones it gets follows from what the profile says of it.
//!
//! A setpoint with a display of its own is judged by that. Any other is judged by its control's gauges.

pub mod by_display;
mod by_gauge;
mod scripts;
mod timing;

use std::mem::discriminant;
use std::time::Duration;

use itertools::Itertools;

use super::Check;
use crate::model::Operation;
use crate::probe::Probe;
use crate::profile::{Control, Ending, Length, PointId, Profile, Renewal, Settings, Timeout};
use scripts::renewal_script;
use timing::Timing;

/// The device time that the generated sequences of one timeout are planned for.
const PLANNED_TIME: Duration = Duration::from_secs(660);

/// One thing that a timeout has to do.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    Expiry,
    NoRevival,
    SetpointAfterExpiry,
    Restart(Renewal),
    SameValue,
    /// This ending, and each other of its kind.
    Ends(Ending),
    LetsGo,
    Sequences,
}

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let tolerance = profile.tolerance_with(settings);
    let of_control = |control: &Control| {
        let is_seen = control.is_displayed() || control.is_judged();
        let timeout = control.timeout().filter(|timeout| is_seen && !timeout.reverts())?;
        let timing = Timing::planned(profile, control, timeout, tolerance);
        let rules = rules(profile, control, timeout).into_iter();
        Some(Vec::from_iter(rules.map(|rule| check(profile, control, timeout, timing, rule))))
    };
    profile.controls.iter().filter_map(of_control).flatten().collect()
}

fn rules(profile: &Profile, control: &Control, timeout: &Timeout) -> Vec<Rule> {
    let is_seen = |ending: &Ending| match *ending {
        Ending::Free | Ending::Reverts { .. } => false,
        Ending::Resets(switch) => !profile[switch].write_only,
        Ending::Keeps | Ending::Fallback(_) => true,
    };
    let endings =
        timeout.endings.iter().copied().filter(is_seen).unique_by(discriminant).map(Rule::Ends);
    if !timeout.can_end() {
        return endings.collect();
    }
    let watchdog = timeout
        .renewals
        .iter()
        .find(|renewal| matches!(renewal, Renewal::Write(_) | Renewal::Change(_)));
    let restart = |renewal| timeout.is_renewed_by(renewal).then_some(Rule::Restart(renewal));
    let can_poll = !timeout.needs_silence();
    let of_time = [
        Some(Rule::Expiry),
        (!timeout.may_revive && watchdog.is_some()).then_some(Rule::NoRevival),
        can_poll.then_some(Rule::SetpointAfterExpiry),
        restart(Renewal::Setpoint),
        watchdog.copied().map(Rule::Restart),
        restart(Renewal::NewLength),
        restart(Renewal::AnyRequest),
        timeout.needs_a_change().then_some(Rule::SameValue),
    ];
    let last = [
        control.may_outlast_its_display(profile).then_some(Rule::LetsGo),
        can_poll.then_some(Rule::Sequences),
    ];
    of_time.into_iter().flatten().chain(endings).chain(last.into_iter().flatten()).collect()
}

impl Rule {
    /// The last part of its check's id, and what it requires.
    fn words(self, profile: &Profile, timeout: &Timeout) -> (&'static str, String) {
        let label = |id: PointId| profile[id].label();
        let (name, requirement) = match self {
            Self::Expiry if timeout.needs_silence() => (
                "valid-time-expiry",
                "A setpoint stays in force for the valid time after the last request. Then it ends.",
            ),
            Self::Expiry => {
                ("valid-time-expiry", "A setpoint stays in force for the valid time. Then it ends.")
            }
            Self::NoRevival => (
                "watchdog-after-expiry",
                "A watchdog write does not bring back an expired setpoint.",
            ),
            Self::SetpointAfterExpiry => {
                ("setpoint-after-expiry", "A new setpoint takes effect after one has expired.")
            }
            Self::Restart(Renewal::Setpoint) => {
                ("setpoint-restarts-timer", "Writing the setpoint again restarts the valid time.")
            }
            Self::Restart(Renewal::NewLength) => (
                "valid-time-restarts-timer",
                "Writing a new valid time restarts the timer with that time.",
            ),
            Self::Restart(Renewal::AnyRequest) => {
                ("request-restarts-timer", "A read restarts the valid time.")
            }
            Self::Restart(_) => {
                ("watchdog-restarts-timer", "A watchdog write restarts the valid time.")
            }
            Self::SameValue => (
                "same-value-leaves-timer",
                "A watchdog write that repeats the last value does not restart the valid time.",
            ),
            Self::Ends(Ending::Fallback(id)) => {
                return (
                    "expiry-falls-back",
                    format!("When the valid time has run out, the plant follows {}.", label(id)),
                );
            }
            Self::Ends(Ending::Resets(id)) => {
                return (
                    "expiry-resets-switch",
                    format!(
                        "When the valid time has run out, the device switches {} off.",
                        label(id)
                    ),
                );
            }
            Self::Ends(_) => (
                "expiry-keeps-setpoint",
                "A device that is set to keep its setpoint does so when the valid time has run out.",
            ),
            Self::LetsGo => {
                ("lets-go", "The plant stops following a setpoint that has ended on its display.")
            }
            Self::Sequences => (
                "sequences",
                "After any sequence of writes and waits, the setpoint is in force for as long as the valid time says, and no longer.",
            ),
        };
        (name, requirement.into())
    }

    /// The device time that its check waits on a correct device.
    fn takes(self, timing: Timing, is_displayed: bool) -> Duration {
        match self {
            Self::Expiry if is_displayed => timing.expiry(),
            Self::Expiry => timing.expiry() * 2,
            Self::NoRevival if is_displayed => timing.tolerance,
            Self::SetpointAfterExpiry => Duration::ZERO,
            Self::Restart(renewal) => {
                renewal_script(timing, renewal, 0.0, 0).iter().map(Operation::waited).sum()
            }
            Self::Sequences if is_displayed => PLANNED_TIME,
            Self::Sequences => by_gauge::planned_time(timing),
            _ => timing.expiry(),
        }
    }
}

fn check(
    profile: &Profile,
    control: &Control,
    timeout: &Timeout,
    timing: Timing,
    rule: Rule,
) -> Check {
    let setpoint = control.forms[0].setpoint;
    let (name, requirement) = rule.words(profile, timeout);
    let name = match rule {
        Rule::LetsGo => format!("{}-{name}", profile[setpoint].check),
        _ => profile.name_of_timeout(control, name),
    };
    let cited = match timeout.length {
        Length::Fixed(_) => setpoint,
        Length::Setting(timer) | Length::Shown(timer) | Length::Countdown(timer) => timer.point,
    };
    let (id, source) = (profile.check_id(&name), profile.cite(&profile[cited].section));
    let timer = timeout.timer().map(|timer| timer.point);
    let check = if control.is_displayed() {
        let needs_watchdog =
            matches!(rule, Rule::NoRevival | Rule::Restart(Renewal::Write(_)) | Rule::Sequences);
        let written =
            timer.into_iter().chain(if needs_watchdog { timeout.watchdog() } else { None });
        let body = async move |probe: &mut Probe| by_display::judge(probe, rule).await;
        Check::must(id, requirement, source, body).writing(profile, &Vec::from_iter(written))
    } else {
        let needed = Vec::from_iter(control.triggers().chain([setpoint]));
        let settings = control.upset_by.iter().copied().filter(|&id| timeout.is_ended_by(id));
        let body = async move |probe: &mut Probe| by_gauge::judge(probe, setpoint, rule).await;
        Check::must(id, requirement, source, body)
            .writing(profile, &needed)
            .maybe_writing(profile, &Vec::from_iter(control.points().into_iter().chain(settings)))
            .replayed_by(async move |probe, operations| {
                by_gauge::replay(probe, setpoint, operations).await
            })
            .harsh()
    };
    let check = check.taking(rule.takes(timing, control.is_displayed()));
    let expiry = profile.name_of_timeout(control, Rule::Expiry.words(profile, timeout).0);
    let check = check.central(rule == Rule::Expiry).building_on(profile.check_id(&expiry));
    if rule == Rule::Sequences { check.generating().harsh() } else { check }
}

//! What the plant does when it is given a setpoint. A register that reads back proves nothing here.

mod control_run;
mod follow;
mod gauges;
mod lever;
mod limit;
mod release;
mod rules;
mod setpoint;
mod stepper;
mod swing;
mod trial;
mod two_way;

pub use control_run::{ControlRun, try_lever};
pub use follow::{Aim, Course, Goal, follow};
pub use gauges::{Gauges, PRODUCING, tangent};
pub use lever::Lever;
pub use release::Levels;
pub use rules::{Rule, require_release};
pub use setpoint::move_switch;
pub use stepper::{Hold, Stepper, time_of};
pub use trial::{PlantResponse, Reading};

use super::check::Check;
use crate::probe::Probe;
use crate::profile::{Control, ControlForm, Profile, Quantity, Settings};

/// The checks that each setpoint moves the plant. A device that lists its own models has its
/// controls only once it is read, so its own code checks them.
pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    use Rule::{Acts, Deactivation, Followed, LetsGo, NeedsActivation};
    let mut checks = Vec::new();
    for control in profile.controls.iter().filter(|control| control.is_judged()) {
        for form in control.forms.iter().filter(|form| !form.is_fallback) {
            for rule in [Acts, Followed, NeedsActivation, Deactivation, LetsGo] {
                checks.extend(check(profile, settings, control, form, rule));
            }
        }
    }
    checks
}

fn check(
    profile: &Profile,
    settings: &Settings,
    control: &Control,
    form: &ControlForm,
    rule: Rule,
) -> Option<Check> {
    let id = form.setpoint;
    let label = profile[id].label();
    let gauge =
        profile[control.effect.measured.first().copied().or(control.effect.computed)?].label();
    let switch = form.switches.first().map(|switch| &profile[switch.point]);
    let off = |becomes: &str| {
        switch.map(|point| {
            if point.values.len() > 2 {
                format!("{} selects another method", point.label())
            } else {
                format!("{} {becomes} 0", point.label())
            }
        })
    };
    let lease = profile.lease.as_ref().filter(|lease| lease.setpoint_written_at(id).is_some());
    let settle = profile.settle_with(settings);
    let (requirement, takes) = match rule {
        Rule::Acts if control.quantity == Quantity::PowerLimit => {
            (format!("{gauge} falls and rises with {label}."), settle * 2)
        }
        Rule::Acts => {
            (format!("{gauge} follows {label} to positive and to negative values."), settle * 3)
        }
        Rule::Followed => {
            let band = "It may differ by 5 % of the nominal power.";
            (format!("{gauge} reaches what {label} asks for. {band}"), Default::default())
        }
        Rule::NeedsActivation => {
            (format!("{label} has no effect while {}.", off("is")?), settle * 2)
        }
        Rule::Deactivation => {
            (format!("The plant stops following {label} when {}.", off("goes to")?), settle)
        }
        Rule::LetsGo if control.effect.measured.is_empty() => return None,
        Rule::LetsGo => (
            format!("{gauge} is no longer limited after {label} has ended."),
            lease?.lasts(1.0) + settle,
        ),
    };
    let name = profile.check_id(&format!("{}-{}", profile[id].check, rule.name()));
    let mut needed = vec![id];
    if matches!(rule, Rule::NeedsActivation | Rule::Deactivation) {
        needed.extend(form.switches.first().map(|switch| switch.point));
    }
    let others = control.points().into_iter().chain(lease.and_then(|lease| lease.watchdog));
    let body = async move |probe: &mut Probe| rule.judge(probe, id).await;
    let check = Check::must(name, requirement, profile.cite(&profile[id].section), body);
    let check = check.writing(profile, &needed).maybe_writing(profile, &Vec::from_iter(others));
    let check = check.harsh().taking(takes);
    Some(if rule == Rule::Followed { check.only_should() } else { check })
}

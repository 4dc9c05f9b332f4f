//! What the plant does when it is given a setpoint. A register that reads back proves nothing here.

mod control_run;
mod follow;
mod gauges;
mod lever;
mod limit;
mod release;
mod remedy;
mod rules;
pub mod sequences;
mod setpoint;
mod sources;
mod stepper;
mod steps;
mod stopping;
mod swing;
mod trial;
mod two_way;
mod unrated;
mod verdicts;
mod visits;

pub use control_run::{ControlRun, try_lever};
pub use follow::{Aim, Course, Goal, THERE, follow};
pub use gauges::{Gauges, PRODUCING, tangent};
pub use lever::Lever;
pub use release::Levels;
pub use rules::{Rule, require_release};
pub use setpoint::{Setpoint, move_switch};
pub use stepper::{Hold, Stepper, time_of};
pub use stopping::Running;
pub use trial::{PlantResponse, Reading};
pub use verdicts::{SetpointEffect, SetpointVerdict, setpoint_verdicts};

use super::check::Check;
use crate::probe::Probe;
use crate::profile::{Control, ControlForm, PointId, Profile, Quantity, Settings, Sources};
use itertools::Itertools;

/// The checks that each setpoint moves the plant. A device that lists its own models has its
/// controls only once it is read, so its own code checks them.
pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    use Rule::*;
    let mut checks = Vec::new();
    for control in profile.controls.iter().filter(|control| control.is_judged()) {
        for form in control.forms.iter().filter(|form| !form.is_fallback) {
            let acts =
                profile.check_id(&format!("{}-{}", profile[form.setpoint].check, Acts.name()));
            for rule in [
                Acts,
                Followed,
                NeedsActivation,
                Deactivation,
                LetsGo,
                Stops,
                NeedsCommit,
                Sources,
                Yields,
            ] {
                let is_central = matches!(rule, Acts) && checks.is_empty();
                let check = check(profile, settings, control, form, rule);
                checks
                    .extend(check.map(|check| check.central(is_central).building_on(acts.clone())));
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
    let off = |becomes: &str| {
        let state = |(switch, off): (PointId, f64)| match &profile[switch] {
            point if point.values.len() > 2 => format!("{} selects another method", point.label()),
            point => format!("{} {becomes} {off}", point.label()),
        };
        form.releases().map(state).reduce(|states, next| format!("{states}, or {next}"))
    };
    let is_first = control.forms[0].setpoint == id;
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
            form.display.and(form.timer())?.unit + settle,
        ),
        Rule::Stops => {
            let direction = form.direction?;
            let point = &profile[direction.point];
            (
                format!(
                    "{gauge} goes to 0 when {} is {}.",
                    point.label(),
                    point.show(direction.stop?)
                ),
                settle,
            )
        }
        Rule::NeedsCommit => {
            let (changed, commit) =
                (control.committed_change(form)?.0, control.commit.as_ref()?.point);
            (
                format!(
                    "A change of {} has no effect until {} is written.",
                    profile[changed].label(),
                    profile[commit].label()
                ),
                settle,
            )
        }
        Rule::Sources if is_first && control.has_rule_on_sources() => {
            let rule = if control.sources == Some(Sources::Lowest) {
                "the lower one"
            } else {
                "the one that was written last"
            };
            (
                format!(
                    "Of {label} and {}, {rule} governs.",
                    profile[control.forms[1].setpoint].label()
                ),
                settle * 3,
            )
        }
        Rule::Yields if is_first && !control.is_displayed() => {
            let rivals =
                control.lowest.as_ref()?.rivals.iter().map(|&id| profile[id].label()).join(" or ");
            (format!("{label} does not take the plant past the limit in {rivals}."), settle)
        }
        Rule::Sources | Rule::Yields => return None,
    };
    let name = profile.check_id(&format!("{}-{}", profile[id].check, rule.name()));
    let mut needed = vec![id];
    if matches!(rule, Rule::NeedsActivation | Rule::Deactivation) {
        needed.extend(form.releases().take(1).map(|(switch, _)| switch));
    }
    let others = control.points().into_iter().chain(control.triggers());
    let body = async move |probe: &mut Probe| rule.judge(probe, id).await;
    let source = match &control.lowest {
        Some(lowest) if rule == Rule::Yields => lowest.source.clone(),
        _ => profile.cite(&profile[id].section),
    };
    let check = Check::must(name, requirement, source, body);
    let check = check.writing(profile, &needed).maybe_writing(profile, &Vec::from_iter(others));
    let check = check.harsh().taking(takes);
    Some(if rule == Rule::Followed { check.only_should() } else { check })
}

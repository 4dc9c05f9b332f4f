//! A bound that matches nothing on the device protects nothing, so it ends the run.

use super::Plan;
use crate::error::Mistake;
use crate::probe::{Found, Probe};

/// For a logger, which may have other interfaces than the bounds are about.
pub fn unmatched_among(plan: &Plan, found: &[Found]) -> Option<Mistake> {
    let is_known = !found.is_empty() && plan.site.profile.is_whole_site();
    let is_matched =
        |name: &str| found.iter().any(|unit| !unit.map.writable_named(name).is_empty());
    first_unmatched(plan, is_matched).filter(|_| is_known)
}

/// For a device that lists its own points. A unit that takes no write needs no bound.
pub async fn unmatched_on_unit(plan: &Plan, probe: &mut Probe) -> Option<Mistake> {
    if plan.options.bounds.is_empty() || probe.profile.self_described.is_none() {
        return None;
    }
    let survey = probe.survey().await.ok()?;
    let profile = &survey.profile;
    let has_value = |id| survey.number(id).is_some() || profile[id].write_only;
    let is_matched = |name: &str| profile.writable_named(name).into_iter().any(has_value);
    let is_one_of_several = plan.site.units.len() > 1 && profile.controls.is_empty();
    first_unmatched(plan, is_matched).filter(|_| !is_one_of_several)
}

fn first_unmatched(plan: &Plan, is_matched: impl Fn(&str) -> bool) -> Option<Mistake> {
    let mut names = plan.options.bounds.iter().map(|(name, _)| name).filter(|_| plan.owns_bounds);
    let name = names.find(|name| !is_matched(name))?;
    let hint = "`regcheck read` shows the points that it has";
    Some(format!("--bound: this device has no writable point `{name}`; {hint}").into())
}

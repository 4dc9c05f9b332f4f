//! A bound that matches nothing on the device protects nothing, so it ends the run.

use super::Plan;
use crate::error::Mistake;
use crate::probe::{Found, Probe};

/// The mistake of a bound that matches no point of a logger, which may have other interfaces than
/// the bounds are about.
pub fn unmatched_among(plan: &Plan, found: &[Found]) -> Option<Mistake> {
    let is_known = !found.is_empty() && plan.site.profile.is_whole_site();
    let is_matched =
        |name: &str| found.iter().any(|unit| !unit.map.writable_named(name).is_empty());
    if is_known { first_unmatched(plan, is_matched) } else { None }
}

/// The mistake of a bound that matches no point of a device that lists its own. A unit that takes
/// no write needs no bound.
pub async fn unmatched_on_unit(plan: &Plan, probe: &mut Probe) -> Option<Mistake> {
    if plan.options.bounds.is_empty() || probe.profile.self_described.is_none() {
        return None;
    }
    let survey = probe.survey().await.ok()?;
    let profile = &survey.profile;
    let has_value = |id| survey.number(id).is_some() || profile[id].write_only;
    let is_matched = |name: &str| profile.writable_named(name).into_iter().any(has_value);
    let is_one_of_several = plan.site.units.len() > 1 && profile.controls.is_empty();
    if is_one_of_several { None } else { first_unmatched(plan, is_matched) }
}

fn first_unmatched(plan: &Plan, is_matched: impl Fn(&str) -> bool) -> Option<Mistake> {
    if !plan.owns_bounds {
        return None;
    }
    let mut names = plan.options.bounds.iter().map(|(name, _)| name);
    let name = names.find(|name| !is_matched(name))?;
    let hint = "`regcheck read` shows the points that it has";
    Some(format!("--bound: this device has no writable point `{name}`; {hint}").into())
}

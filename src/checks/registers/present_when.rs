//! A point that is missing unless its mode is active.

use itertools::Itertools;

use crate::checks::check::Check;
use crate::model::{Finding, Snapshot};
use crate::probe::{Probe, Stop};
use crate::profile::{PresentWhen, Profile};

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |rule: &PresentWhen| {
        let point = &profile[rule.point];
        let mode = &profile[rule.mode.point];
        let rule = rule.clone();
        let name = |&value: &f64| mode.meaning(value).map_or(value.to_string(), Into::into);
        let modes = rule.mode.is.iter().map(name).join(" or ");
        let requirement = format!("{} is NaN unless the mode is {modes}.", point.label());
        let id = profile.check_id(&format!("{}-unless-active", rule.check));
        let level = rule.level;
        let body = async move |probe: &mut Probe| {
            let finding = missing_while_idle(probe, &rule).await?;
            Ok(probe.report(finding))
        };
        Check::must(id, requirement, profile.cite(&point.section), body).at_level(level)
    };
    profile.present_when.iter().map(check).collect()
}

pub async fn missing_while_idle(
    probe: &mut Probe,
    rule: &PresentWhen,
) -> Result<Option<Finding>, Stop> {
    probe.require_point(rule.point)?;
    let points: Vec<_> = [rule.point, rule.mode.point].into_iter().chain(rule.or_on).collect();
    let is_missing = |snapshot: &Snapshot| snapshot.number(rule.point).is_none();
    let last = probe.watch(&points, is_missing).await?;
    let mode = last.number(rule.mode.point).ok_or_else(|| Stop::lacking(&last, rule.mode.point))?;
    let is_overridden = rule.overriding_from.is_some_and(|first| mode >= first);
    let is_on =
        rule.or_on.and_then(|status| last.specified_number(status)).is_some_and(|on| on != 0.0);
    if rule.mode.is_met_by(Some(mode)) || !is_missing(&last) && (is_overridden || is_on) {
        let mode = last.show(rule.mode.point);
        return Err(Stop::not_shown(format!("the mode is {mode}, so it may have a value")));
    }
    if last.bytes(rule.point).is_none()
        || !is_missing(&last) && last.specified(rule.point).is_none()
    {
        return Err(Stop::lacking(&last, rule.point));
    }
    let expected = format!("NaN while the mode is {}", last.show(rule.mode.point));
    Ok((!is_missing(&last))
        .then(|| last.finding(rule.point, expected).shown_by(last.exchange(rule.mode.point))))
}

//! Compares what the device does: the setpoints that act, and the values that it takes.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Pair, regression};
use crate::checks::plant::{SetpointEffect, SetpointVerdict};
use crate::codec::quantity;
use crate::model::Sample;
use crate::probe::SkipCause;
use crate::report::changes::{Diff, Item};

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    // One cause is one regression, and a failed check says more.
    let told = BTreeSet::from_iter(diff.regressions.iter().map(|it| (it.unit, it.address)));
    let mut lost = Vec::new();
    let mut lose = |unit, point: &str, address, text| {
        let item = Item {
            unit,
            address: Some(address),
            point: Some(point.into()),
            ..regression("lost-function", text)
        };
        lost.extend((!told.contains(&(unit, Some(address)))).then_some(item));
    };
    let key = |index: &super::Index<'_>, it: &SetpointVerdict| {
        (pair.unit(it.unit), index.key(it.unit, it.address, Some(&it.point)))
    };
    let acted = pair.old.report.setpoints.iter().filter(|it| it.effect == SetpointEffect::Acts);
    let acted = BTreeSet::from_iter(acted.map(|setpoint| key(pair.old, setpoint)));
    let has_same_facts = site_facts(pair.old.report).eq(site_facts(pair.new.report));
    for now in pair.new.report.setpoints.iter().filter(|now| acted.contains(&key(pair.new, now))) {
        let label = format!("{} ({})", now.point, now.address);
        let is_lost = now.effect == SetpointEffect::DoesNotAct
            || now.skip_cause == Some(SkipCause::NotApplicable) && has_same_facts;
        let names_it =
            |item: &Item| item.requirement.as_ref().is_some_and(|it| it.contains(&label));
        if is_lost && !diff.regressions.iter().any(names_it) {
            let text = format!("it acted, and now it does not: {}", now.detail);
            lose(pair.unit(now.unit), &now.point, now.address, text);
        }
    }
    for (unit, new) in &pair.new.units {
        let Some(old) = pair.old.units.get(unit).filter(|_| has_same_facts) else { continue };
        for (key, now) in new.points.iter().filter(|(_, now)| !now.refused.is_empty()) {
            let values =
                old.points.get(key).map(|before| no_longer_taken(before, now)).unwrap_or_default();
            if !values.is_empty() {
                let values = values.into_iter().map(|value| quantity(value, "")).join(", ");
                lose(
                    *unit,
                    &now.point,
                    now.address,
                    format!("it took {values}, and now it does not"),
                );
            }
        }
    }
    diff.regressions.extend(lost);
}

/// What the user has said of the site. Other facts may bring other states about.
fn site_facts(report: &crate::report::Report) -> impl Iterator<Item = (&String, &String)> {
    report.settings.iter().filter(|(key, _)| !key.starts_with("sim."))
}

/// The values that the point took, and now refuses. Between two that it still takes, a refusal may
/// come from the device's state.
fn no_longer_taken(before: &Sample, now: &Sample) -> Vec<f64> {
    let is_inside = |value: f64| {
        now.took.first().is_some_and(|&low| low < value)
            && now.took.last().is_some_and(|&high| value < high)
    };
    let is_listed =
        now.took.iter().chain(&now.refused).all(|value| value.fract() == 0.0 && value.abs() < 16.0);
    let lost = now.refused.iter().filter(|&value| before.took.contains(value));
    lost.copied().filter(|&value| is_listed || !is_inside(value)).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::report::Diff;
    use crate::testing::report;

    fn lost(old: Value, new: Value) -> Vec<String> {
        Diff::between(&report(old), &report(new))
            .regressions
            .into_iter()
            .map(|item| item.text)
            .collect()
    }

    #[test]
    fn a_narrowed_range_is_lost_and_a_value_that_was_not_tried_is_not() {
        let unit = |took: &[f64], refused: &[f64]| {
            let point = json!({ "point": "P", "address": 1, "state": "value", "took": took, "refused": refused });
            json!({ "inventory": [{ "points": [point] }] })
        };
        let old = || unit(&[0.0, 50.0, 100.0], &[]);
        assert_eq!(
            lost(old(), unit(&[50.0, 100.0], &[0.0, 5.0])),
            ["it took 0, and now it does not"]
        );
        assert!(lost(old(), unit(&[50.0], &[])).is_empty());
    }

    #[test]
    fn a_setpoint_is_lost_unless_the_weather_or_the_options_explain_it() {
        let setpoint = |effect: &str, cause: Value| json!({ "setpoints": [{ "unit": 1, "point": "P", "address": 1, "effect": effect, "detail": "", "skip_cause": cause }] });
        let after = |cause: &str| {
            lost(setpoint("acts", Value::Null), setpoint("not-judged", json!({ "kind": cause })))
                .len()
        };
        assert_eq!(["not-applicable", "too-little-power", "not-safe"].map(after), [1, 0, 0]);
    }
}

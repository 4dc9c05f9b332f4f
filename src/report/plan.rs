//! What a run is about to do.

use std::sync::Arc;
use std::time::Duration;

use super::console::{DOUBTFUL, STRONG, table};
use super::terminal::{heading, units};
use crate::profile::{Profile, Tier};
use crate::run::Plan;

/// For `--dry-run`.
pub fn describe_plan(plan: &Plan) -> String {
    let row = |check: &crate::checks::Check| {
        let what = plan
            .reason_to_skip(check)
            .map_or(check.requirement.clone(), |skip| format!("skipped: {}", skip.reason()));
        [format!("  {}", check.id), what]
    };
    let writes = announce_writes(plan).unwrap_or_else(|| {
        format!("Nothing would be written.\nExpected duration: {}.", roughly(plan.estimate()))
    });
    format!("{}\n\n{}\n\n{writes}", heading(plan, None), table(plan.checks.iter().map(row)))
}

/// `None` for a run that writes nothing.
pub fn announce_writes(plan: &Plan) -> Option<String> {
    let profile = &plan.site.profile;
    let writes = plan.writes();
    if writes.is_empty() {
        return None;
    }
    let row = |(tier, label): (Tier, String)| {
        let named = |map: &Arc<Profile>| {
            let id = map.ids().find(|&id| map[id].label() == label && map[id].tier.is_some())?;
            Some((map[id].clone(), plan.site.of_map(map).bounds.get(&id).copied()))
        };
        let interfaces = || std::iter::once(profile).chain(&profile.parts);
        let values = match interfaces()
            .chain(interfaces().flat_map(|interface| &interface.parts))
            .find_map(named)
        {
            Some((point, Some(bound))) => format!("only within {}", bound.show(&point.unit)),
            Some((point, None)) => (point.ranges.widest())
                .map(|range| format!("as far as {}, and just beyond", range.show(&point.unit)))
                .unwrap_or_default(),
            None => String::new(),
        };
        [format!("  {label}"), tier.name().into(), values]
    };
    Some(format!(
        "{DOUBTFUL}This run writes to {}, {}. The plant's output may move.{DOUBTFUL:#}\n{}\n\
         Each old value is journalled first and put back afterwards; --bound narrows the values.\n\
         Expected duration: {STRONG}{}{STRONG:#}.",
        plan.options.target,
        units(plan, None),
        table(writes.into_iter().map(row)),
        roughly(plan.estimate()),
    ))
}

fn roughly(time: Duration) -> String {
    match time.as_secs() {
        0..10 => "under 10 seconds".into(),
        seconds @ 10..100 => format!("about {} seconds", seconds.next_multiple_of(5)),
        seconds => format!("about {} minutes", seconds.div_ceil(60)),
    }
}

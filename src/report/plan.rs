//! What a run is about to do.

use std::collections::BTreeMap;
use std::io::{IsTerminal, stderr, stdout};
use std::time::Duration;

use super::console::{DOUBTFUL, STRONG, harmless, table};
use super::terminal::{heading, units};
use crate::profile::Tier;
use crate::run::{Plan, PlannedWrite, PlannedWrites};
use crate::safety::Policy;

const COUNTDOWN: Duration = Duration::from_secs(15);

/// The plan in words, for `--dry-run`.
pub fn describe_plan(plan: &Plan) -> String {
    let row = |check: &crate::checks::Check| {
        let what = plan
            .reason_to_skip(check)
            .map_or(check.requirement.clone(), |skip| format!("skipped: {}", skip.reason()));
        [format!("  {}", check.id), what]
    };
    let writes = PlannedWrites::before_contact(plan);
    let writes = match announce_run(plan) {
        Some(notice) => format!("{notice}\n\n{}", describe_writes(plan.policy, &writes)),
        None => {
            format!("Nothing would be written.\nExpected duration: {}.", roughly(plan.estimate()))
        }
    };
    format!("{}\n\n{}\n\n{writes}", heading(plan, None), table(plan.checks.iter().map(row)))
}

/// The warning before a run that writes. `None` for one that does not.
pub fn announce_run(plan: &Plan) -> Option<String> {
    (!plan.writes().is_empty()).then(|| {
        format!(
            "{DOUBTFUL}This run writes to {}, {}. The plant's output may move.{DOUBTFUL:#}\n\
             Each old value is saved first, and is put back afterwards. --bound narrows the test values.\n\
             Expected duration: {STRONG}{}{STRONG:#}.",
            plan.options.target,
            units(plan, None),
            roughly(plan.estimate()),
        )
    })
}

/// How long to wait before harsh writes, and what to say, if a person may be watching.
pub fn countdown(policy: Policy, writes: &PlannedWrites) -> Option<(Duration, String)> {
    let is_attended = stderr().is_terminal() || stdout().is_terminal();
    let notice = format!("Writing starts in {} s. Press Ctrl-C to stop.", COUNTDOWN.as_secs());
    (is_attended && policy.site.is_none() && writes.leaves_envelope())
        .then_some((COUNTDOWN, notice))
}

/// The planned writes in words. What a live plant should not be given comes first.
pub fn describe_writes(policy: Policy, writes: &PlannedWrites) -> String {
    let times = policy
        .max_writes
        .map_or("any number of times".into(), |most| format!("at most {most} times"));
    let is_warned_of = |point: &&PlannedWrite| point.leaves_envelope && policy.site.is_none();
    let (harsh, gentle): (Vec<_>, Vec<_>) = writes.points.iter().partition(is_warned_of);
    let mut parts = Vec::new();
    if writes.leaves_envelope() && policy.site.is_none() {
        parts.push(format!(
            "{DOUBTFUL}Some values are too harsh for a plant in operation.{DOUBTFUL:#} \
             Use --site live to leave them out, or --site bench if nothing that matters is connected."
        ));
        parts.extend((!harsh.is_empty()).then(|| rows(&harsh, &times)));
    }
    if !gentle.is_empty() {
        let which = if harsh.is_empty() { "These points" } else { "These points too" };
        parts.extend([format!("{which} may be written:"), rows(&gentle, &times)]);
    }
    if !writes.in_words.is_empty() {
        let row = |(tier, words): &(Tier, String)| [format!("  {}", tier.name()), words.clone()];
        parts.extend(["The checks write:".into(), table(writes.in_words.iter().map(row))]);
    }
    parts.extend(policy.max_writes.map(|most| {
        format!("No register is written more than {most} times (--set max-writes). Watchdogs and restores do not count.")
    }));
    parts.join("\n")
}

/// The table of planned writes. The lesser points of a model share a row.
fn rows(points: &[&PlannedWrite], times: &str) -> String {
    let (possible, certain): (Vec<&PlannedWrite>, Vec<_>) =
        points.iter().partition(|point| point.shares_row_in.is_some());
    let row = |point: &PlannedWrite| {
        let label = format!("  {}", harmless(&point.label));
        [label, point.tier.name().into(), harmless(&point.values), times.into()]
    };
    let mut groups: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for point in possible {
        let name = point.label.split(" (model").next().unwrap_or_default();
        groups.entry((point.shares_row_in, point.tier, &point.values)).or_default().push(name);
    }
    let lines = groups.into_iter().map(|((model, tier, values), names)| {
        let model = model.unwrap_or_default();
        let (tier, names) = (tier.name(), names.join(", "));
        harmless(&format!("  model {model}, {tier}: {names} ({values}; each {times})"))
    });
    let certain = (!certain.is_empty()).then(|| table(certain.into_iter().map(row)));
    Vec::from_iter(certain.into_iter().chain(lines)).join("\n")
}

fn roughly(time: Duration) -> String {
    match time.as_secs() {
        0..10 => "under 10 seconds".into(),
        seconds @ 10..100 => format!("about {} seconds", seconds.next_multiple_of(5)),
        seconds => format!("about {} minutes", seconds.div_ceil(60)),
    }
}

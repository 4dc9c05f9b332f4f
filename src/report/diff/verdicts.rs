//! Compares the checks, finding by finding.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::Pair;
use super::keys::{Index, Key};
use crate::checks::{FUZZ_FAMILY, PROTOCOL_FAMILY};
use crate::devices;
use crate::model::Availability;
use crate::profile::Level;
use crate::report::changes::{Diff, Item};
use crate::report::stored::Entry;
use crate::run::{Offence, Verdict};

/// Where a finding is. `None` stands for the check as a whole.
type Place = Option<(Option<u8>, Option<Key>)>;

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    for now in pair.new.report.checks.iter().filter(|now| now.verdict.is_broken()) {
        let before = pair.old.check(&now.id).filter(|before| before.verdict.is_judged());
        let known = BTreeMap::from_iter(before.into_iter().flat_map(|it| places(pair.old, it)));
        let is_failure = now.verdict == Verdict::Fail;
        for (place, finding) in places(pair.new, now) {
            let new = |kind| Item {
                requirement: Some(now.requirement.clone()),
                ..item(pair, kind, now, finding.as_ref())
            };
            let item = match known.get(&place) {
                _ if finding.as_ref().is_some_and(|finding| finding.waived.is_some()) => continue,
                Some(old) => {
                    let has_grown =
                        is_failure && before.is_some_and(|it| it.verdict == Verdict::Warn);
                    let growth = growth(old.as_ref(), finding.as_ref());
                    let growth =
                        growth.or(has_grown.then(|| "it only warned, and now it fails".into()));
                    let Some(growth) = growth else { continue };
                    let item = new("worse");
                    Item { text: format!("{growth}: {}", item.text), ..item }
                }
                None => {
                    let mut item = new(if is_failure { "new-failure" } else { "new-warning" });
                    item.text
                        .extend(before.is_none().then_some("; the old run did not judge this"));
                    item
                }
            };
            if is_failure { &mut diff.regressions } else { &mut diff.changes }.push(item);
        }
    }
    for before in pair.old.report.checks.iter().filter(|before| before.verdict.is_judged()) {
        match pair.new.check(&before.id) {
            Some(now) if now.verdict.is_judged() => fixes(pair, before, now, diff),
            now => {
                let why =
                    now.and_then(|now| now.reason.as_deref()).unwrap_or("it was not selected");
                let text = format!("was {}; not observed: {why}", before.verdict.name());
                diff.not_observed.push(Item { text, ..item(pair, "not-observed", before, None) });
            }
        }
    }
}

/// How a known finding has become worse, in words.
fn growth(before: Option<&Offence>, now: Option<&Offence>) -> Option<String> {
    let (before, now) = before?.extent.as_ref().zip(now?.extent.as_ref())?;
    now.is_worse_than(before).then(|| format!("it was {before}, and is {now}"))
}

/// Whether the place of a check's finding is a matter of chance. Where a generated sequence or a
/// frame goes wrong first differs from run to run.
pub fn is_by_chance(check: &str) -> bool {
    check.ends_with("sequences") || check.starts_with(FUZZ_FAMILY)
}

/// The findings of a check, with one for each place, since a cause that spreads to another point is news.
fn places(index: &Index<'_>, entry: &Entry) -> Vec<(Place, Option<Offence>)> {
    let is_of_replies = || {
        entry.id.starts_with(PROTOCOL_FAMILY)
            || entry.id.starts_with("soak.")
            || devices::all().any(|device| device.reply_checks().contains(&&*entry.id))
    };
    let place = |finding: &Offence| {
        let is_whole = is_by_chance(&entry.id) || finding.point.is_none() && is_of_replies();
        let key = |address| index.key(finding.unit, address, finding.point.as_deref());
        (!is_whole).then(|| (index.unit(finding.unit), finding.address.map(key)))
    };
    // One that is not waived goes first, so that a waived one in the same place does not hide it.
    let findings = entry.findings.iter().sorted_by_key(|finding| finding.waived.is_some());
    let placed = findings.flat_map(Offence::by_place).map(|it| (place(&it), Some(it)));
    let mut places = Vec::from_iter(placed.unique_by(|(place, _)| place.clone()));
    places.extend((places.is_empty() && entry.verdict.is_broken()).then_some((None, None)));
    places
}

/// The old findings that the new run does not have, each with why that proves no fix.
fn absent_findings(
    pair: Pair<'_>,
    before: &Entry,
    now: &Entry,
) -> Vec<(Option<Offence>, Option<&'static str>)> {
    let still = BTreeMap::from_iter(places(pair.new, now));
    let is_gone = |(unit, key): &(Option<u8>, Option<Key>)| {
        let [old, new] = [pair.old, pair.new].map(|index| index.state_at(*unit, key.as_ref()?));
        // A point that has lost its value can no longer break a rule on values.
        unit.is_some() && !pair.new.has_unit(*unit)
            || old > new && new < Some(Availability::Readable)
    };
    let doubt = |place: &Place| {
        if place.as_ref().is_some_and(is_gone) {
            Some("not observed: the point gives nothing to judge")
        } else if is_by_chance(&now.id) && pair.old.report.seed != pair.new.report.seed {
            Some("not observed under another seed; replay the old counterexample")
        } else {
            None
        }
    };
    let absent =
        places(pair.old, before).into_iter().filter(|(place, _)| !still.contains_key(place));
    absent.map(|(place, finding)| (finding, doubt(&place))).collect()
}

/// The old findings at points that have given the new run nothing to judge.
pub fn unobserved_findings(pair: Pair<'_>, before: &Entry, now: &Entry) -> Vec<Offence> {
    // They would never go, since each night has another seed.
    let absent =
        if is_by_chance(&now.id) { Vec::new() } else { absent_findings(pair, before, now) };
    absent.into_iter().filter_map(|(finding, doubt)| doubt.and(finding)).collect()
}

fn fixes(pair: Pair<'_>, before: &Entry, now: &Entry, diff: &mut Diff) {
    for (finding, doubt) in absent_findings(pair, before, now) {
        let told = |kind, text: &str| Item {
            text: text.into(),
            ..item(pair, kind, before, finding.as_ref())
        };
        match doubt {
            Some(doubt) => diff.not_observed.push(told("not-observed", doubt)),
            None if before.level == Level::Must => {
                diff.fixes.push(told("fixed", "no longer fails"))
            }
            None => diff.fixes.push(told("fixed", "no longer warns")),
        }
    }
}

fn item(pair: Pair<'_>, kind: &str, entry: &Entry, finding: Option<&Offence>) -> Item {
    let text = finding.map_or(entry.requirement.clone(), |finding| {
        format!("expected {}, got {}", finding.expected, finding.actual)
    });
    Item {
        check: Some(entry.id.clone()),
        unit: finding.and_then(|finding| pair.unit(finding.unit)),
        address: finding.and_then(|finding| finding.address),
        point: finding.and_then(|finding| finding.point.clone()),
        ..Item::new(kind, text)
    }
}

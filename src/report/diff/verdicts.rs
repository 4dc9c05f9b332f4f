//! Compares the checks, finding by finding.

use super::Pair;
use super::inventory::{Key, key, state_at};
use crate::checks::{FUZZ_FAMILY, PROTOCOL_FAMILY};
use crate::devices;
use crate::model::Availability;
use crate::profile::Level;
use crate::report::Report;
use crate::report::changes::{Diff, Item};
use crate::report::stored::Entry;
use crate::run::{Offence, Verdict};

/// Where a finding is. `None` stands for the check as a whole.
type Place = Option<(Option<u8>, Option<Key>)>;

pub fn compare(pair: Pair<'_>, diff: &mut Diff) {
    for now in &pair.new.checks {
        let before = pair.old.check(&now.id).filter(|before| before.verdict.is_judged());
        let known = before.map(|before| places(pair, pair.old, before)).unwrap_or_default();
        let is_failure = now.verdict == Verdict::Fail;
        for (_, finding) in places(pair, pair.new, now).into_iter().filter(|(place, finding)| {
            now.verdict.is_broken()
                && known.iter().all(|(known, _)| known != place)
                && finding.is_none_or(|finding| finding.waived.is_none())
        }) {
            let mut item =
                item(pair, if is_failure { "new-failure" } else { "new-warning" }, now, finding);
            item.text.extend(before.is_none().then_some("; the old run did not judge this"));
            if is_failure { &mut diff.regressions } else { &mut diff.changes }.push(item);
        }
    }
    for before in pair.old.checks.iter().filter(|before| before.verdict.is_judged()) {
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

/// Whether the place of a check's finding is a matter of chance. Where a generated sequence or a
/// frame goes wrong first differs from run to run.
fn is_by_chance(entry: &Entry) -> bool {
    entry.id.ends_with("sequences") || entry.id.starts_with(FUZZ_FAMILY)
}

fn places<'a>(
    pair: Pair<'_>,
    report: &Report,
    entry: &'a Entry,
) -> Vec<(Place, Option<&'a Offence>)> {
    let is_whole = |finding: &Offence| {
        is_by_chance(entry)
            || finding.point.is_none()
                && (entry.id.starts_with(PROTOCOL_FAMILY)
                    || entry.id.starts_with("soak.")
                    || devices::all().any(|device| device.reply_checks().contains(&&*entry.id)))
    };
    let place = |finding: &Offence| {
        let key = |address| key(report, finding.unit, address, finding.point.as_deref());
        (!is_whole(finding)).then(|| (pair.unit(finding.unit), finding.address.map(key)))
    };
    let mut places: Vec<(Place, Option<&Offence>)> = Vec::new();
    // One that is not waived goes first, so that a waived one in the same place does not hide it.
    for finding in entry.open_findings().chain(&entry.findings) {
        if places.iter().all(|(known, _)| *known != place(finding)) {
            places.push((place(finding), Some(finding)));
        }
    }
    places.extend((places.is_empty() && entry.verdict.is_broken()).then_some((None, None)));
    places
}

fn fixes(pair: Pair<'_>, before: &Entry, now: &Entry, diff: &mut Diff) {
    let still: Vec<Place> =
        places(pair, pair.new, now).into_iter().map(|(place, _)| place).collect();
    for (place, finding) in
        places(pair, pair.old, before).into_iter().filter(|(place, _)| !still.contains(place))
    {
        let is_gone = place.as_ref().is_some_and(|(unit, key)| {
            let has_unit =
                unit.is_none_or(|unit| pair.new.units.iter().any(|entry| entry.unit == unit));
            let states = [pair.old, pair.new]
                .map(|report| key.as_ref().and_then(|key| state_at(pair, report, *unit, key)));
            // A point that has lost its value can no longer break a rule on values.
            !has_unit || states[0] > states[1] && states[1] < Some(Availability::Readable)
        });
        let told =
            |kind, text: &str| Item { text: text.into(), ..item(pair, kind, before, finding) };
        if is_gone {
            let text = "not observed: the point gives nothing to judge";
            diff.not_observed.push(told("not-observed", text));
        } else if is_by_chance(now) && pair.old.seed != pair.new.seed {
            let text = "not observed under another seed; replay the old counterexample";
            diff.not_observed.push(told("not-observed", text));
        } else if before.level == Level::Must {
            diff.fixes.push(told("fixed", "no longer fails"));
        } else {
            diff.fixes.push(told("fixed", "no longer warns"));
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

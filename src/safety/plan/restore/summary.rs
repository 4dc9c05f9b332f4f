//! Says what has become of each entry, and closes those that are dealt with.

use std::collections::{BTreeMap, BTreeSet};

use super::state::{Done, Restoration, RestoreState};
use crate::safety::ledger::{Change, Doubt, Ledger, Place, ReadBack, Seen};

pub fn close_entries(ledger: &mut Ledger, mut results: BTreeMap<Place, Done>) -> Vec<Restoration> {
    ledger.doubt_ended_limits();
    let mut restorations = Vec::new();
    let mut open = BTreeSet::new();
    let mut left = Vec::new();
    let mut entries = Vec::from_iter(ledger.changes.iter().rev().chain(ledger.watched.iter()));
    entries.sort_by_key(|entry| entry.display.is_none());
    for entry in entries {
        let Change { unit, span, .. } = *entry;
        let reads_back = entry.read_back == ReadBack::Own;
        left.push((entry.place(), reads_back.then(|| entry.holds().clone())));
        let Some((state, detail)) = results.remove(&entry.place()) else { continue };
        let doubt = if state == RestoreState::LeftChanged { None } else { open_doubt(entry) };
        let (state, detail) = match doubt {
            Some(doubt) => (RestoreState::LeftChanged, explain(doubt, entry)),
            None => (state, detail),
        };
        // What is left for the sake of a value in doubt goes back with that.
        let is_beside_a_doubt =
            || ledger.around(unit, span).iter().any(|other| open_doubt(other).is_some());
        if state == RestoreState::LeftChanged
            || state == RestoreState::Yielded && is_beside_a_doubt()
        {
            // The next try has to write those again too.
            open.extend(
                entry.prelude.iter().map(|step| step.span).chain([span]).map(|span| (unit, span)),
            );
        }
        let (point, in_doubt) = (entry.point.clone(), doubt.is_some());
        restorations.push(Restoration { unit, point, span, state, detail, in_doubt });
    }
    ledger.left.extend(left);
    ledger.keep_open(|change| open.contains(&change.place()));
    restorations
}

/// The doubt that a person has to settle. There is none if the strange value is the old one, and stands.
fn open_doubt(entry: &Change) -> Option<&Doubt> {
    let is_old = |doubt: &Doubt| {
        doubt.seen == Seen::AfterOurWrite && [&doubt.value, entry.holds()] == [&entry.old; 2]
    };
    entry.doubt().filter(|doubt| !is_old(doubt))
}

/// What has become of a value in doubt, with both explanations of it.
fn explain(doubt: &Doubt, entry: &Change) -> String {
    let [value, old] = [&doubt.value, &entry.old].map(|bytes| entry.show(&bytes.0));
    match (doubt.seen, entry.theirs()) {
        (Seen::AtTheEnd, _) => format!(
            "left at {value}, and it was {old}; either another controller wrote that, or the device changed it because of another write of ours"
        ),
        (Seen::UnderOurTimer, _) => format!(
            "left at {value}, which another controller wrote while our short timer was set; that timer may end its setpoint, or may have ended it already"
        ),
        (Seen::AfterOurWrite, Some(_)) => format!(
            "left at {value}, and it was {old}; either another controller wrote that right after our write, or the device stored our write wrongly"
        ),
        (Seen::AfterOurWrite, None) => format!(
            "put back, but it read {value} right after our write; either another controller wrote that and has lost it, or the device stored our write wrongly"
        ),
    }
}

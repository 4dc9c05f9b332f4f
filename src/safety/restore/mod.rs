//! Puts back what the journal says was changed, and reads it back to be sure.

mod intent;
mod job;
mod outcomes;
mod pass;
mod state;
mod together;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use intent::Age;
pub use outcomes::Restorations;
pub use pass::Occasion;
use pass::Pass;
pub use state::{Restoration, RestoreState};

use super::guard::{GuardedLink, Purpose};
use super::journal::{Change, Doubt, ReadBack, Seen};

/// How long a run waits for a device that went away while it was changed.
pub const RESTORE_PATIENCE: Duration = Duration::from_secs(30);

/// The most passes of a restore. Each time that another controller writes in mid-restore, all is
/// worked out afresh.
const MOST_PASSES: usize = 4;

/// Entries that could not be put back stay in the journal.
pub async fn restore(link: &mut GuardedLink, occasion: Occasion) -> Vec<Restoration> {
    let writables = std::mem::take(&mut link.guard.writables);
    link.guard.purpose = Purpose::Restoring;
    // An interrupt may have cut a check short.
    link.guard.withholds_commits = false;
    let mut results = BTreeMap::new();
    let has_just_answered = !link.is_lost()
        && link.log().all().last().is_some_and(|last| last.reply.is_some() && !last.unusual);
    let reachable = if has_just_answered { Ok(()) } else { link.regain(occasion.patience).await };
    let mut pass = Pass::new(link, occasion, reachable);
    for _ in 0..MOST_PASSES {
        results = pass.run().await;
        if pass.link.guard.news.is_empty() {
            break;
        }
    }
    let guard = &mut link.guard;
    guard.purpose = Purpose::Testing;
    guard.writables = writables;
    let mut restorations = Vec::new();
    let mut open = BTreeSet::new();
    let contents = &guard.journal.contents;
    let mut entries = Vec::from_iter(contents.changes.iter().rev().chain(contents.watched.iter()));
    entries.sort_by_key(|entry| entry.display.is_none());
    for entry in entries {
        let Change { unit, span, .. } = *entry;
        let reads_back = entry.read_back == ReadBack::Own;
        guard.left.insert((unit, span), reads_back.then(|| entry.holds().clone()));
        let Some((state, detail)) = results.remove(&(unit, span)) else { continue };
        let doubt = if state == RestoreState::LeftChanged { None } else { entry.doubt() };
        let (state, detail) = match doubt {
            Some(doubt) => (RestoreState::LeftChanged, explain(doubt, entry)),
            None => (state, detail),
        };
        // What is left for the sake of a value in doubt goes back with that.
        let is_beside_a_doubt =
            || contents.around(unit, span).iter().any(|other| other.doubt().is_some());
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
    // If this cannot be saved, a later `restore` only does the same again.
    let _ = guard.journal.retain(|change| open.contains(&(change.unit, change.span)));
    restorations
}

/// What has become of a value in doubt, with both explanations of it.
fn explain(doubt: &Doubt, entry: &Change) -> String {
    let [value, old] = [&doubt.value, &entry.old].map(|bytes| entry.show(&bytes.0));
    match (doubt.seen, entry.theirs()) {
        (Seen::AtTheEnd, _) => format!(
            "left at {value}, and it was {old}; either another controller wrote that, or the device changed it because of another write of ours"
        ),
        (Seen::AfterOurWrite, Some(_)) => format!(
            "left at {value}, and it was {old}; either another controller wrote that right after our write, or the device stored our write wrongly"
        ),
        (Seen::AfterOurWrite, None) => format!(
            "put back, but it read {value} right after our write; either another controller wrote that and has lost it, or the device stored our write wrongly"
        ),
    }
}

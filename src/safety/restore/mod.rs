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
use super::journal::Change;

/// How long a run waits for a device that went away while it was changed.
pub const RESTORE_PATIENCE: Duration = Duration::from_secs(30);

/// The most passes of a restore. Each time that another controller writes in mid-restore, all is
/// worked out afresh.
const MOST_PASSES: usize = 4;

/// Entries that could not be put back stay in the journal.
pub async fn restore(link: &mut GuardedLink, occasion: Occasion) -> Vec<Restoration> {
    let writables = std::mem::take(&mut link.guard.writables);
    link.guard.purpose = Purpose::Restoring;
    // An interrupt may have cut a trial short.
    link.guard.on_trial = None;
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
        guard.left.insert((unit, span), entry.holds().clone());
        let Some((state, detail)) = results.remove(&(unit, span)) else { continue };
        if state == RestoreState::LeftChanged {
            // The next try has to write those again too.
            open.extend(
                entry.prelude.iter().map(|step| step.span).chain([span]).map(|span| (unit, span)),
            );
        }
        restorations.push(Restoration { unit, point: entry.point.clone(), span, state, detail });
    }
    // If this cannot be saved, a later `restore` only does the same again.
    let _ = guard.journal.retain(|change| open.contains(&(change.unit, change.span)));
    restorations
}

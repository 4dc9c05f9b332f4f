//! Puts back what the journal says was changed, and reads it back to be sure.

mod job;
mod state;

use std::time::Duration;

use job::{Done, Job, Trouble};
pub use state::{Restoration, State};

use super::guard::GuardedLink;
use super::journal::Change;
use crate::link::LinkError;
use crate::wire::Span;

/// How long a run waits for a device that went away while it was changed.
pub const RESTORE_PATIENCE: Duration = Duration::from_secs(30);

const ATTEMPTS: usize = 2;

/// Entries that could not be put back stay in the journal.
pub async fn restore(
    link: &mut GuardedLink,
    tolerance: Duration,
    patience: Duration,
) -> Vec<Restoration> {
    let mut changes = link.guard.journal.contents.changes.clone();
    let switches: Vec<(u8, Span)> = changes
        .iter()
        .filter_map(|change| Some((change.unit, change.opening.as_ref()?.span)))
        .collect();
    // Leased setpoints first, lest a test value get a longer valid time; switches after what they select.
    changes.reverse();
    changes.sort_by_key(|change| {
        (change.leased.is_none(), switches.contains(&(change.unit, change.span)))
    });
    let writables = std::mem::take(&mut link.guard.writables);
    let reachable = link.regain(patience).await;
    let mut restorer = Restorer { link, tolerance, patience, reachable };
    let mut results = Vec::new();
    for change in &changes {
        results.push(restorer.settle(change, false).await);
    }
    let mut restorations = Vec::new();
    for (change, mut result) in changes.iter().zip(results) {
        if change.witness.is_some() && result.0 == State::Restored {
            result = restorer.settle(change, true).await;
        }
        if result.0 != State::LeftChanged {
            // If this cannot be saved, a later `restore` only does the same again.
            let _ = restorer.link.guard.journal.forget(change.unit, change.span);
        }
        let Change { unit, point, span, .. } = change.clone();
        let (state, detail) = result;
        restorations.push(Restoration { unit, point, span, state, detail });
    }
    link.guard.writables = writables;
    restorations
}

struct Restorer<'a> {
    link: &'a mut GuardedLink,
    tolerance: Duration,
    patience: Duration,
    reachable: Result<(), LinkError>,
}

impl Restorer<'_> {
    /// `witnessing`: all is written, and what remains is to look at the change's witness.
    async fn settle(&mut self, change: &Change, witnessing: bool) -> Done {
        let others = change
            .opening
            .iter()
            .map(|opening| opening.span)
            .chain(change.prelude.iter().map(|step| step.span));
        let others = others.filter_map(|span| self.link.guard.journal.change(change.unit, span));
        self.link.guard.writables = others.chain([change]).map(Change::writable).collect();
        let mut why = String::new();
        for attempt in 0..ATTEMPTS {
            if let Err(error) = &self.reachable {
                return left_changed(change, &error.to_string());
            }
            let mut job = Job { link: self.link, change, tolerance: self.tolerance };
            match if witnessing { job.ask_witness().await } else { job.put_back(attempt > 0).await }
            {
                Ok(done) => return done,
                Err(Trouble::Device(trouble)) => why = trouble,
                Err(Trouble::Link(error)) => {
                    why = error.to_string();
                    self.reachable = self.link.regain(self.patience).await;
                }
            }
        }
        left_changed(change, &why)
    }
}

fn left_changed(change: &Change, why: &str) -> Done {
    let wanted = change.put_back.last().unwrap_or(&change.old);
    (State::LeftChanged, format!("should be {}, but {why}", change.show(&wanted.0)))
}

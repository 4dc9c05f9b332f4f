//! How entries leave the ledger, and how the journal of an ended run becomes a ledger again.

use std::collections::BTreeSet;

use super::Ledger;
use super::change::Change;
use super::watch::Watch;
use crate::error::Mistake;

impl Ledger {
    /// Makes a ledger that was read from a journal fit for a restore.
    pub fn reopened(mut self) -> Result<Self, Mistake> {
        let fits = |change: &Change| {
            let watched =
                change.watch.iter().flat_map(|watch| watch.theirs.iter().chain([&watch.holds]));
            let instead = change.runs_out.iter().map(|end| &end.instead);
            let mut values = change.put_back.iter().chain(watched).chain(instead);
            !change.put_back.is_empty()
                && values.all(|bytes| bytes.0.len() == change.span.byte_count())
        };
        if let Some(Change { point, span, .. }) = self.entries().find(|change| !fits(change)) {
            return Err(format!("`put_back` of {point} does not fit {span}").into());
        }
        // The first release kept no watch, but all that it had written.
        for change in self.changes.iter_mut() {
            if change.watch.is_none() && change.display.is_none() {
                let expected = change.written.clone();
                change.watch =
                    Some(Watch { expected, has_read_back: true, ..Watch::of(&change.old.0) });
            }
        }
        Ok(Self { is_reopened: true, ..self })
    }

    /// Keeps the entries that are not yet dealt with, and what they need.
    pub(in crate::safety) fn keep_open(&mut self, is_open: impl Fn(&Change) -> bool) {
        let (open, closed): (Vec<_>, Vec<_>) = self.changes.take().into_iter().partition(is_open);
        self.changes.extend(open);
        self.watched.extend(closed.into_iter().map(|done| Change { written: Vec::new(), ..done }));
        let around = self.changes.iter().flat_map(|change| self.around(change.unit, change.span));
        let needed = BTreeSet::from_iter(around.map(Change::place));
        self.watched.retain(|entry| needed.contains(&entry.place()));
        self.has_unsaved = true;
    }

    /// Takes each value in doubt for a fault of the device, so that a restore replaces it.
    pub fn settle_doubts(&mut self) {
        for watch in self.entries_mut().filter_map(|entry| entry.watch.as_mut()) {
            if watch.doubt.take().is_some() {
                watch.theirs = None;
            }
        }
    }

    /// Closes every entry without a write. They stay in the journal, for the record.
    pub fn abandon(&mut self) {
        self.abandoned.extend(self.changes.take());
        self.watched.take();
        self.has_unsaved = true;
    }
}

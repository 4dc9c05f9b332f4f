//! What was changed and what it held before, on disk ahead of each write.

mod access;
mod change;
mod contents;
mod file;
mod finding;
mod lock;
mod role;
mod state;
mod watch;

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use itertools::Itertools;

pub use access::{Access, Lock};
pub use change::{Change, Displayed, Opening, ReadBack, RunsOut, Step, Witness};
pub use contents::Contents;
pub use finding::{Trace, traces_in};
pub use role::{Role, SwitchAt};
use state::TargetState;
pub use watch::{Doubt, Mismatch, Seen, Suspicion, Watch};

use crate::error::Error;
use crate::files;
use crate::link::Target;
use crate::wire::Span;

pub struct Journal {
    pub contents: Contents,
    /// The folders that it is saved in. The state folder comes before the copy in the output folder.
    folders: Vec<PathBuf>,
    /// The targets that it keeps every other regcheck from writing to.
    claimed: Vec<TargetState>,
    locks: Vec<File>,
}

impl Journal {
    pub const FILE_NAME: &str = file::FILE_NAME;

    /// A journal with no file, for runs that cannot leave a real device changed.
    pub fn in_memory() -> Self {
        Self::of(Contents::default())
    }

    fn of(contents: Contents) -> Self {
        Self { contents, folders: Vec::new(), claimed: Vec::new(), locks: Vec::new() }
    }

    /// Refuses while the output folder or the `written` target has a journal that is not closed.
    pub fn create(
        output: &Path,
        contents: Contents,
        written: Option<&Target>,
    ) -> Result<Self, Error> {
        let mut journal = Self::of(Contents { format: files::FORMAT, ..contents });
        journal.locks.push(lock::folder(output)?);
        finding::require_folder_closed(output)?;
        let state = written.map(TargetState::of).transpose()?.flatten();
        if let Some(state) = &state {
            journal.hold(state, &journal.contents.target.clone())?;
            finding::require_target_closed(state)?;
            journal.folders.push(state.folder());
        }
        journal.folders.push(output.into());
        journal.save()?;
        state.map_or(Ok(()), |state| state.note_run(output, &journal.contents.target))?;
        Ok(journal)
    }

    /// Opens the journal in one folder, whatever other folders hold.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let locks = vec![lock::folder(folder)?];
        Ok(Self { folders: vec![folder.into()], locks, ..Self::of(file::read(folder)?) })
    }

    /// Goes by the original in the state folder, if that is of the same run. A copy may be older.
    pub fn with_original(mut self) -> Result<Self, Error> {
        let target = self.contents.target.parse::<Target>().ok();
        let state = target.and_then(|target| TargetState::of(&target).ok()?);
        let Some(state) = state.filter(|state| file::is_of_run(&state.folder(), &self.contents))
        else {
            return Ok(self);
        };
        self.hold(&state, &self.contents.target.clone())?;
        self.contents = file::read(&state.folder())?;
        let output = state.last_run()?.map(|run| run.folder);
        let copy = output.filter(|output| file::is_of_run(output, &self.contents));
        let all = [state.folder()].into_iter().chain(copy).chain(self.folders);
        self.folders = all.unique_by(|folder| state::resolved(folder)).collect();
        Ok(self)
    }

    /// Keeps every other regcheck from writing to the target while this journal is open.
    pub fn claim(&mut self, target: &Target) -> Result<(), Error> {
        TargetState::of(target)?.map_or(Ok(()), |state| self.hold(&state, &target.to_string()))
    }

    fn hold(&mut self, state: &TargetState, target: &str) -> Result<(), Error> {
        if !self.claimed.contains(state) {
            self.locks.push(state.lock(target)?);
            self.claimed.push(state.clone());
        }
        Ok(())
    }

    /// When the run saved it last. A copy that was moved has a later time, so the earliest counts.
    pub fn last_saved(&self) -> Option<SystemTime> {
        let files = self.folders.iter().map(|folder| folder.join(Self::FILE_NAME));
        files.filter_map(|file| file.metadata().ok()?.modified().ok()).min()
    }

    pub fn is_on_disk(&self) -> bool {
        !self.folders.is_empty()
    }

    pub fn change(&self, unit: u8, span: Span) -> Option<&Change> {
        self.contents.changes.at(unit, span)
    }

    /// Adds or replaces an entry. It counts only once it is on disk.
    pub fn record(&mut self, mut change: Change) -> Result<(), Error> {
        if self.change(change.unit, change.span) == Some(&change) {
            return Ok(());
        }
        // Only a file can fail to be saved.
        let before = self.is_on_disk().then(|| self.contents.clone());
        let Contents { changes, watched, .. } = &mut self.contents;
        if let Some(Change { watch, role, scale_at, .. }) = watched.remove(change.unit, change.span)
        {
            change = Change { watch, role, scale_at, ..change };
        }
        changes.put(change);
        self.save().inspect_err(|_| self.contents = before.unwrap_or_default())
    }

    /// Keeps the entries that are not yet dealt with, and what they need.
    pub fn retain(&mut self, is_open: impl Fn(&Change) -> bool) -> Result<(), Error> {
        let Contents { changes, watched, .. } = &mut self.contents;
        let (open, closed): (Vec<_>, Vec<_>) = changes.take().into_iter().partition(is_open);
        changes.extend(open);
        watched.extend(closed.into_iter().map(|done| Change { written: Vec::new(), ..done }));
        let all = &self.contents;
        let around = all.changes.iter().flat_map(|change| all.around(change.unit, change.span));
        let needed = BTreeSet::from_iter(around.map(|entry| (entry.unit, entry.span)));
        self.contents.watched.retain(|entry| needed.contains(&(entry.unit, entry.span)));
        self.save()
    }

    /// Takes each value in doubt for a fault of the device, so that a restore replaces it.
    pub fn settle_doubts(&mut self) {
        for watch in self.contents.entries_mut().filter_map(|entry| entry.watch.as_mut()) {
            if watch.doubt.take().is_some() {
                watch.theirs = None;
            }
        }
    }

    /// Closes the journal without a write. The entries stay in the file, for the record.
    pub fn abandon(&mut self) -> Result<(), Error> {
        let Contents { changes, watched, abandoned, .. } = &mut self.contents;
        abandoned.extend(changes.take());
        watched.take();
        self.save()
    }

    pub fn save(&self) -> Result<(), Error> {
        let mut files = self.folders.iter().map(|folder| folder.join(Self::FILE_NAME));
        files.try_for_each(|file| files::write_json(&file, &self.contents))
    }
}

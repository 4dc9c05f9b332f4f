//! What was changed and what it held before, on disk ahead of each write.

mod access;
mod change;
mod contents;
mod lock;
mod role;
mod watch;

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub use access::Lock;
pub use change::{Change, Displayed, Opening, ReadBack, RunsOut, Step, Witness};
pub use contents::{Contents, Mark};
use lock::TargetLock;
pub use role::{Role, SwitchAt};
pub use watch::{Doubt, Watch};

use crate::error::Error;
use crate::files;
use crate::link::Target;
use crate::wire::Span;

pub struct Journal {
    pub contents: Contents,
    /// The file, and the lock that keeps a second regcheck off it.
    file: Option<(PathBuf, File)>,
    _target: Option<TargetLock>,
}

impl Journal {
    pub const FILE_NAME: &str = "journal.json";

    /// A journal with no file, for runs that cannot leave a real device changed.
    pub fn in_memory() -> Self {
        Self { contents: Contents::default(), file: None, _target: None }
    }

    /// Refuses while the folder or the `written` target has a journal that still holds changes.
    pub fn create(
        folder: &Path,
        contents: Contents,
        written: Option<&Target>,
    ) -> Result<Self, Error> {
        let file = lock::folder(folder, Self::FILE_NAME)?;
        require_closed(folder, None)?;
        let target = written.map(TargetLock::take).transpose()?.flatten();
        if let Some(target) = &target {
            if let Some(last) = target.last_journal()? {
                require_closed(&last.folder, Some(&last.target))?;
            }
            target.note_journal(folder, &contents.target)?;
        }
        let contents = Contents { format: files::FORMAT, ..contents };
        let journal = Self { contents, file: Some(file), _target: target };
        journal.save().map(|()| journal)
    }

    pub fn open(folder: &Path) -> Result<Self, Error> {
        let file = lock::folder(folder, Self::FILE_NAME)?;
        Ok(Self { contents: read(&file.0)?, file: Some(file), _target: None })
    }

    /// Keeps every other regcheck from writing to the target while this journal is open.
    pub fn claim(&mut self, target: &Target) -> Result<(), Error> {
        self._target = TargetLock::take(target)?;
        Ok(())
    }

    pub fn last_saved(&self) -> Option<SystemTime> {
        self.file.as_ref()?.0.metadata().ok()?.modified().ok()
    }

    pub fn is_on_disk(&self) -> bool {
        self.file.is_some()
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
        let before = self.file.is_some().then(|| self.contents.clone());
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

    /// Closes the journal without a write. The entries stay in the file, for the record.
    pub fn abandon(&mut self) -> Result<(), Error> {
        let Contents { changes, watched, abandoned, .. } = &mut self.contents;
        abandoned.extend(changes.take());
        watched.take();
        self.save()
    }

    pub fn save(&self) -> Result<(), Error> {
        self.file.as_ref().map_or(Ok(()), |(path, _)| files::write_json(path, &self.contents))
    }
}

/// Refuses a folder whose journal is still open. With `target`, a journal that has since been used
/// for another one does not count.
fn require_closed(folder: &Path, target: Option<&str>) -> Result<(), Error> {
    let path = folder.join(Journal::FILE_NAME);
    let contents = path.exists().then(|| read(&path)).transpose()?;
    let is_open = |contents: Contents| {
        !contents.changes.is_empty() && target.is_none_or(|target| target == contents.target)
    };
    if !contents.is_some_and(is_open) {
        return Ok(());
    }
    let folder = folder.to_string_lossy();
    let quoted = crate::platform::quoted(&folder);
    Err(Error::usage(format!(
        "an earlier run left changes in {folder}; run `regcheck restore {quoted}` first"
    )))
}

fn read(path: &Path) -> Result<Contents, Error> {
    let mut contents: Contents = files::read_json(path, "journal")?;
    let fits = |change: &Change| {
        let watched =
            change.watch.iter().flat_map(|watch| watch.theirs.iter().chain([&watch.holds]));
        let instead = change.runs_out.iter().map(|end| &end.instead);
        let mut values = change.put_back.iter().chain(watched).chain(instead);
        !change.put_back.is_empty() && values.all(|bytes| bytes.0.len() == change.span.byte_count())
    };
    if let Some(change) = contents.entries().find(|change| !fits(change)) {
        return Err(Error::usage(format!(
            "{}: `put_back` of {} does not fit {}",
            path.display(),
            change.point,
            change.span
        )));
    }
    // The first release kept no watch, but all that it had written.
    for change in contents.changes.iter_mut() {
        if change.watch.is_none() && change.display.is_none() {
            let expected = change.written.clone();
            change.watch =
                Some(Watch { expected, has_read_back: true, ..Watch::of(&change.old.0) });
        }
    }
    Ok(contents)
}

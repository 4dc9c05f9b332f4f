//! Finds the journals that earlier runs have left: in output folders, and in the state folder.

use std::fs;
use std::path::{Path, PathBuf};

use super::file;
use super::state::{LastRun, TargetState};
use crate::error::Error;
use crate::platform::quoted;

/// What a run that wrote to a device has left.
pub enum Trace {
    /// A folder with its journal.
    Journal(PathBuf),
    /// Only the note that it ran. Nothing says that it put the device back.
    Lost(LostJournal),
}

pub struct LostJournal {
    state: TargetState,
    run: LastRun,
}

impl LostJournal {
    /// The error that keeps a run from writing, with the way out.
    pub fn to_error(&self) -> Error {
        Error::usage(format!(
            "the journal of the last run on {} is missing, so that run may have left changes; check the device, and then run `regcheck restore {} --abandon`",
            self.run.target,
            quoted(&self.run.folder.to_string_lossy())
        ))
    }

    /// Lets runs write to the target again, and returns the target.
    pub fn abandon(self) -> Result<String, Error> {
        self.state.forget(&self.run.target).map(|()| self.run.target)
    }
}

/// The traces of the run that had this output folder, or of each run of a fleet that had it.
pub fn traces_in(folder: &Path) -> Vec<Trace> {
    let mut folders = vec![folder.to_owned()];
    if !file::exists(folder) {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        folders = entries.map(|entry| entry.path()).filter(|inner| file::exists(inner)).collect();
        folders.sort();
    }
    let mut traces = Vec::from_iter(folders.into_iter().map(Trace::Journal));
    // With no state folder, the copies are all that there is.
    for (state, run) in TargetState::with_output_in(folder).unwrap_or_default() {
        let output = run.folder.clone();
        match trace_of(state, run) {
            Trace::Journal(found) if found == output => {}
            other => traces.push(other),
        }
    }
    traces
}

/// Where a target's last journal is. The output folder is named while it has its copy, since the
/// user knows that one.
fn trace_of(state: TargetState, run: LastRun) -> Trace {
    let original = state.folder();
    if run.has_journal_here && file::exists(&original) {
        let has_copy =
            file::read_heading(&original).is_ok_and(|it| file::is_of_run(&run.folder, &it));
        Trace::Journal(if has_copy { run.folder } else { original })
    } else if file::exists(&run.folder) {
        Trace::Journal(run.folder)
    } else {
        Trace::Lost(LostJournal { state, run })
    }
}

/// Refuses a target whose last journal is still open, or is missing.
pub fn require_target_closed(state: &TargetState) -> Result<(), Error> {
    let Some(run) = state.last_run()? else { return Ok(()) };
    let has_original = run.has_journal_here && file::exists(&state.folder());
    let target = run.target.clone();
    match trace_of(state.clone(), run) {
        Trace::Lost(lost) => Err(lost.to_error()),
        Trace::Journal(named) => {
            let folder = if has_original { state.folder() } else { named.clone() };
            // An output folder may since have been used for another target.
            if file::read_ledger(&folder)?.changes().is_empty()
                || file::read_heading(&folder)?.target != target
            {
                Ok(())
            } else {
                Err(still_open(&named))
            }
        }
    }
}

/// Refuses an output folder whose journal is still open, since a new run would replace that.
pub fn require_folder_closed(folder: &Path) -> Result<(), Error> {
    if !file::exists(folder) || file::read_ledger(folder)?.changes().is_empty() {
        Ok(())
    } else {
        Err(still_open(folder))
    }
}

fn still_open(folder: &Path) -> Error {
    let folder = folder.to_string_lossy();
    Error::usage(format!(
        "an earlier run left changes in {folder}; run `regcheck restore {}` first",
        quoted(&folder)
    ))
}

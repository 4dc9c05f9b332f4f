//! The state folder. For each target it has a lock, the journal of the last run, and an index.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::{env, path};

use serde::{Deserialize, Serialize};

use super::lock;
use crate::error::Error;
use crate::link::Target;
use crate::{files, platform};

const STATE_VARIABLE: &str = "REGCHECK_STATE";

/// The place of one target in the state folder.
#[derive(Clone, PartialEq)]
pub struct TargetState {
    index: PathBuf,
}

/// What the index says. A run writes only once the journal before it is closed, so only the last
/// can be open.
#[derive(Serialize, Deserialize)]
pub struct LastRun {
    format: u32,
    pub target: String,
    /// Its output folder.
    pub folder: PathBuf,
    /// Whether its journal is in the state folder. Earlier releases had it in the output folder alone.
    #[serde(default)]
    pub has_journal_here: bool,
}

impl TargetState {
    /// `None` for a target that regcheck plays itself.
    pub fn of(target: &Target) -> Result<Option<Self>, Error> {
        let Some(resource) = target.resource() else { return Ok(None) };
        let name = resource.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
        let index = state_folder()?.join(platform::file_name(name)).with_added_extension("json");
        Ok(Some(Self { index }))
    }

    /// The targets whose last run had this output folder, or one directly in it.
    pub fn with_output_in(folder: &Path) -> Result<Vec<(Self, LastRun)>, Error> {
        let folder = resolved(folder);
        let entries = fs::read_dir(state_folder()?).into_iter().flatten().flatten();
        let indexes = entries.map(|entry| entry.path());
        let states = indexes.filter(|path| path.extension().is_some_and(|ending| ending == "json"));
        let with_run = |index| {
            let state = Self { index };
            let run = state.last_run().ok()??;
            let output = resolved(&run.folder);
            (output == folder || output.parent() == Some(&folder)).then_some((state, run))
        };
        Ok(states.filter_map(with_run).collect())
    }

    /// Keeps every other regcheck from writing to the target, for as long as the file is open.
    pub fn lock(&self, target: &str) -> Result<File, Error> {
        lock::try_lock(&self.index.with_extension("lock"))?.ok_or_else(|| {
            Error::usage(format!(
                "another regcheck is writing to {target}; wait until it has ended"
            ))
        })
    }

    /// The folder of the target's journal. `restore` takes it like an output folder.
    pub fn folder(&self) -> PathBuf {
        self.index.with_extension("journal")
    }

    pub fn last_run(&self) -> Result<Option<LastRun>, Error> {
        self.index.exists().then(|| files::read_json(&self.index, "index of journals")).transpose()
    }

    pub fn note_run(&self, folder: &Path, target: &str) -> Result<(), Error> {
        let folder = path::absolute(folder)
            .map_err(|error| Error::cannot(format!("find {}", folder.display()), error))?;
        let run = LastRun {
            format: files::FORMAT,
            target: target.into(),
            folder,
            has_journal_here: true,
        };
        files::write_json(&self.index, &run)
    }

    /// Gives up on the last run, whose journal is lost.
    pub fn forget(&self, target: &str) -> Result<(), Error> {
        let _lock = self.lock(target)?;
        fs::remove_file(&self.index)
            .map_err(|error| Error::cannot(format!("remove {}", self.index.display()), error))
    }
}

/// The one path of a folder, though the folder may be gone.
pub fn resolved(folder: &Path) -> PathBuf {
    let folder = path::absolute(folder).unwrap_or(folder.into());
    fs::canonicalize(&folder).unwrap_or_else(|_| match folder.parent().zip(folder.file_name()) {
        Some((parent, name)) => resolved(parent).join(name),
        None => folder.clone(),
    })
}

fn state_folder() -> Result<PathBuf, Error> {
    if let Some(named) = env::var_os(STATE_VARIABLE).filter(|named| !named.is_empty()) {
        return Ok(named.into());
    }
    // A container may have no home, or one that is read-only.
    let places = [dirs::state_dir(), dirs::data_local_dir(), Some(env::temp_dir())];
    let mut folders = places.into_iter().flatten().map(|place| place.join("regcheck"));
    folders.find(|folder| lock::create(&folder.join("writable")).is_ok()).ok_or_else(|| {
        Error::usage(format!("there is no folder for journals; name one in {STATE_VARIABLE}"))
    })
}

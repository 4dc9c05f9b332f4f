//! One writer to a target at a time, and where the last one kept its journal.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::{env, io, path};

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::files;
use crate::link::Target;

const STATE_VARIABLE: &str = "REGCHECK_STATE";

/// The system lets go of it when the process ends, however that happens.
pub struct TargetLock {
    index: PathBuf,
    _file: File,
}

/// A run writes only once the journal before it is closed, so only the last can be open.
#[derive(Serialize, Deserialize)]
pub struct LastJournal {
    format: u32,
    pub target: String,
    pub folder: PathBuf,
}

impl TargetLock {
    /// Takes the lock on a target. `None` for one that regcheck plays itself.
    pub fn take(target: &Target) -> Result<Option<Self>, Error> {
        let Some(resource) = target.resource() else { return Ok(None) };
        let name = resource.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
        let index = state_folder()?.join(name).with_added_extension("json");
        let file = try_lock(&index.with_extension("lock"))?.ok_or_else(|| {
            Error::usage(format!(
                "another regcheck is writing to {target}; wait until it has ended"
            ))
        })?;
        Ok(Some(Self { index, _file: file }))
    }

    pub fn last_journal(&self) -> Result<Option<LastJournal>, Error> {
        self.index.exists().then(|| files::read_json(&self.index, "index of journals")).transpose()
    }

    pub fn note_journal(&self, folder: &Path, target: &str) -> Result<(), Error> {
        let folder = path::absolute(folder)
            .map_err(|error| Error::cannot(format!("find {}", folder.display()), error))?;
        let last = LastJournal { format: files::FORMAT, target: target.into(), folder };
        files::write_json(&self.index, &last)
    }
}

/// Locks a folder. Returns the path of the file in it, and the lock on that.
pub fn folder(folder: &Path, file_name: &str) -> Result<(PathBuf, File), Error> {
    let path = folder.join(file_name);
    let lock = try_lock(&path.with_extension("lock"))?.ok_or_else(|| {
        Error::usage(format!("another regcheck is still using {}", folder.display()))
    })?;
    Ok((path, lock))
}

fn state_folder() -> Result<PathBuf, Error> {
    if let Some(named) = env::var_os(STATE_VARIABLE).filter(|named| !named.is_empty()) {
        return Ok(named.into());
    }
    // A container may have no home, or one that is read-only.
    let places = [dirs::state_dir(), dirs::data_local_dir(), Some(env::temp_dir())];
    let mut folders = places.into_iter().flatten().map(|place| place.join("regcheck"));
    folders.find(|folder| create(&folder.join("writable")).is_ok()).ok_or_else(|| {
        Error::usage(format!("there is no folder for locks; name one in {STATE_VARIABLE}"))
    })
}

/// Takes the lock on a file. `None` if another process holds it.
fn try_lock(path: &Path) -> Result<Option<File>, Error> {
    let folder = path.parent().unwrap_or(path).display();
    let file = create(path).map_err(|error| Error::cannot(format!("write to {folder}"), error))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        // Some network file systems have no locks.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

fn create(path: &Path) -> io::Result<File> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    File::create(path)
}

//! Locks on files. The system lets go of one when the process ends, however that happens.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use crate::error::Error;

/// Takes the lock that keeps a second regcheck off a folder's journal.
pub fn folder(folder: &Path) -> Result<File, Error> {
    try_lock(&folder.join("journal.lock"))?.ok_or_else(|| {
        Error::usage(format!("another regcheck is still using {}", folder.display()))
    })
}

/// Takes the lock on a file. `None` if another process holds it.
pub fn try_lock(path: &Path) -> Result<Option<File>, Error> {
    let folder = path.parent().unwrap_or(path).display();
    let file = create(path).map_err(|error| Error::cannot(format!("write to {folder}"), error))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        // Some network file systems have no locks.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

pub fn create(path: &Path) -> io::Result<File> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    File::create(path)
}

//! The folder that a run's files go to.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use crate::error::Error;
use crate::report::{complain, new_folder};

const PARENT: &str = "regcheck-out";

/// The output folder. It is made and tried before the device is touched, so that no run ends with
/// nowhere to report.
pub fn prepare(named: Option<PathBuf>) -> Result<PathBuf, Error> {
    let cannot = |folder: &Path, error| {
        Error::cannot(format!("write to {} (--out)", folder.display()), error)
    };
    match named {
        Some(folder) => {
            try_writing(&folder).map_err(|error| cannot(&folder, error)).map(|()| folder)
        }
        None => new_folder(Path::new(PARENT), SystemTime::now())
            .map_err(|error| cannot(Path::new(PARENT), error)),
    }
}

fn try_writing(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let trial = folder.join(format!(".{}.tmp", std::process::id()));
    fs::write(&trial, "")?;
    fs::remove_file(trial)
}

pub fn mention_earlier(folder: Option<PathBuf>) {
    if let Some(folder) = folder {
        complain(format!("The earlier report is now in {}.", folder.display()));
    }
}

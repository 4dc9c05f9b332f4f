//! The folder that a run's files go to.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use crate::error::Error;

const PARENT: &str = "regcheck-out";

/// Made and tried before the device is touched, so that no run ends with nowhere to report.
pub fn prepare(named: Option<PathBuf>) -> Result<PathBuf, Error> {
    let cannot = |folder: &Path, error| {
        Error::cannot(format!("write to {} (--out)", folder.display()), error)
    };
    match named {
        Some(folder) => {
            try_writing(&folder).map_err(|error| cannot(&folder, error)).map(|()| folder)
        }
        None => new_folder().map_err(|error| cannot(Path::new(PARENT), error)),
    }
}

fn try_writing(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let trial = folder.join(format!(".{}.tmp", std::process::id()));
    fs::write(&trial, "")?;
    fs::remove_file(trial)
}

fn new_folder() -> io::Result<PathBuf> {
    fs::create_dir_all(PARENT)?;
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(':', "-");
    let mut folder = Path::new(PARENT).join(&now);
    for number in 2.. {
        match fs::create_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                folder.set_file_name(format!("{now}-{number}"));
            }
            created => return created.map(|()| folder),
        }
    }
    Err(ErrorKind::AlreadyExists.into())
}

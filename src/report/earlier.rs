//! Keeps the results that an earlier command left in a folder.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use crate::error::Error;

pub const FOLDER: &str = "earlier";
/// The files of which one comes with all results. A folder without them holds none.
const SUMMARIES: [&str; 5] =
    ["report.json", "fleet.json", "audit.json", "report.html", "index.html"];
const OTHERS: [&str; 6] = [
    "junit.xml",
    "curtailments.csv",
    "summary.md",
    "traffic.pcapng",
    "counterexamples",
    "responses",
];

/// Moves them to a folder of their own, which is named for when they were written, and returns that.
pub fn set_aside(folder: &Path) -> Result<Option<PathBuf>, Error> {
    let Some(summary) = SUMMARIES.iter().map(|name| folder.join(name)).find(|path| path.is_file())
    else {
        return Ok(None);
    };
    let written = summary.metadata().and_then(|file| file.modified()).unwrap_or(SystemTime::now());
    let moved = || {
        let aside = new_folder(&folder.join(FOLDER), written)?;
        // The summaries go last, so that a move which fails midway is taken up again.
        for name in
            OTHERS.iter().chain(SUMMARIES.iter().rev()).filter(|name| folder.join(name).exists())
        {
            fs::rename(folder.join(name), aside.join(name))?;
        }
        Ok(Some(aside))
    };
    moved().map_err(|error: io::Error| {
        Error::cannot(format!("move the earlier report in {} aside", folder.display()), error)
    })
}

/// Makes a folder that no other process has, named for the time.
pub fn new_folder(parent: &Path, time: SystemTime) -> io::Result<PathBuf> {
    fs::create_dir_all(parent)?;
    let time = time.clamp(SystemTime::UNIX_EPOCH, SystemTime::now().max(SystemTime::UNIX_EPOCH));
    let name = humantime::format_rfc3339_seconds(time).to_string().replace(':', "-");
    let mut folder = parent.join(&name);
    for number in 2.. {
        match fs::create_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                folder.set_file_name(format!("{name}-{number}"));
            }
            created => return created.map(|()| folder),
        }
    }
    Err(io::ErrorKind::AlreadyExists.into())
}

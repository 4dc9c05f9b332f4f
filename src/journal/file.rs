//! The file of a journal.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::files;
use crate::safety::Ledger;

pub const FILE_NAME: &str = "journal.json";

/// Which run a journal belongs to, and how that run reached its device.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Heading {
    pub format: u32,
    pub target: String,
    /// When the run began, as in RFC 3339.
    #[serde(default)]
    pub started: Option<String>,
    pub time_scale: f64,
    pub timeout_seconds: f64,
    pub delay_seconds: f64,
    pub tolerance_seconds: f64,
}

#[derive(Serialize)]
struct Whole<'a> {
    #[serde(flatten)]
    heading: &'a Heading,
    #[serde(flatten)]
    ledger: &'a Ledger,
}

pub fn exists(folder: &Path) -> bool {
    folder.join(FILE_NAME).exists()
}

/// Whether the folder has a journal of the same run.
pub fn is_of_run(folder: &Path, run: &Heading) -> bool {
    run.started.is_some()
        && read_heading(folder).is_ok_and(|it| it.started == run.started && it.target == run.target)
        && read_ledger(folder).is_ok()
}

pub fn read_heading(folder: &Path) -> Result<Heading, Error> {
    files::read_json(&folder.join(FILE_NAME), "journal")
}

pub fn read_ledger(folder: &Path) -> Result<Ledger, Error> {
    let path = folder.join(FILE_NAME);
    let ledger: Ledger = files::read_json(&path, "journal")?;
    ledger.reopened().map_err(|mistake| Error::usage(format!("{}: {mistake}", path.display())))
}

pub fn write(folder: &Path, heading: &Heading, ledger: &Ledger) -> Result<(), Error> {
    files::write_json(&folder.join(FILE_NAME), &Whole { heading, ledger })
}

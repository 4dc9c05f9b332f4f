//! The file of a journal.

use std::path::Path;

use super::change::Change;
use super::contents::Contents;
use super::watch::Watch;
use crate::error::Error;
use crate::files;

pub const FILE_NAME: &str = "journal.json";

pub fn exists(folder: &Path) -> bool {
    folder.join(FILE_NAME).exists()
}

/// Whether the folder has a journal of the same run.
pub fn is_of_run(folder: &Path, run: &Contents) -> bool {
    run.started.is_some()
        && read(folder).is_ok_and(|it| it.started == run.started && it.target == run.target)
}

/// Reads the journal in a folder.
pub fn read(folder: &Path) -> Result<Contents, Error> {
    let path = folder.join(FILE_NAME);
    let mut contents: Contents = files::read_json(&path, "journal")?;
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

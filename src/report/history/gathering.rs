//! Finds the reports below some folders, and sorts them by device.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::night::{Night, Reader};
use crate::error::Error;
use crate::report::stored::FILE_NAME;
use crate::run::Workers;

/// The most reports that are read at once. Each takes as much memory as it is large.
const MOST_READERS: usize = 4;

/// Each report once. A link to a folder is not followed, since it may lead in a circle.
fn reports_below(folders: &[PathBuf], unreadable: &mut Vec<String>) -> Result<Vec<PathBuf>, Error> {
    let cannot = |folder: &Path, why| Error::cannot(format!("read {}", folder.display()), why);
    let real =
        folders.iter().map(|folder| folder.canonicalize().map_err(|why| cannot(folder, why)));
    let (mut waiting, mut reports) = (real.collect::<Result<Vec<_>, _>>()?, BTreeSet::new());
    reports.extend(waiting.extract_if(.., |path| path.is_file()));
    while let Some(folder) = waiting.pop() {
        let entries =
            folder.read_dir().map_err(|why| unreadable.push(cannot(&folder, why).to_string()));
        for entry in entries.into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                waiting.push(entry.path());
            } else if entry.file_name() == FILE_NAME && entry.path().is_file() {
                reports.insert(entry.path());
            }
        }
    }
    Ok(reports.into_iter().collect())
}

/// The nights of each device by its name, the oldest first. `unreadable` gets what was passed over.
pub fn gather(
    folders: &[PathBuf],
    unreadable: &mut Vec<String>,
) -> Result<BTreeMap<String, Vec<Night>>, Error> {
    let files = reports_below(folders, unreadable)?;
    let jobs = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let share = files.len().div_ceil(jobs.get().min(MOST_READERS)).max(1);
    let read = |files: &[PathBuf]| {
        let mut reader = Reader::default();
        Vec::from_iter(files.iter().map(|file| reader.read(file).map_err(|why| why.to_string())))
    };
    let all =
        Workers::share_out(files.chunks(share).map(|files| vec![files]).collect(), jobs, read)?;
    let (mut nights, damaged): (Vec<Night>, Vec<String>) =
        all.into_iter().flatten().partition_result();
    unreadable.extend(damaged.into_iter().sorted());
    nights.sort_by_cached_key(|night| (night.started.clone(), !night.is_earlier, night.resumed));
    let mut devices = BTreeMap::<String, Vec<Night>>::new();
    for (name, night) in names_of(&nights).into_iter().zip(nights) {
        let nights = devices.entry(name).or_default();
        // A resumed run has all that its first part had.
        nights.retain(|first| {
            night.resumed <= first.resumed
                || (&first.started, first.seed) != (&night.started, night.seed)
        });
        nights.push(night);
    }
    Ok(devices)
}

/// The name of each night's device. The reports of one folder are of one device even if its address has
/// changed, unless their serial numbers differ.
fn names_of(nights: &[Night]) -> Vec<String> {
    let mut homes = BTreeMap::<_, (&str, BTreeSet<&str>)>::new();
    for night in nights {
        let (label, serials) = homes.entry((&night.home, &night.profile)).or_default();
        *label = &night.label;
        serials.extend(night.serial.as_deref());
    }
    let name = |night: &Night| {
        let (latest, serials) = &homes[&(&night.home, &night.profile)];
        night.member.clone().unwrap_or(if serials.len() > 1 {
            night.label.clone()
        } else {
            (*latest).into()
        })
    };
    nights.iter().map(name).collect()
}

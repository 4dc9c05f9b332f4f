//! What was changed and what it held before, on disk ahead of each write.
//!
//! An entry holds all that putting it back takes, so `restore` needs no profile.

use std::fs;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::writable::Writable;
use crate::codec::{Format, quantity};
use crate::error::Error;
use crate::files;
use crate::profile::{Range, Tier};
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub unit: u8,
    pub point: String,
    pub span: Span,
    pub tier: Tier,
    /// Absent for registers of unknown type.
    pub format: Option<Format>,
    pub measure: String,
    pub bound: Option<(Option<f64>, Option<f64>)>,
    /// What the addresses read before the first write.
    pub old: Bytes,
    /// What to write back. Later entries stand in if the device will not take the first.
    pub put_back: Vec<Bytes>,
    /// There was no old value to go back to, so `put_back` is a neutral one.
    pub released: bool,
    pub leased: Option<Leased>,
    /// Every value that we have sent.
    pub written: Vec<Bytes>,
    /// It has to be written even if it reads as it did, to be in effect again.
    pub rewrite: bool,
    pub read_back: ReadBack,
    /// Other journalled addresses, to be written just before `put_back`.
    pub prelude: Vec<Step>,
    pub opening: Option<Opening>,
    pub witness: Option<Witness>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub span: Span,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReadBack {
    Own,
    /// A write-only output, which an input shows, and which lapses by itself if nothing else works.
    At {
        unit: u8,
        span: Span,
        lapses_after_seconds: u16,
    },
    /// The point is a request, and is undone once `span` holds `value` again.
    Shows {
        span: Span,
        value: Bytes,
    },
    /// The point is the bus address, and the entry's unit is where the device was moved to.
    Moved {
        home: u8,
    },
    /// An acknowledgement is all there is.
    Never,
}

/// The switch without which a write to the point may come to nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    pub span: Span,
    pub value: Bytes,
    pub was_open: bool,
}

/// The old value was a 0 that was not in force. If it shows here in the end, `fallback` replaces it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub span: Span,
    pub fallback: Bytes,
}

/// A setpoint is judged by where it shows, not by its own register.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leased {
    pub shows: Span,
    pub format: Format,
    /// The device displays what is written, so an unknown value there is someone else's.
    pub reads_back: bool,
    /// What it displayed before the first write.
    pub first_shown: Option<f64>,
    /// Values that it may display with no setpoint in force, or after clamping one.
    pub unremarkable: Vec<f64>,
    /// Another controller wrote `put_back` during the run.
    pub yielded: bool,
}

impl Change {
    pub fn new(writable: &Writable, typed: Option<(Format, &str)>, old: &[u8]) -> Self {
        let finite = |end: f64| Some(end).filter(|end| end.is_finite());
        Self {
            unit: writable.unit,
            point: writable.name.clone(),
            span: writable.span,
            tier: writable.tier,
            format: typed.map(|(format, _)| format),
            measure: typed.map(|(_, measure)| measure.into()).unwrap_or_default(),
            bound: writable.bound.map(|(range, _)| (finite(range.min), finite(range.max))),
            old: old.into(),
            put_back: vec![old.into()],
            released: false,
            leased: None,
            written: Vec::new(),
            rewrite: false,
            read_back: ReadBack::Own,
            prelude: Vec::new(),
            opening: None,
            witness: None,
        }
    }

    /// What the guard has to know to let it be put back.
    pub fn writable(&self) -> Writable {
        let range = |(min, max): (Option<f64>, Option<f64>)| Range {
            min: min.unwrap_or(Range::ALL.min),
            max: max.unwrap_or(Range::ALL.max),
        };
        Writable {
            unit: self.unit,
            span: self.span,
            name: self.point.clone(),
            tier: self.tier,
            bound: self.bound.map(range).zip(self.format),
            momentary: false,
        }
    }

    pub fn number(&self, bytes: &[u8]) -> Option<f64> {
        self.format?.number(bytes)
    }

    pub fn show(&self, bytes: &[u8]) -> String {
        match self.number(bytes) {
            Some(number) => quantity(number, &self.measure),
            None if bytes.len() > 8 => format!("{} ...", Bytes::from(&bytes[..8])),
            None => Bytes::from(bytes).to_string(),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Contents {
    pub format: u32,
    pub target: String,
    pub time_scale: f64,
    pub timeout_seconds: f64,
    pub delay_seconds: f64,
    pub tolerance_seconds: f64,
    /// Not yet put back, oldest first.
    pub changes: Vec<Change>,
}

pub struct Journal {
    pub contents: Contents,
    /// The file, and the lock that keeps a second regcheck off it.
    file: Option<(PathBuf, File)>,
}

impl Journal {
    pub const FILE_NAME: &str = "journal.json";

    /// For runs that cannot leave a real device changed.
    pub fn in_memory() -> Self {
        Self { contents: Contents::default(), file: None }
    }

    /// Refuses a folder whose journal still holds changes: they would be lost.
    pub fn create(folder: &Path, contents: Contents) -> Result<Self, Error> {
        let file = lock(folder)?;
        if file.0.exists() && !read(&file.0)?.changes.is_empty() {
            let folder = folder.display();
            return Err(Error::usage(format!(
                "an earlier run left changes in {folder}; run `regcheck restore {folder}` first"
            )));
        }
        let journal =
            Self { contents: Contents { format: files::FORMAT, ..contents }, file: Some(file) };
        journal.save().map(|()| journal)
    }

    pub fn open(folder: &Path) -> Result<Self, Error> {
        let file = lock(folder)?;
        Ok(Self { contents: read(&file.0)?, file: Some(file) })
    }

    pub fn change(&self, unit: u8, span: Span) -> Option<&Change> {
        self.contents.changes.iter().find(|change| (change.unit, change.span) == (unit, span))
    }

    /// Adds or replaces an entry. It counts only once it is on disk.
    pub fn record(&mut self, change: Change) -> Result<(), Error> {
        let before = self.contents.changes.clone();
        match self
            .contents
            .changes
            .iter_mut()
            .find(|old| (old.unit, old.span) == (change.unit, change.span))
        {
            Some(old) if *old == change => return Ok(()),
            Some(old) => *old = change,
            None => self.contents.changes.push(change),
        }
        self.save().inspect_err(|_| self.contents.changes = before)
    }

    pub fn forget(&mut self, unit: u8, span: Span) -> Result<(), Error> {
        self.contents.changes.retain(|change| (change.unit, change.span) != (unit, span));
        self.save()
    }

    fn save(&self) -> Result<(), Error> {
        self.file.as_ref().map_or(Ok(()), |(path, _)| files::write_json(path, &self.contents))
    }
}

fn read(path: &Path) -> Result<Contents, Error> {
    let contents: Contents = files::read_json(path, "journal")?;
    let fits = |change: &Change| {
        !change.put_back.is_empty()
            && change.put_back.iter().all(|bytes| bytes.0.len() == change.span.byte_count())
    };
    match contents.changes.iter().find(|change| !fits(change)) {
        Some(change) => Err(Error::usage(format!(
            "{}: `put_back` of {} does not fit {}",
            path.display(),
            change.point,
            change.span
        ))),
        None => Ok(contents),
    }
}

fn lock(folder: &Path) -> Result<(PathBuf, File), Error> {
    let path = folder.join(Journal::FILE_NAME);
    let lock = fs::create_dir_all(folder)
        .and_then(|()| File::create(path.with_extension("lock")))
        .map_err(|error| Error::cannot(format!("write to {}", folder.display()), error))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(Error::usage(format!("another regcheck is still using {}", folder.display())))
        }
        // Some network file systems have no locks.
        Ok(()) | Err(TryLockError::Error(_)) => Ok((path, lock)),
    }
}

//! The one place that reads users' files, and the one that writes ours.

mod toml_text;

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::{fs, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use toml_text::{MOST_POINTS, at_line, parse_toml, parse_toml_without};

use crate::error::{Error, Mistake};

const MAX_INPUT_MIB: u64 = 16;
/// A report grows with its profile, and that of the largest one has to fit.
const MAX_REPORT_MIB: u64 = 512;

/// The version of every file format that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 1;

pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    read_up_to(path, MAX_INPUT_MIB)
}

fn read_up_to(path: &Path, most_mib: u64) -> Result<Vec<u8>, Error> {
    let shown = path.display();
    let limit = most_mib << 20;
    let too_large = || Error::usage(format!("{shown} is larger than {most_mib} MiB"));
    // A pipe does not say how large it is.
    if path.metadata().is_ok_and(|file| file.len() > limit) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::cannot(format!("read {shown}"), error))?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// The text of UTF-8 or UTF-16 bytes, with the name of the encoding. The error is the number of the
/// first line that is neither.
pub fn decode(bytes: &[u8]) -> Result<(String, &'static str), usize> {
    // A byte-order mark overrides this.
    let likely = match bytes {
        [1..=255, 0, 1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let (text, encoding, undecodable) = likely.decode(bytes);
    let is_bad = |line: &str| line.contains('\0') || undecodable && line.contains('\u{FFFD}');
    text.lines()
        .position(is_bad)
        .map_or(Ok((text.to_string(), encoding.name())), |index| Err(index + 1))
}

pub fn read_text(path: &Path) -> Result<String, Error> {
    text_of(&read(path)?, path)
}

fn text_of(bytes: &[u8], path: &Path) -> Result<String, Error> {
    let undecodable = |line| {
        Error::usage(format!(
            "{}, line {line}: not UTF-8 text; save the file as UTF-8",
            path.display()
        ))
    };
    decode(bytes).map(|(text, _)| text).map_err(undecodable)
}

pub fn require_known_format(format: u32) -> Result<(), Mistake> {
    match format {
        1..=FORMAT => Ok(()),
        0 => Err("format 0 does not exist".into()),
        _ => Err(format!(
            "it has format {format} and this regcheck reads up to {FORMAT}; upgrade regcheck"
        )
        .into()),
    }
}

/// Reads one of our JSON files. `kind` names the kind in errors.
pub fn read_json<T: DeserializeOwned>(path: &Path, kind: &'static str) -> Result<T, Error> {
    parse_json(&read_text(path)?, path, kind)
}

/// Reads a report, or as much of it as `T` has.
pub fn read_report<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    #[derive(serde::Deserialize)]
    struct Start {
        format: u32,
    }
    let bytes = read_up_to(path, MAX_REPORT_MIB)?;
    // A report that we wrote starts with its format, and then one pass over it is enough.
    let first_key = bytes
        .iter()
        .take(64)
        .position(|&byte| byte == b',')
        .map(|end| [&bytes[..end], b"}"].concat());
    let start = first_key.and_then(|start| serde_json::from_slice::<Start>(&start).ok());
    if start.is_some_and(|start| require_known_format(start.format).is_ok())
        && let Ok(report) = serde_json::from_slice(&bytes)
    {
        return Ok(report);
    }
    parse_json(&text_of(&bytes, path)?, path, "report")
}

fn parse_json<T: DeserializeOwned>(
    text: &str,
    path: &Path,
    kind: &'static str,
) -> Result<T, Error> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        format: u32,
    }
    let invalid = |error: serde_json::Error| Error::invalid(path, kind, error.to_string());
    let Versioned { format } = serde_json::from_str(text).map_err(invalid)?;
    require_known_format(format)
        .map_err(|why| Error::usage(format!("{}: {why}", path.display())))?;
    serde_json::from_str(text).map_err(invalid)
}

/// The format of a file that gives none.
pub fn first_format() -> u32 {
    1
}

/// Writes a JSON file that cannot be made again. A crash leaves the old file or the new one.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<(), Error> {
    let text = serde_json::to_string_pretty(value).map_err(Error::bug)? + "\n";
    replace(path, text.as_bytes(), true)
}

/// Writes a file atomically, so that no reader sees half of it.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<(), Error> {
    replace(path, contents.as_ref(), false)
}

fn replace(path: &Path, contents: &[u8], durably: bool) -> Result<(), Error> {
    let write = || -> io::Result<()> {
        let folder =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let draft = path.with_added_extension(format!("{}.tmp", std::process::id()));
        let mut file = File::create(&draft)?;
        file.write_all(contents)?;
        if durably {
            file.sync_all()?;
        }
        fs::rename(&draft, path).inspect_err(|_| drop(fs::remove_file(&draft)))?;
        if durably {
            // Not every system can sync a folder; the file itself is safe by now.
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(())
    };
    write().map_err(|error| Error::cannot(format!("write {}", path.display()), error))
}

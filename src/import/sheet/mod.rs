//! The rows of a file, as text.

mod book;
mod delimited;
mod ods;
mod workbook;

use std::path::Path;

use lazy_regex::regex_is_match;

pub use book::{Book, UNCALCULATED, is_workbook};

use super::Import;
use super::row::Row;
use crate::error::Error;
use crate::files;

const MOST_ROWS: usize = 50_000;
const MOST_COLUMNS: usize = 128;

pub struct Sheet {
    pub rows: Vec<Row>,
    /// The name of a workbook's sheet.
    pub name: Option<String>,
    pub how_read: String,
}

pub fn load(path: &Path, options: &Import) -> Result<Sheet, Error> {
    let bytes = files::read(path)?;
    let loaded = match bytes[..] {
        _ if is_workbook(&bytes) => workbook::load(&bytes, options),
        _ if let Some(format) = unsupported_format(path, &bytes) => Err(format!(
            "it seems to be {format}, and regcheck does not import YAML, JSON or TOML. Save the registers as CSV, with one row for each"
        ).into()),
        _ if options.sheet.is_some() => Err("--sheet is for xlsx, xls and ods files".into()),
        _ => delimited::load(&bytes, options),
    };
    loaded.map_err(|why| Error::usage(format!("{}: {why}", path.display())))
}

/// The name of a format that is a tree and no table, if the file has one.
fn unsupported_format(path: &Path, bytes: &[u8]) -> Option<&'static str> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]);
    let lines = start.trim_start_matches('\u{FEFF}').lines().map(str::trim);
    let first = lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(2)
        .collect::<Vec<_>>()
        .join("\n");
    match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "yaml" | "yml" => Some("YAML"),
        "json" => Some("JSON"),
        "toml" => Some("TOML"),
        _ if regex_is_match!(r#"^(\{\s*"|\[\s*[{\[]\s*")"#, &first) => Some("JSON"),
        _ if regex_is_match!(r"^(\[\[?[\w.-]+\]\]?|[\w-]+ = .*)\n[\w-]+ = ", &first) => {
            Some("TOML")
        }
        _ if regex_is_match!(r"^(---\n|[\w-]+:\n- |- [\w-]+: .*\n[\w-]+: )", &first) => {
            Some("YAML")
        }
        _ => None,
    }
}

/// The cell on one line, and with nothing that could steer a terminal.
pub fn tidy(cell: &str) -> String {
    let visible =
        cell.replace(['\u{200B}', '\u{FEFF}'], "").replace(crate::codec::is_steering, " ");
    // East Asian lists have letters and digits of full width.
    let narrow = |c: char| match c {
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        _ => c,
    };
    String::from_iter(visible.chars().map(narrow)).split_whitespace().collect::<Vec<_>>().join(" ")
}

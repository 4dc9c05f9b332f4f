//! The rows of a file, as text.

mod book;
mod delimited;
mod ods;
mod workbook;

use std::path::Path;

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
        _ if options.sheet.is_some() => Err("--sheet is for xlsx, xls and ods files".into()),
        _ => delimited::load(&bytes, options),
    };
    loaded.map_err(|why| Error::usage(format!("{}: {why}", path.display())))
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

//! The rows of a file, as text.

mod delimited;
mod workbook;

use std::path::Path;

use super::Import;
use crate::error::Error;
use crate::files;

const MOST_ROWS: usize = 50_000;
const MOST_COLUMNS: usize = 128;

pub struct Row {
    /// As an editor or a spreadsheet counts it.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, place: usize) -> &str {
        self.cells.get(place).map_or("", String::as_str)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !super::cells::is_blank(cell))
    }
}

pub struct Sheet {
    pub rows: Vec<Row>,
    /// The name of a workbook's sheet.
    pub name: Option<String>,
    pub how_read: String,
}

pub fn load(path: &Path, options: &Import) -> Result<Sheet, Error> {
    let bytes = files::read(path)?;
    let loaded = match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => workbook::load(&bytes, options),
        _ if options.sheet.is_some() => Err("--sheet is for xlsx, xls and ods files".into()),
        _ => delimited::load(&bytes, options),
    };
    loaded.map_err(|why| Error::usage(format!("{}: {why}", path.display())))
}

/// On one line, and with nothing that could steer a terminal.
fn tidy(cell: &str) -> String {
    let visible =
        cell.replace(['\u{200B}', '\u{FEFF}'], "").replace(crate::codec::is_steering, " ");
    visible.split_whitespace().collect::<Vec<_>>().join(" ")
}

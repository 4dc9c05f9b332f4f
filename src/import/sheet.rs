//! The rows of a CSV, TSV or xlsx file, as text.

use std::io::Cursor;
use std::path::Path;

use calamine::{DataRef, Reader, Xlsx};
use encoding_rs::{Encoding, WINDOWS_1252};

use super::Import;
use super::columns::Columns;
use crate::error::{Error, Mistake};
use crate::files;

const MOST_ROWS: usize = 50_000;
const MOST_COLUMNS: usize = 64;
/// What an xlsx file may unpack to.
const MOST_UNPACKED: u128 = 64 << 20;
const NO_HEADER: &str =
    "no row names the columns; it takes at least `Address` or `Register`, with `Name` and `Type`";

pub struct Row {
    /// As an editor or a spreadsheet counts it.
    pub number: usize,
    pub cells: Vec<String>,
}

/// Also says how the file was read.
pub fn load(path: &Path, options: &Import) -> Result<(Vec<Row>, Vec<String>), Error> {
    let bytes = files::read(path)?;
    let sheet = options.sheet.as_deref();
    let loaded = match bytes[..] {
        [b'P', b'K', 3, 4, ..] => workbook(&bytes, sheet),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            Err("it is an old or encrypted workbook; save it as xlsx or CSV".into())
        }
        _ if sheet.is_some() => Err("--sheet is for xlsx files".into()),
        _ => text(&bytes, options.encoding).and_then(|(text, encoding)| delimited(&text, encoding)),
    };
    loaded
        .map(|(rows, how)| (rows, vec![how]))
        .map_err(|why| Error::usage(format!("{}: {why}", path.display())))
}

fn tidy(cell: &str) -> String {
    cell.replace(['\u{200B}', '\u{FEFF}'], "").split_whitespace().collect::<Vec<_>>().join(" ")
}

/// How many columns its best header names.
fn score(rows: &[Row]) -> usize {
    rows.iter()
        .filter_map(|row| Columns::of(&row.cells))
        .map(|columns| columns.count())
        .max()
        .unwrap_or_default()
}

/// With the name of its encoding.
fn text(bytes: &[u8], given: Option<&'static Encoding>) -> Result<(String, &'static str), Mistake> {
    let decoded = |encoding: &'static Encoding| encoding.decode_with_bom_removal(bytes).0.into();
    // Text in a code page is hardly ever valid UTF-8 by chance.
    let is_mostly_utf8 = || {
        let chunks = || bytes.utf8_chunks();
        let valid = chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii());
        valid.count() > chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
    };
    match (given, files::decode(bytes)) {
        (Some(encoding), _) => Ok((decoded(encoding), encoding.name())),
        (None, Ok(unicode)) => Ok(unicode),
        (None, Err(line)) if is_mostly_utf8() => Err(format!(
            "row {line} is not UTF-8, though the others look it; mend the row, or give the --encoding"
        ).into()),
        (None, Err(_)) => {
            Ok((decoded(WINDOWS_1252), "Windows-1252, assumed since it is not UTF-8 (--encoding)"))
        }
    }
}

fn delimited(text: &str, encoding: &str) -> Result<(Vec<Row>, String), Mistake> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if text.lines().count() > MOST_ROWS {
        return Err(format!("it has more than {MOST_ROWS} rows").into());
    }
    let split = |(delimiter, name): (u8, &'static str)| {
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut rows = Vec::new();
        let mut open_quote = None;
        for record in reader.records().flatten() {
            // The reader's position is that of the blank lines before a row.
            let (line, byte) =
                record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
            let number = line + text.bytes().skip(byte).take_while(|&byte| byte == b'\n').count();
            let holds_a_row = |cell: &str| {
                cell.lines().skip(1).any(|line| {
                    line.bytes().filter(|&byte| byte == delimiter).count() > 1
                        && line.starts_with(|c: char| c.is_ascii_digit())
                })
            };
            open_quote = open_quote.or(record.iter().any(holds_a_row).then_some(number));
            rows.push(Row { number, cells: record.iter().take(MOST_COLUMNS).map(tidy).collect() });
        }
        (rows, name, open_quote)
    };
    let tries = [(b'|', "bars"), (b',', "commas"), (b';', "semicolons"), (b'\t', "tabs")]
        .into_iter()
        .map(split);
    match tries
        .max_by_key(|(rows, ..)| score(rows))
        .filter(|(rows, ..)| score(rows) > 0)
        .ok_or(NO_HEADER)?
    {
        (_, _, Some(row)) => Err(format!(
            "row {row}: a quotation mark is not closed, and takes in the rows after it"
        )
        .into()),
        (rows, name, None) => {
            Ok((rows, format!("The file was read as {encoding}, with {name} between its columns.")))
        }
    }
}

fn workbook(bytes: &[u8], wanted: Option<&str>) -> Result<(Vec<Row>, String), Mistake> {
    let broken = |error: &dyn std::fmt::Display| format!("it is not a readable xlsx file: {error}");
    let archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| broken(&error))?;
    if archive.decompressed_size().is_some_and(|size| size > MOST_UNPACKED) {
        return Err(format!("it unpacks to more than {} MiB", MOST_UNPACKED >> 20).into());
    }
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(|error| broken(&error))?;
    let names = book.sheet_names();
    let mut lists = Vec::new();
    for name in
        names.iter().filter(|name| wanted.is_none_or(|wanted| name.eq_ignore_ascii_case(wanted)))
    {
        // A chart has no cells.
        let Ok(mut cells) = book.worksheet_cells_reader(name) else { continue };
        let mut rows: Vec<Row> = Vec::new();
        while let Some(cell) = cells.next_cell().map_err(|error| broken(&error))? {
            let (row, column) = cell.get_position();
            let text = text_of(cell.get_value());
            if text.is_empty() || column as usize >= MOST_COLUMNS {
                continue;
            }
            if rows.last().is_none_or(|last| last.number != row as usize + 1) {
                rows.push(Row {
                    number: row as usize + 1,
                    cells: vec![String::new(); MOST_COLUMNS],
                });
            }
            if rows.len() > MOST_ROWS {
                return Err(format!("sheet {name} has more than {MOST_ROWS} rows").into());
            }
            rows.last_mut()
                .into_iter()
                .for_each(|last| last.cells[column as usize].clone_from(&text));
        }
        lists.extend((score(&rows) > 0).then_some((name, rows)));
    }
    match lists.pop() {
        Some((name, rows)) if lists.is_empty() => Ok((rows, format!("The sheet {name} was read."))),
        None if wanted
            .is_none_or(|wanted| names.iter().any(|name| name.eq_ignore_ascii_case(wanted))) =>
        {
            Err(NO_HEADER.into())
        }
        _ => Err(format!("choose one of its sheets with --sheet: {}", names.join(", ")).into()),
    }
}

fn text_of(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::String(text) => tidy(text),
        DataRef::SharedString(text) => tidy(text),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 => number.to_string(),
        // In this form no mark in it can be taken for a thousands separator.
        DataRef::Float(number) => format!("{number:e}"),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => error.to_string(),
        _ => "(a date, which the spreadsheet may have made of it)".into(),
    }
}

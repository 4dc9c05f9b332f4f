//! The list in an xlsx, xls or ods file.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{Data, Dimensions, Reader, Sheets};

use super::{MOST_COLUMNS, MOST_ROWS, Row, Sheet, tidy};
use crate::error::Mistake;
use crate::import::Import;
use crate::import::listing::likeness;

/// The most bytes that a zipped workbook may unpack to.
const MOST_UNPACKED: u128 = 64 << 20;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;
/// The cells of a sheet, by row and column from 0.
type Cells = BTreeMap<(u32, u32), String>;

fn broken(error: impl std::fmt::Display) -> Mistake {
    format!("it is not a readable xlsx, xls or ods file, or it is encrypted: {error}").into()
}

pub fn load(bytes: &[u8], options: &Import) -> Result<Sheet, Mistake> {
    if bytes.starts_with(b"PK") {
        let archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(broken)?;
        if archive.decompressed_size().is_some_and(|size| size > MOST_UNPACKED) {
            return Err(format!("it unpacks to more than {} MiB", MOST_UNPACKED >> 20).into());
        }
    }
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(broken)?;
    let mut names = book.sheet_names();
    let choice = |names: &[String]| {
        format!("choose one of its sheets with --sheet: {}", tidy(&names.join(", ")))
    };
    if let Some(wanted) = &options.sheet {
        let name = names.iter().find(|name| name.trim().eq_ignore_ascii_case(wanted.trim()));
        names = vec![name.ok_or_else(|| choice(&names))?.clone()];
    }
    let mut sheets = Vec::new();
    for name in names {
        let rows = rows(cells(&mut book, &name)?);
        let name = tidy(&name);
        sheets.extend((!rows.is_empty()).then(|| (likeness(&rows, options), name, rows)));
    }
    if sheets.iter().any(|(likeness, ..)| likeness.is_a_list()) {
        sheets.retain(|(likeness, ..)| likeness.is_a_list());
    }
    if sheets.len() > 1 {
        return Err(choice(&Vec::from_iter(sheets.into_iter().map(|(_, name, _)| name))).into());
    }
    let (_, name, rows) = sheets.pop().ok_or("it has no cells")?;
    Ok(Sheet { rows, how_read: format!("The sheet {name} was read."), name: Some(name) })
}

fn cells(book: &mut Workbook<'_>, name: &str) -> Result<Cells, Mistake> {
    let mut cells = Cells::new();
    let mut add = |(row, column): (u32, u32), value: &Data| {
        let text = text_of(value);
        if text.is_empty() || column as usize >= MOST_COLUMNS {
            return Ok(());
        }
        if row as usize >= MOST_ROWS {
            return Err(format!("sheet {} has more than {MOST_ROWS} rows", tidy(name)));
        }
        cells.insert((row, column), text);
        Ok(())
    };
    // A chart has no cells. An xlsx sheet is read cell by cell, since one far cell makes its range huge.
    if let Sheets::Xlsx(book) = book {
        let Ok(mut reader) = book.worksheet_cells_reader(name) else { return Ok(cells) };
        while let Some(cell) = reader.next_cell().map_err(broken)? {
            add(cell.get_position(), &cell.get_value().clone().into())?;
        }
    } else if let Ok(range) = book.worksheet_range(name) {
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            add((top + row as u32, left + column as u32), value)?;
        }
    }
    let merged = match book {
        Sheets::Xlsx(book) => book.merge_cells_by_sheet_name(name).ok(),
        Sheets::Xls(book) => book.merge_cells_by_sheet_name(name).ok(),
        _ => None,
    };
    fill_down(&mut cells, &merged.unwrap_or_default());
    Ok(cells)
}

/// Copies a cell that is merged with those below it into each of their rows.
fn fill_down(cells: &mut Cells, merged: &[Dimensions]) {
    let mut room = MOST_ROWS * 4;
    for area in merged {
        let Some(text) = cells.get(&area.start).cloned() else { continue };
        for row in (area.start.0..=area.end.0.min(MOST_ROWS as u32)).take(room) {
            if cells.range((row, 0)..(row + 1, 0)).next().is_some() {
                cells.entry((row, area.start.1)).or_insert_with(|| text.clone());
            }
            room -= 1;
        }
    }
}

fn rows(cells: Cells) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for ((row, column), text) in cells {
        let number = row as usize + 1;
        let mut row =
            rows.pop_if(|last| last.number == number).unwrap_or(Row { number, cells: Vec::new() });
        row.cells.resize(column as usize, String::new());
        row.cells.push(text);
        rows.push(row);
    }
    rows
}

fn text_of(value: &Data) -> String {
    match value {
        Data::Empty => String::new(),
        Data::String(text) => tidy(text),
        Data::Int(number) => number.to_string(),
        Data::Float(number) => match number.to_string() {
            // With one more zero, its point cannot be taken for a thousands separator.
            text if text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) => {
                text + "0"
            }
            text => text,
        },
        Data::Bool(truth) => truth.to_string(),
        Data::Error(error) => error.to_string(),
        _ => "(a date, which the spreadsheet may have made of it)".into(),
    }
}

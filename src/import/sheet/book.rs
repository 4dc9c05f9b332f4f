//! The cells of an xlsx, xls or ods file, as a spreadsheet shows them.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{Data, Dimensions, Reader, Sheets, Xlsx};

use super::ods::looks_of;
use super::{MOST_COLUMNS, MOST_ROWS, Row, tidy};
use crate::codec::scaled;
use crate::error::Mistake;

/// The most bytes that a zipped workbook may unpack to.
const MOST_UNPACKED: u128 = 64 << 20;
/// The text of a formula that no spreadsheet has worked out. No reader takes it for a value.
pub const UNCALCULATED: &str = "(a formula with no stored value: open the file and save it)";

/// A cell's row and column, from 0.
type Position = (u32, u32);

pub struct Book<'a> {
    bytes: &'a [u8],
    sheets: Sheets<Cursor<&'a [u8]>>,
}

/// The texts of a sheet's cells.
#[derive(Default)]
struct Cells(BTreeMap<Position, String>);

pub fn is_workbook(bytes: &[u8]) -> bool {
    matches!(bytes, [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..])
}

fn broken(error: impl std::fmt::Display) -> Mistake {
    format!("it is not a readable xlsx, xls or ods file, or it is encrypted: {error}").into()
}

impl<'a> Book<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, Mistake> {
        if bytes.starts_with(b"PK") {
            let archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(broken)?;
            if archive.decompressed_size().is_some_and(|size| size > MOST_UNPACKED) {
                return Err(format!("it unpacks to more than {} MiB", MOST_UNPACKED >> 20).into());
            }
        }
        let sheets = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(broken)?;
        Ok(Self { bytes, sheets })
    }

    pub fn sheet_names(&self) -> Vec<String> {
        self.sheets.sheet_names()
    }

    /// The rows of a sheet that have a cell. A chart has none.
    pub fn rows(&mut self, name: &str) -> Result<Vec<Row>, Mistake> {
        let mut cells = Cells::default();
        let read = match &mut self.sheets {
            Sheets::Xlsx(book) => cells.read_xlsx(book, name),
            _ => self.read_whole(&mut cells, name),
        };
        read.map_err(|why| format!("sheet {}: {why}", tidy(name)))?;
        Ok(cells.into_rows())
    }

    fn read_whole(&mut self, cells: &mut Cells, name: &str) -> Result<(), Mistake> {
        let mut looks = match self.sheets {
            Sheets::Ods(_) => looks_of(self.bytes, name).map_err(broken)?,
            _ => Default::default(),
        };
        if let Sheets::Xls(book) = &self.sheets {
            looks.merged = book.merge_cells_by_sheet_name(name).unwrap_or_default();
        }
        let Ok(range) = self.sheets.worksheet_range(name) else { return Ok(()) };
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            let at = (top + row as u32, left + column as u32);
            cells.add(at, text_of(value, looks.percentages.contains(&at)))?;
        }
        looks.uncalculated.into_iter().try_for_each(|at| cells.add(at, UNCALCULATED.into()))?;
        cells.fill_down(&looks.merged);
        Ok(())
    }
}

impl Cells {
    fn add(&mut self, (row, column): Position, text: String) -> Result<(), Mistake> {
        if text.is_empty() || column as usize >= MOST_COLUMNS {
            return Ok(());
        }
        if row as usize >= MOST_ROWS {
            return Err(format!("it has more than {MOST_ROWS} rows").into());
        }
        self.0.insert((row, column), text);
        Ok(())
    }

    /// Reads a sheet cell by cell, since one far cell makes its range huge.
    fn read_xlsx(&mut self, book: &mut Xlsx<Cursor<&[u8]>>, name: &str) -> Result<(), Mistake> {
        let Ok(mut reader) = book.worksheet_cells_reader(name) else { return Ok(()) };
        let are_percentages = Vec::from_iter(reader.styles().iter().map(|style| {
            style.number_format.as_ref().is_some_and(|format| is_percentage(&format.format_code))
        }));
        while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(broken)? {
            let is_percentage = are_percentages.get(style) == Some(&true);
            self.add(
                cell.get_position(),
                text_of(&cell.get_value().clone().into(), is_percentage),
            )?;
        }
        drop(reader);
        let mut reader = book.worksheet_cells_reader(name).map_err(broken)?;
        while let Some(cell) = reader.next_cell_with_formula().map_err(broken)? {
            if cell.formula.is_some() && Data::from(cell.value) == Data::Empty {
                self.add(cell.pos, UNCALCULATED.into())?;
            }
        }
        drop(reader);
        self.fill_down(&book.merge_cells_by_sheet_name(name).unwrap_or_default());
        Ok(())
    }

    /// Copies a cell that is merged with those below it into each of their rows.
    fn fill_down(&mut self, merged: &[Dimensions]) {
        let mut room = MOST_ROWS * 4;
        for area in merged {
            let Some(text) = self.0.get(&area.start).cloned() else { continue };
            for row in (area.start.0..=area.end.0.min(MOST_ROWS as u32)).take(room) {
                if self.0.range((row, 0)..(row + 1, 0)).next().is_some() {
                    self.0.entry((row, area.start.1)).or_insert_with(|| text.clone());
                }
                room -= 1;
            }
        }
    }

    fn into_rows(self) -> Vec<Row> {
        let mut rows: Vec<Row> = Vec::new();
        for ((row, column), text) in self.0 {
            let number = row as usize + 1;
            let started = rows.pop_if(|last| last.number == number);
            let mut row = started.unwrap_or(Row { number, cells: Vec::new() });
            row.cells.resize(column as usize, String::new());
            row.cells.push(text);
            rows.push(row);
        }
        rows
    }
}

/// Whether a number format shows a hundred times the value. A sign in quotes or after `\` is only text.
fn is_percentage(format: &str) -> bool {
    lazy_regex::regex!(r#""[^"]*"|[\\_*]."#).replace_all(format, "").contains('%')
}

fn text_of(value: &Data, is_percentage: bool) -> String {
    let number = |number: f64| match is_percentage {
        true => format!("{}%", digits(scaled((number * 1e12).round(), -10))),
        false => digits(number),
    };
    match value {
        Data::Empty => String::new(),
        Data::String(text) => tidy(text),
        Data::Int(whole) => number(*whole as f64),
        Data::Float(fractional) => number(*fractional),
        Data::Bool(truth) => truth.to_string(),
        Data::Error(error) => error.to_string(),
        _ => "(a date, which the spreadsheet may have made of it)".into(),
    }
}

fn digits(number: f64) -> String {
    let text = number.to_string();
    // With one more zero, its point cannot be taken for a thousands separator.
    let has_three_decimals = text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3);
    if has_three_decimals { text + "0" } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_percent_sign_multiplies() {
        let formats = ["0%", "0.0 %;-0.0 %", r#"0" %""#, r"0\%", "General"];
        assert_eq!(formats.map(is_percentage), [true, true, false, false, false]);
        assert_eq!(text_of(&Data::Float(0.07), true), "7%");
    }
}

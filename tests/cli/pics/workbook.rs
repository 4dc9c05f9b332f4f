//! A PICS in the newer layout, as rows of text that a test can change.

use std::io::Cursor;

use calamine::{Reader, Xlsx};

use crate::harness::{Ended, folder};

/// A point's row, with the rows of its symbols.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    pub sheet: String,
    pub address: u16,
    pub point: String,
    pub value: String,
    pub access: String,
    pub range: Option<(f64, f64)>,
    pub symbols: Vec<(String, bool)>,
}

#[derive(Clone, Debug)]
pub struct Pics(pub Vec<Row>);

impl Row {
    pub fn is_implemented(&self) -> bool {
        self.value != "unimplemented"
    }

    pub fn implement(&mut self, is_implemented: bool) {
        self.value = support(is_implemented).into();
        self.symbols.iter_mut().for_each(|(_, is_supported)| *is_supported = is_implemented);
    }
}

fn support(is_supported: bool) -> &'static str {
    if is_supported { "supported" } else { "unimplemented" }
}

impl Pics {
    /// The draft of the simulator that has these options.
    pub fn drafted(files: &Ended, options: &str) -> Self {
        let path =
            files.then(&format!("pics --out draft.xlsx {options}")).exits(0).path("draft.xlsx");
        let mut book = Xlsx::new(Cursor::new(std::fs::read(&path).unwrap())).unwrap();
        std::fs::remove_file(path).unwrap();
        let mut rows: Vec<Row> = Vec::new();
        for (sheet, cells) in book.worksheets().into_iter().skip(2) {
            for cells in cells.rows().skip(1) {
                let [address, point, symbol, value, access] =
                    std::array::from_fn(|at| cells[at].to_string());
                match address.parse() {
                    Ok(address) => rows.push(Row {
                        sheet: sheet.clone(),
                        address,
                        point,
                        value,
                        access,
                        ..Row::default()
                    }),
                    Err(_) => rows.last_mut().unwrap().symbols.push((symbol, value == "supported")),
                }
            }
        }
        Self(rows)
    }

    /// The draft of the usual simulator, with only these models.
    pub fn of_models(sheets: &[&str]) -> Self {
        let mut pics = Self::drafted(&folder(), "");
        pics.0.retain(|row| sheets.contains(&row.sheet.as_str()));
        pics
    }

    pub fn with(mut self, sheet: &str, point: &str, change: impl FnOnce(&mut Row)) -> Self {
        change(self.0.iter_mut().find(|row| row.sheet == sheet && row.point == point).unwrap());
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut book = rust_xlsxwriter::Workbook::new();
        book.add_worksheet()
            .set_name("Testing Info")
            .unwrap()
            .write_row(0, 0, ["Submitter", "A PERSONAL DETAIL"])
            .unwrap();
        for rows in self.0.chunk_by(|one, next| one.sheet == next.sheet) {
            let mut lines = vec!["Address|Point|Subvalue|Value|R/W|Min|Max".to_owned()];
            for Row { address, point, value, access, range, symbols, .. } in rows {
                let range = range.map(|(min, max)| format!("{min}|{max}")).unwrap_or_default();
                lines.push(format!("{address}|{point}||{value}|{access}|{range}"));
                lines.extend(symbols.iter().map(|(name, is)| format!("||{name}|{}", support(*is))));
            }
            let sheet = book.add_worksheet().set_name(&rows[0].sheet).unwrap();
            sheet.write_row_matrix(0, 0, lines.iter().map(|line| line.split('|'))).unwrap();
        }
        book.save_to_buffer().unwrap()
    }
}

//! What calamine does not tell of an ods sheet: merged cells, percentages, and formulas with no value.

use std::collections::BTreeSet;
use std::error::Error;
use std::io::{BufReader, Cursor};

use calamine::Dimensions;
use quick_xml::events::{BytesStart, Event};

use super::{MOST_COLUMNS, MOST_ROWS};

/// The cells of a sheet that are not what their stored values say, by row and column from 0.
#[derive(Default)]
pub struct Looks {
    pub merged: Vec<Dimensions>,
    pub percentages: BTreeSet<(u32, u32)>,
    pub uncalculated: BTreeSet<(u32, u32)>,
}

fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let value = element.try_get_attribute(name).ok()??.value;
    Some(quick_xml::escape::unescape(&value).ok()?.into())
}

fn count(element: &BytesStart<'_>, name: &str) -> u32 {
    attribute(element, name).and_then(|count| count.parse().ok()).unwrap_or(1).max(1)
}

pub fn looks_of(bytes: &[u8], sheet: &str) -> Result<Looks, Box<dyn Error>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
    let mut reader =
        quick_xml::Reader::from_reader(BufReader::new(archive.by_name("content.xml")?));
    let (mut looks, mut buffer, mut is_wanted) = (Looks::default(), Vec::new(), false);
    // An element stands for as many rows or columns as it says that it repeats.
    let (mut rows, mut columns) = (0..0, 0..0);
    let after = |last: u32, count| last..last.saturating_add(count);
    loop {
        buffer.clear();
        let element = match reader.read_event_into(&mut buffer)? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => return Ok(looks),
            _ => continue,
        };
        match element.name().as_ref() {
            "table:table" => {
                is_wanted = attribute(&element, "table:name").as_deref() == Some(sheet)
            }
            "table:table-row" if is_wanted => {
                rows = after(rows.end, count(&element, "table:number-rows-repeated"));
                columns = 0..0;
            }
            "table:table-cell" | "table:covered-table-cell" if is_wanted => {
                columns = after(columns.end, count(&element, "table:number-columns-repeated"));
                looks.add(&element, rows.clone(), columns.clone())?;
            }
            _ => {}
        }
    }
}

type Stretch = std::ops::Range<u32>;

impl Looks {
    fn add(
        &mut self,
        cell: &BytesStart<'_>,
        rows: Stretch,
        columns: Stretch,
    ) -> Result<(), String> {
        let start = (rows.start, columns.start);
        if let spanned @ 2.. = count(cell, "table:number-rows-spanned") {
            let last = rows.start.saturating_add(spanned - 1);
            let columns = columns.clone().take(MOST_COLUMNS);
            self.merged.extend(columns.map(|at| Dimensions::new((start.0, at), (last, at))));
        }
        let marked = match attribute(cell, "office:value-type").as_deref() {
            Some("percentage") => &mut self.percentages,
            None if attribute(cell, "table:formula").is_some() => &mut self.uncalculated,
            _ => return Ok(()),
        };
        let most = MOST_ROWS * 4;
        marked.extend(itertools::iproduct!(rows, columns.take(MOST_COLUMNS)).take(most));
        if marked.len() < most { Ok(()) } else { Err("it has too many cells".into()) }
    }
}

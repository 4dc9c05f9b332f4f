//! Finds the header rows, and gives each row below one its columns.

use std::collections::{BTreeMap, BTreeSet};

use super::Import;
use super::cells::{address, data_type};
use super::columns::{Columns, Field, headers};
use super::row::Row;
use crate::error::Mistake;

/// The most different headers that a register list has.
const MOST_HEADERS: usize = 100;

pub struct Listing<'a> {
    /// One for each different header.
    layouts: Vec<Option<Columns>>,
    rows: Vec<(&'a Row, Option<usize>)>,
}

impl Listing<'_> {
    pub fn layouts(&self) -> impl Iterator<Item = &Columns> {
        self.layouts.iter().flatten()
    }

    /// Each row but the headers, with its columns. A title has none.
    pub fn rows(&self) -> impl Iterator<Item = (&Row, Option<&Columns>)> {
        self.rows
            .iter()
            .map(|&(row, layout)| (row, layout.and_then(|at| self.layouts[at].as_ref())))
    }
}

/// How much some rows look like a register list. More is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Likeness {
    /// How many fields its best header names, if that names the address.
    fields: usize,
    /// The cells of the rows that could be registers.
    cells: usize,
}

impl Likeness {
    pub fn is_a_list(&self) -> bool {
        self.fields > 0 && self.cells > 0
    }
}

pub fn likeness(rows: &[Row], options: &Import) -> Likeness {
    Likeness {
        fields: rows.iter().map(|row| header_fields(row, options)).max().unwrap_or_default(),
        cells: rows.iter().filter(|row| is_data(row)).map(|row| row.filled().count()).sum(),
    }
}

fn is_data(row: &Row) -> bool {
    let is_number = |cell: &str| {
        cell.starts_with(|c: char| c.is_ascii_digit()) && address::addresses(cell, false).is_some()
            || cell.len() <= 4 && address::is_bare_hex(cell)
    };
    row.filled().nth(1).is_some() && row.filled().any(is_number)
}

/// How many fields a row names. It is 0 unless the row is a header that names the address.
fn header_fields(row: &Row, options: &Import) -> usize {
    let is_type =
        |cell: &str| cell.contains(|c: char| c.is_ascii_digit()) && data_type::is_type(cell);
    if is_data(row) || row.filled().nth(1).is_none() || row.filled().any(is_type) {
        return 0;
    }
    let chosen = options.columns.iter().filter(|choice| choice.place_in(&row.cells).is_some());
    let fields: BTreeSet<Field> =
        row.filled().filter_map(headers::field).chain(chosen.map(|choice| choice.field)).collect();
    if fields.contains(&Field::Address) && fields.len() > 1 { fields.len() } else { 0 }
}

/// Whether the row is a second header row, such as "Dec, Hex" below "Address".
fn is_subheader(row: &Row) -> bool {
    let is_detail = |cell: &str| {
        lazy_regex::regex_is_match!(
            r"^\(?(de[cz]\w*|hex\w*|min\w*|max\w*|start|end|from|to|read|write)\W*$"i,
            cell
        )
    };
    row.filled().filter(|cell| is_detail(cell)).count() > 1 && !is_data(row)
}

fn joined(upper: &[String], lower: &Row) -> Vec<String> {
    let mut above = "";
    let cell = |place| {
        let (heading, detail) = (upper.get(place).map_or("", String::as_str), lower.cell(place));
        above = if heading.is_empty() && !detail.is_empty() { above } else { heading };
        let is_range = headers::field(above) == Some(Field::Range);
        if above == detail || is_range && !detail.is_empty() {
            detail.to_owned()
        } else {
            format!("{above} {detail}").trim().to_owned()
        }
    };
    (0..upper.len().max(lower.cells.len())).map(cell).collect()
}

pub fn divide<'a>(rows: &'a [Row], options: &Import) -> Result<Listing<'a>, Mistake> {
    let mut is_header: Vec<bool> = rows.iter().map(|row| header_fields(row, options) > 0).collect();
    let first_data = rows.iter().position(is_data).ok_or("it lists no register")?;
    if !is_header.contains(&true) {
        // Headers in words that we do not know stand above the first register, and are about as many as its cells.
        let width = rows[first_data].filled().count();
        let above =
            rows[..first_data].iter().rposition(|row| row.filled().count() >= width.clamp(2, 3));
        above.into_iter().for_each(|place| is_header[place] = true);
    }
    let mut headers: Vec<Vec<String>> = Vec::new();
    let mut bodies: BTreeMap<Vec<String>, Vec<&Row>> = BTreeMap::new();
    let mut listed = Vec::new();
    let mut header = (!is_header.contains(&true)).then(Vec::new);
    let mut follows_header = false;
    for (row, is_header) in rows.iter().zip(is_header) {
        if follows_header && is_subheader(row) {
            header = header.map(|upper| joined(&upper, row));
        } else if is_header {
            header = Some(row.cells.clone());
        } else if let Some(header) = header.as_ref()
            && row.filled().nth(1).is_some()
        {
            if !bodies.contains_key(header) {
                headers.push(header.clone());
            }
            if headers.len() > MOST_HEADERS {
                return Err(format!("it has more than {MOST_HEADERS} different headers").into());
            }
            bodies.entry(header.clone()).or_default().extend(is_data(row).then_some(row));
            listed.push((row, headers.iter().position(|known| known == header)));
        } else {
            listed.push((row, None));
        }
        follows_header = is_header;
    }
    let layouts = Vec::from_iter(headers.iter().map(|header| (&header[..], &bodies[header][..])));
    options.columns.iter().try_for_each(|choice| choice.require_among(&layouts))?;
    // A header with no register below it belongs to some other table.
    let columns = |header: &Vec<String>| {
        let body = Some(&bodies[header]).filter(|body| !body.is_empty());
        body.map(|body| Columns::find(header, body, &options.columns)).transpose()
    };
    Ok(Listing { layouts: headers.iter().map(columns).collect::<Result<_, _>>()?, rows: listed })
}

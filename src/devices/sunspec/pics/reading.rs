//! Reads a workbook's sheets into a claim.

use std::path::Path;

use super::cells;
use super::claim::{Claim, ClaimedModel, ClaimedPoint};
use super::columns::{Column, Columns};
use super::names::{Defined, Written, points_of, symbol_values};
use crate::devices::sunspec::models::{Class, END, Models};
use crate::error::{Error, Mistake};
use crate::files;
use crate::import::{Book, Row, UNCALCULATED, is_workbook, tidy};

pub fn read(path: &Path, models: &Models) -> Result<Claim, Error> {
    parse(&files::read(path)?, models).map_err(|why| Error::invalid(path, "PICS", why))
}

pub(super) fn parse(bytes: &[u8], models: &Models) -> Result<Claim, Mistake> {
    if !is_workbook(bytes) {
        return Err("it is not an xlsx, xls or ods file; `regcheck pics` drafts one".into());
    }
    let mut book = Book::open(bytes)?;
    let mut claim = Claim::default();
    for name in book.sheet_names() {
        let (rows, name) = (book.rows(&name)?, tidy(&name));
        let model = model_in(&name, &rows, models, &mut claim.remarks);
        claim.models.extend(model.map_err(|why| format!("sheet {name}{why}"))?);
    }
    claim.locks_a_setting = claim.models.iter().any(|model| locks_a_setting(model, models));
    if claim.models.is_empty() {
        return Err("no sheet is named by the id of a model, such as 1 or 701".into());
    }
    Ok(claim)
}

/// Whether a setting is claimed as read-only. The first curve always is.
fn locks_a_setting(model: &ClaimedModel, models: &Models) -> bool {
    let points = models.0.get(&model.id).map(points_of).unwrap_or_default();
    model.points.iter().any(|(name, claimed)| {
        let is_writable = || {
            Written::of(name, "")
                .place_in(&points)
                .is_some_and(|place| points[place].point.is_writable())
        };
        let has_flag = |(curve, _)| model.points.contains_key(&format!("{curve}[1].ReadOnly"));
        claimed.is_implemented()
            && claimed.is_writable == Some(false)
            && !name.split_once("[1].").is_some_and(has_flag)
            && is_writable()
    })
}

fn at(row: &Row, why: impl std::fmt::Display) -> Mistake {
    format!(", row {}: {why}", row.number).into()
}

/// The model that a sheet claims. Other sheets may hold personal details, so nothing of them is kept.
fn model_in(
    name: &str,
    rows: &[Row],
    models: &Models,
    remarks: &mut Vec<String>,
) -> Result<Option<ClaimedModel>, Mistake> {
    let numbered = lazy_regex::regex_captures!(r"^(?:model[ _]?)?(\d+)(?:\D(.*))?$"i, name);
    let header = rows.iter().enumerate().find_map(|(place, row)| Some((place, Columns::of(row)?)));
    let is_id_alone = numbered.is_some_and(|(_, _, rest)| !rest.contains(char::is_alphabetic));
    let Some((place, columns)) = header else {
        let why = ", row 1: no row names the columns Point and Value";
        return if is_id_alone { Err(why.into()) } else { Ok(None) };
    };
    let (header, rows) = (&rows[place], &rows[place + 1..]);
    let Some(id) = numbered.and_then(|(_, id, _)| id.parse::<u16>().ok()) else {
        let has_id = rows.iter().any(|row| columns.cell(row, Column::Point) == "ID");
        let why = "it lists a model, so its name has to be the model's id";
        return if has_id { Err(at(header, why)) } else { Ok(None) };
    };
    if let Some(place) = columns.repeated() {
        return Err(at(header, format!("two columns are named `{}`", header.cell(place))));
    }
    let definition = models.0.get(&id);
    if definition.is_none() && id != END {
        remarks.push(format!("Model {id} is unknown, so only its length is compared (--models)."));
    }
    let mut sheet = Sheet {
        columns,
        points: definition.map(points_of),
        model: ClaimedModel { id, ..ClaimedModel::default() },
        next: 0,
        remarks,
    };
    for rows in rows
        .chunk_by(|_, next| !sheet.columns.cell(next, Column::Subvalue).is_empty())
        .collect::<Vec<_>>()
    {
        sheet.add(&rows[0], &rows[1..])?;
    }
    sheet.extend_first_repeats();
    Ok((id != END).then_some(sheet.model))
}

/// A model's sheet, as far as it has been read.
struct Sheet<'a> {
    columns: Columns,
    /// The points that the model defines. `None` for a maker's own model.
    points: Option<Vec<Defined<'a>>>,
    model: ClaimedModel,
    /// The place of the point that follows that of the last row.
    next: usize,
    remarks: &'a mut Vec<String>,
}

impl Sheet<'_> {
    /// Reads the row of a point, and those of its symbols below it.
    fn add(&mut self, row: &Row, symbols: &[Row]) -> Result<(), Mistake> {
        let cell = |column| self.columns.cell(row, column);
        let [text, value] = [Column::Point, Column::Value].map(cell);
        let written = Written::of(text, cell(Column::Index));
        match (&written.words[..], written.numbers.is_empty()) {
            (["ID"], true) => self.add_id(row).map_err(|why| at(row, why)),
            (["L"], true) => {
                let length = cells::number(value).filter(|it| f64::from(*it as u16) == *it);
                self.model.length = length.map(|length| length as u16);
                let is_read =
                    length.is_some() || value.is_empty() || cells::support(value) == Some(true);
                if is_read { Ok(()) } else { Err(at(row, format!("`{value}` is not a length"))) }
            }
            _ if self.points.is_none() => Ok(()),
            _ if text.is_empty() && value.is_empty() && symbols.is_empty() => Ok(()),
            _ if text.is_empty() => Err(at(row, "it names no point")),
            _ if !cell(Column::Subvalue).is_empty() => {
                Err(at(row, "a symbol needs a row of its own, below its point"))
            }
            _ => self.add_point(row, &written, symbols),
        }
    }

    fn add_id(&mut self, row: &Row) -> Result<(), Mistake> {
        let number = |column| cells::number(self.columns.cell(row, column));
        self.model.address = number(Column::Address).map(|address| address as u16);
        match number(Column::Value) {
            Some(id) if id != f64::from(self.model.id) => {
                Err(format!("the ID is {id}, and the sheet's name says {}", self.model.id).into())
            }
            _ => Ok(()),
        }
    }

    fn add_point(
        &mut self,
        row: &Row,
        written: &Written<'_>,
        symbols: &[Row],
    ) -> Result<(), Mistake> {
        let (place, name) = self.point_of(row, written)?;
        self.next = place + 1;
        let defined = &self.points.as_deref().unwrap_or_default()[place];
        for (group, &number) in defined.repeating().zip(&written.numbers) {
            let most = self.model.repeats.entry(group.name.clone()).or_default();
            *most = number.max(*most);
        }
        let point = defined.point;
        let cell = |column| self.columns.cell(row, column);
        let claimed = || -> Result<_, Mistake> {
            if cell(Column::Value) == UNCALCULATED {
                return Err(format!("the value is {UNCALCULATED}").into());
            }
            let is_writable = cells::access(cell(Column::Access))?;
            let range = cells::range(cell(Column::Min), cell(Column::Max), point)?;
            let value = cells::value(cell(Column::Value), point)?;
            Ok(value.map(|value| ClaimedPoint {
                value,
                is_writable,
                range,
                symbols: [].into(),
                unsupported_bits: 0,
            }))
        };
        if point.kind.class == Class::Pad {
            return Ok(());
        }
        let Some(mut claimed) = claimed().map_err(|why| at(row, why))? else { return Ok(()) };
        let symbols = self.symbols_of(row, place, symbols)?;
        match point.kind.class {
            Class::Bitfield => {
                let lacking = symbols.iter().filter(|(_, is_supported)| !is_supported);
                claimed.unsupported_bits =
                    lacking.fold(0, |mask, (bit, _)| mask | 1u64.unbounded_shl(*bit as u32));
            }
            // An enum with no value at all cannot be supported, so such a list says nothing.
            _ if symbols.iter().all(|(_, is_supported)| !is_supported) => {}
            _ => claimed.symbols = symbols.into_iter().collect(),
        }
        match self.model.points.insert(name.clone(), claimed) {
            Some(_) => Err(at(row, format!("an earlier row has {name} too"))),
            None => Ok(()),
        }
    }

    /// The point that a row means: its place in the model, and our name for it.
    fn point_of(&mut self, row: &Row, written: &Written<'_>) -> Result<(usize, String), Mistake> {
        let points = self.points.as_deref().unwrap_or_default();
        let named = |place: usize| Some((place, points.get(place)?.name(&written.numbers)?));
        let (id, text) = (self.model.id, self.columns.cell(row, Column::Point));
        let beside = Written::of(
            self.columns.cell(row, Column::Name),
            self.columns.cell(row, Column::Index),
        );
        if let Some(found) = written.place_in(points).or(beside.place_in(points)).and_then(named) {
            return Ok(found);
        }
        let renamed = named(self.next).filter(|(place, _)| written.is_like(&points[*place]));
        let unknown =
            || at(row, format!("`{text}` is no point of model {id}, or its repeat is not given"));
        let (place, name) = renamed.ok_or_else(unknown)?;
        self.remarks.push(format!("`{text}` of model {id} is taken for {name}."));
        Ok((place, name))
    }

    /// Whether each symbol below a point is supported, by its value.
    fn symbols_of(
        &mut self,
        of: &Row,
        place: usize,
        rows: &[Row],
    ) -> Result<Vec<(i64, bool)>, Mistake> {
        let point = self.points.as_deref().unwrap_or_default()[place].point;
        let names = Vec::from_iter(rows.iter().map(|row| self.columns.cell(row, Column::Subvalue)));
        let values = symbol_values(&names, &point.symbols);
        let mut symbols = Vec::new();
        for (place, row) in rows.iter().enumerate() {
            let [owner, cell] = [Column::Point, Column::Value].map(|it| self.columns.cell(row, it));
            if !["", self.columns.cell(of, Column::Point)].contains(&owner) {
                return Err(at(row, "a symbol needs a row of its own, below its point"));
            }
            match (cells::support(cell), values.get(&place)) {
                // The symbols of such a point are the maker's own.
                _ if point.symbols.is_empty() || cell.is_empty() => {}
                (None, _) => {
                    return Err(at(row, format!("`{cell}` is not `supported` or `unimplemented`")));
                }
                (Some(is_supported), Some(&value)) => symbols.push((value, is_supported)),
                (Some(_), None) if point.is_writable() => self.remarks.push(format!(
                    "{} of model {} has no symbol `{}`, so that is not tested.",
                    point.name, self.model.id, names[place]
                )),
                (Some(_), None) => {}
            }
        }
        Ok(symbols)
    }

    /// Gives the settings of the other curves the ranges and the symbols that only curve 1 has, where
    /// that is the read-only one. In the 7xx models it always is.
    fn extend_first_repeats(&mut self) {
        let mut first = self.model.points.clone();
        first.retain(|_, claimed| self.model.id >= 700 || claimed.is_writable != Some(true));
        for (name, claimed) in &mut self.model.points {
            let of_first = lazy_regex::regex_replace!(r"\[\d+\]", name, "[1]");
            let Some(first) = first.get(&*of_first).filter(|_| claimed.is_writable == Some(true))
            else {
                continue;
            };
            claimed.range = claimed.range.or(first.range);
            if claimed.symbols.is_empty() {
                claimed.symbols.clone_from(&first.symbols);
            }
        }
    }
}

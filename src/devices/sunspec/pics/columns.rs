//! The columns of a model's sheet, in either layout.

use crate::import::{Row, key};

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Address,
    Point,
    /// Stands in for `Point` where a maker has renamed that.
    Name,
    Index,
    Subvalue,
    Value,
    Access,
    Min,
    Max,
}

/// What each column of a sheet holds, by its place.
pub struct Columns(Vec<Option<Column>>);

fn column_of(header: &str) -> Option<Column> {
    Some(match key(header.split(['(', '[']).next()?).as_str() {
        "address" | "addr" | "register" => Column::Address,
        "point" | "pointname" | "pointid" => Column::Point,
        "name" => Column::Name,
        "index" | "idx" => Column::Index,
        "subvalue" | "symbol" => Column::Subvalue,
        "value" => Column::Value,
        "rw" | "access" | "readwrite" => Column::Access,
        "min" | "minimum" | "minvalue" => Column::Min,
        "max" | "maximum" | "maxvalue" => Column::Max,
        _ => return None,
    })
}

impl Columns {
    /// The columns that a row names. `None` unless it is a header.
    pub fn of(row: &Row) -> Option<Self> {
        let columns = Self(row.cells.iter().map(|cell| column_of(cell)).collect());
        let has = |column| columns.place(column).is_some();
        (has(Column::Value) && (has(Column::Point) || has(Column::Name))).then_some(columns)
    }

    /// The place of a column whose header an earlier one has too.
    pub fn repeated(&self) -> Option<usize> {
        let is_repeat =
            |&place: &usize| self.0[place].is_some_and(|it| self.place(it) < Some(place));
        (0..self.0.len()).find(is_repeat)
    }

    fn place(&self, column: Column) -> Option<usize> {
        self.0.iter().position(|&held| held == Some(column))
    }

    /// The text of a row in a column. It is empty where the sheet has no such column.
    pub fn cell<'a>(&self, row: &'a Row, column: Column) -> &'a str {
        let stand_in = || self.place(Column::Name).filter(|_| column == Column::Point);
        self.place(column).or_else(stand_in).map_or("", |place| row.cell(place))
    }
}

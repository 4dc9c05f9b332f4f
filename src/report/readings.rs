//! A table of readings that grows by a row each second, for a terminal or as CSV.

use std::time::{Duration, SystemTime};

use super::console::{harmless, say};
use super::spreadsheet::csv_of;
use crate::codec::Kind;
use crate::model::Snapshot;
use crate::profile::PointId;

/// The least width of a column. Most values fit it, so that the rows stay aligned.
const WIDTH: usize = 12;

/// One point of a row.
pub struct Cell<'a> {
    /// Its unit id, where the table has several.
    pub unit: Option<u8>,
    pub seen: &'a Snapshot,
    pub id: PointId,
}

pub struct ReadingsTable {
    is_csv: bool,
    /// The width of each column, once the header has been printed.
    widths: Option<Vec<usize>>,
    started: Option<SystemTime>,
}

impl ReadingsTable {
    pub fn new(is_csv: bool) -> Self {
        Self { is_csv, widths: None, started: None }
    }

    /// Prints a row, after the header if it is the first. A row with no time is the state that was found.
    pub fn add(&mut self, elapsed: Option<Duration>, cells: &[Cell<'_>]) {
        if self.widths.is_none() {
            let header =
                Vec::from_iter(["time".to_owned()].into_iter().chain(cells.iter().map(Cell::name)));
            let widths = header
                .iter()
                .enumerate()
                .map(|(place, name)| name.chars().count().max(if place == 0 { 8 } else { WIDTH }));
            self.widths = Some(widths.collect());
            self.print(header);
        }
        let time = match elapsed {
            Some(elapsed) if self.is_csv => {
                let started = *self.started.get_or_insert_with(SystemTime::now);
                humantime::format_rfc3339_millis(started + elapsed).to_string()
            }
            Some(elapsed) => format!("{} s", elapsed.as_secs()),
            None => "before".into(),
        };
        let value = |cell: &Cell<'_>| {
            if self.is_csv { cell.plain_value() } else { cell.seen.show(cell.id) }
        };
        self.print([time].into_iter().chain(cells.iter().map(value)).collect());
    }

    fn print(&self, row: Vec<String>) {
        let row = row.iter().map(|cell| harmless(cell));
        let line = if self.is_csv {
            String::from_utf8_lossy(&csv_of([row]).unwrap_or_default()).into_owned()
        } else {
            row.zip(self.widths.iter().flatten())
                .map(|(cell, &width)| format!("{cell:width$}  "))
                .collect()
        };
        say(line.trim_end());
    }
}

impl Cell<'_> {
    fn name(&self) -> String {
        let (profile, point) = (&self.seen.profile, &self.seen.profile[self.id]);
        let unit = self.unit.map(|unit| format!("unit {unit} ")).unwrap_or_default();
        let name = point.full_name();
        if profile.named(&name) == [self.id] {
            unit + &name
        } else {
            format!("{unit}{name} ({})", point.full_address())
        }
    }

    /// The value with no unit. It is empty where there is none.
    fn plain_value(&self) -> String {
        let Self { seen, id, .. } = *self;
        match (seen.scaled(id), seen.value(id)) {
            _ if seen.is_blank(id) => String::new(),
            (Some(number), _) if seen.profile[id].format.kind == Kind::F32 => {
                (number as f32).to_string()
            }
            (Some(number), _) => number.to_string(),
            (None, None) => seen.text(id).unwrap_or_default(),
            (None, Some(_)) => String::new(),
        }
    }
}

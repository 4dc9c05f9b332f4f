//! What an import assumed, and the rows that it could not read.

use std::collections::BTreeMap;

const MOST_ROWS_NAMED: usize = 6;

/// Rows under the one thing that is said of them.
#[derive(Default)]
pub struct ByCause(BTreeMap<String, Vec<usize>>);

impl ByCause {
    pub fn add(&mut self, row: usize, cause: impl ToString) {
        let cause = cause.to_string();
        // A cause quotes cells, which may be of any length.
        let end = cause.floor_char_boundary(400);
        self.0.entry(cause[..end].into()).or_default().push(row);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// One line for each cause, in the order of the rows. Each names at most `most` rows.
    pub fn lines(&self, most: usize) -> Vec<String> {
        let mut causes = Vec::from_iter(&self.0);
        causes.sort_by_key(|(_, rows)| rows.iter().min());
        let line = |(cause, rows): (&String, &Vec<usize>)| {
            let mut rows = rows.clone();
            rows.sort_unstable();
            rows.dedup();
            let named = Vec::from_iter(rows.iter().take(most).map(usize::to_string)).join(", ");
            match rows.len() {
                1 => format!("row {named}: {cause}"),
                count if count <= most => format!("rows {named}: {cause}"),
                count => format!("rows {named} and {} more: {cause}", count - most),
            }
        };
        causes.into_iter().map(line).collect()
    }

    /// The lines, cut down to few enough for a terminal.
    pub fn summary(&self) -> Vec<String> {
        const MOST_LINES: usize = 12;
        let mut lines = self.lines(MOST_ROWS_NAMED);
        if lines.len() > MOST_LINES {
            let more = lines.len() - MOST_LINES;
            lines.truncate(MOST_LINES);
            lines.push(format!("and {more} more such lines"));
        }
        lines
    }
}

#[derive(Default)]
pub struct Notes {
    pub general: Vec<String>,
    pub on_rows: ByCause,
    /// The rows that cannot be imported.
    pub problems: ByCause,
}

impl Notes {
    pub fn add(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.general.contains(&note) {
            self.general.push(note);
        }
    }
}

pub fn short(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

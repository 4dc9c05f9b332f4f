//! One row of a list, as text.

pub struct Row {
    /// Its number, as an editor or a spreadsheet counts it.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, place: usize) -> &str {
        self.cells.get(place).map_or("", String::as_str)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !super::cells::is_blank(cell))
    }
}

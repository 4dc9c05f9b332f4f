//! What a column holds, as far as its cells say.

use std::collections::BTreeSet;

use lazy_regex::regex_is_match;

use super::Field;
use crate::import::cells::{access, address, data_type, factor, is_blank, key, table, values};
use crate::import::row::Row;

const MOST_SAMPLES: usize = 200;

pub struct Contents<'a> {
    /// A sample of its cells, which is spread over the column and has no blank one.
    cells: Vec<&'a str>,
    /// The share of the rows that have something in it.
    pub filled: f64,
    pub has_bare_hex: bool,
}

impl<'a> Contents<'a> {
    pub fn of(rows: &[&'a Row], place: usize) -> Self {
        let all: Vec<&str> =
            rows.iter().map(|row| row.cell(place)).filter(|cell| !is_blank(cell)).collect();
        let step = all.len().div_ceil(MOST_SAMPLES).max(1);
        let may_be_hex = |cell: &&&str| cell.len() <= 11 && cell.contains(char::is_alphabetic);
        Self {
            filled: all.len() as f64 / rows.len().max(1) as f64,
            has_bare_hex: all.iter().filter(may_be_hex).any(|cell| address::is_bare_hex(cell)),
            cells: all.into_iter().step_by(step).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn examples(&self) -> String {
        let mut seen = BTreeSet::new();
        let first = self.cells.iter().filter(|cell| seen.insert(**cell)).take(3);
        first.map(|cell| crate::import::notes::short(cell)).collect::<Vec<_>>().join(", ")
    }

    /// What the cells seem to be, with the first few of them.
    pub fn describe(&self) -> String {
        let kind = match () {
            () if self.is_empty() => return "empty".into(),
            () if self.mostly(|cell| !values::listed(cell).is_empty()) => "lists of values",
            () if self.are_units() => "units",
            () if self.mostly(|cell| regex_is_match!(r"^[-+]?[\d.,]+$", cell)) => "numbers",
            () if self.mostly(|cell| regex_is_match!(r"\d ?(\.\.|…|~|-|to) ?[-+]?\d", cell)) => {
                "ranges"
            }
            () if self.mostly(|cell| access::flag(cell).is_ok()) => "flags",
            () => "texts",
        };
        format!("{kind} such as {}", self.examples())
    }

    pub fn share(&self, fits: impl Fn(&str) -> bool) -> f64 {
        self.cells.iter().filter(|cell| fits(cell)).count() as f64 / self.cells.len().max(1) as f64
    }

    fn mostly(&self, fits: impl Fn(&str) -> bool) -> bool {
        self.share(fits) >= 0.6
    }

    fn any(&self, fits: impl Fn(&str) -> bool) -> bool {
        self.cells.iter().any(|cell| fits(cell))
    }

    /// The share of its cells that differ from all before them.
    pub fn variety(&self) -> f64 {
        BTreeSet::from_iter(&self.cells).len() as f64 / self.cells.len().max(1) as f64
    }

    /// What the cells show beyond doubt, whatever the header says.
    pub fn plain_field(&self) -> Option<Field> {
        let is_access = |cell: &str| !key(cell).is_empty() && access::access(cell).is_ok();
        let is_table = |cell: &str| {
            let rest = lazy_regex::regex!(
                "modbus|analog|read|holding|input|output|discrete|coils?|registers?|status|contacts|^[0134]x$|^[hi]r$"
            );
            table::named(cell).is_some() && rest.replace_all(&key(cell), "").is_empty()
                || regex_is_match!(r"^fc ?\d"i, cell)
        };
        if self.mostly(|cell| {
            key(cell).len() > 1 && data_type::is_type(cell)
                || cell.starts_with('>') && data_type::is_type(cell)
        }) && !self.any(|cell| factor::fixed_point(cell).is_some())
            && !self.mostly(is_table)
        {
            Some(Field::Type)
        } else if self.mostly(is_access) && self.any(|cell| cell.contains(['r', 'R', 'l', 'L'])) {
            Some(Field::Access)
        } else if self.mostly(is_table) {
            Some(Field::Table)
        } else if self.any(|cell| regex_is_match!(r"^fix ?\d$"i, cell)) {
            Some(Field::Format)
        } else if self.mostly(|cell| regex_is_match!("^(abcd|cdab|badc|dcba)$", &key(cell))) {
            Some(Field::Order)
        } else if self.share(|cell| {
            regex_is_match!(
                r"^(range )?[(\[]?-?[\d.,]+ ?(\.\.+|…|to) ?[-+]?[\d.,]+[)\]]?$|^range \("i,
                cell
            )
        }) >= 0.4
            && self.variety() < 1.0
        {
            Some(Field::Range)
        } else {
            None
        }
    }

    /// Whether the cells can be what the header says.
    pub fn fit(&self, field: Field) -> bool {
        match field {
            Field::Address | Field::End => self.are_addresses(),
            Field::Type => self.share(data_type::is_type) >= 0.3,
            Field::Length => self.mostly(|cell| cell.starts_with(|c: char| c.is_ascii_digit())),
            Field::Access => self.mostly(|cell| access::access(cell).is_ok()),
            Field::Table => self.mostly(|cell| table::table(cell).is_ok()),
            _ => true,
        }
    }

    pub fn are_addresses(&self) -> bool {
        self.share(|cell| address::addresses(cell, self.has_bare_hex).is_some()) >= 0.5
    }

    pub fn have_widths(&self) -> bool {
        self.mostly(|cell| cell.contains(|c: char| c.is_ascii_digit()))
    }

    pub fn are_function_codes(&self) -> bool {
        self.mostly(|cell| table::function_codes(cell).is_some()) && self.any(|cell| cell != "1")
    }

    /// Whether the cells are whole numbers that only rise, as addresses do.
    pub fn count_up(&self) -> bool {
        let numbers: Option<Vec<u32>> = self.cells.iter().map(|cell| cell.parse().ok()).collect();
        numbers.is_some_and(|numbers| numbers.len() > 2 && numbers.is_sorted_by(|a, b| a < b))
    }

    pub fn are_unit_ids(&self) -> bool {
        self.share(|cell| cell.parse::<u8>().is_ok()) == 1.0
            && self.any(|cell| !["1", "10", "100"].contains(&cell))
    }

    pub fn are_texts(&self) -> bool {
        self.mostly(|cell| cell.chars().filter(|c| c.is_alphabetic()).count() > 1)
            && !self.mostly(|cell| access::flag(cell).is_ok() || !values::listed(cell).is_empty())
    }

    pub fn are_units(&self) -> bool {
        self.mostly(|cell| {
            regex_is_match!(r"^([\d.,/]+ ?)?([kMm]?(V|A|W|VA|var|VAr|VAR|Wh|Ah|varh|Hz)|%|°[CF]|℃|s|ms|min|h|bar|rpm)$", cell)
        })
    }

    /// Whether the cells look like factors, such as 1, 10 and 0.1, or like formulas.
    pub fn may_be_factors(&self) -> bool {
        let is_factor = |cell: &str| {
            regex_is_match!(
                r"^(1?/|[x*] ?)?-?(10*([.,]0+)?|0[.,]\d+|0)$|^scale\(|^(x|raw|value) ?[*/]",
                cell
            )
        };
        self.share(is_factor) >= 0.8
            && self.any(|cell| is_factor(cell) && !["0", "1"].contains(&cell))
    }

    /// Whether the cells look like function codes, such as 3 and 4 for the two tables of registers.
    pub fn may_be_tables(&self) -> bool {
        self.share(|cell| regex_is_match!(r"^(0x)?0?[34]([,/ ]+(0x)?(0?6|10|16))*$", cell)) == 1.0
    }
}

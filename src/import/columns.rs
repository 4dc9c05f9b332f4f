//! Which column holds what, by the usual names.

use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Column {
    Address,
    Name,
    Type,
    Length,
    Unit,
    Range,
    Min,
    Max,
    Access,
    Factor,
    Offset,
    Table,
}

/// In lower case and letters only. Where a list has several of one kind, the earlier name wins.
#[rustfmt::skip]
const NAMES: [(Column, &[&str]); 12] = [
    (Column::Address, &["address", "addr", "registeraddress", "modbusaddress", "startaddress", "addressdec", "adresse", "register", "reg", "startregister", "registernumber", "registerno", "modbusregister", "addresshex", "hexaddress"]),
    (Column::Name, &["abbreviation", "abbr", "shortname", "name", "registername", "signalname", "pointname", "label", "signal", "point", "parameter", "tag", "description", "bezeichnung"]),
    (Column::Type, &["datatype", "type", "format", "dataformat", "datentyp", "typ"]),
    (Column::Length, &["length", "lengthinregisters", "lengthinwords", "lengthinbytes", "len", "size", "words", "registers", "numberofregisters", "noofregisters", "quantity", "count", "bytes"]),
    (Column::Unit, &["unit", "units", "einheit"]),
    (Column::Range, &["range", "valuerange", "limits"]),
    (Column::Min, &["min", "minimum", "minvalue"]),
    (Column::Max, &["max", "maximum", "maxvalue"]),
    (Column::Access, &["access", "rw", "readwrite", "accesstype", "zugriff"]),
    (Column::Factor, &["factor", "scale", "scalefactor", "scaling", "scalingfactor", "multiplier", "faktor"]),
    (Column::Offset, &["offset"]),
    (Column::Table, &["table", "registertype", "functioncode", "fc"]),
];

pub struct Columns {
    /// Best first.
    places: BTreeMap<Column, Vec<usize>>,
    pub addresses_are_hex: bool,
    pub lengths_are_bytes: bool,
}

impl Columns {
    /// `None` unless the row is a header.
    pub fn of(cells: &[String]) -> Option<Self> {
        let keys: Vec<String> = cells
            .iter()
            .map(|cell| {
                cell.split(['(', '['])
                    .next()
                    .unwrap_or_default()
                    .to_lowercase()
                    .replace(|c: char| !c.is_alphanumeric(), "")
            })
            .collect();
        let is_hex = |place: usize| cells[place].to_lowercase().contains("hex");
        let named = |(column, names): (Column, &[&str])| {
            let mut places: Vec<usize> = names
                .iter()
                .flat_map(|name| {
                    keys.iter()
                        .enumerate()
                        .filter(move |(_, key)| key == name)
                        .map(|(place, _)| place)
                })
                .collect();
            places.sort_by_key(|&place| is_hex(place));
            Some((column, places)).filter(|(_, places)| !places.is_empty())
        };
        let places: BTreeMap<_, _> = NAMES.into_iter().filter_map(named).collect();
        let address = places.get(&Column::Address)?[0];
        let lengths_are_bytes = places
            .get(&Column::Length)
            .is_some_and(|places| cells[places[0]].to_lowercase().contains("byte"));
        let is_header =
            [Column::Name, Column::Type].iter().any(|column| places.contains_key(column))
                && cells.iter().all(|cell| cell.parse::<u32>().is_err());
        is_header.then_some(Self { places, addresses_are_hex: is_hex(address), lengths_are_bytes })
    }

    pub fn count(&self) -> usize {
        self.places.len()
    }

    /// Empty for a dash too. A name may come from any of its columns.
    pub fn cell<'a>(&self, cells: &'a [String], column: Column) -> &'a str {
        let places = self
            .places
            .get(&column)
            .into_iter()
            .flatten()
            .take(if column == Column::Name { usize::MAX } else { 1 });
        let is_blank = |cell: &str| {
            cell.chars().all(|c| "-–—/".contains(c)) || cell.eq_ignore_ascii_case("n/a")
        };
        places
            .filter_map(|&place| cells.get(place))
            .find(|cell| !is_blank(cell))
            .map_or("", String::as_str)
    }

    pub fn describe(&self, header: &[String]) -> String {
        let is_used = |place: &usize| self.places.values().any(|places| places[0] == *place);
        let names = |wanted: bool| {
            (0..header.len())
                .filter(|place| is_used(place) == wanted && !header[*place].is_empty())
                .map(|place| header[place].as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let ignored = Some(names(false))
            .filter(|names| !names.is_empty())
            .map(|names| format!(" Not used: {names}."));
        format!("Columns used: {}.{}", names(true), ignored.unwrap_or_default())
    }
}

//! A few points with what a register of 1234 would mean, so that a wrong factor catches the eye.

use super::register::Register;
use crate::codec::{Kind, quantity};

const MOST_ROWS: usize = 6;
const RAW: f64 = 1234.0;

/// A table of some points, with a heading. Each different factor comes before a second point with
/// the same one.
pub fn preview(registers: &[Register]) -> Vec<[String; 4]> {
    let mut seen = Vec::new();
    let mut is_new = |register: &Register| {
        let sort = (register.format.factor(), register.scaled_by.is_some(), register.span.table);
        let is_new = seen.len() < MOST_ROWS && !seen.contains(&sort) && is_quantity(register);
        seen.extend(is_new.then_some(sort));
        is_new
    };
    let (mut shown, rest): (Vec<&Register>, Vec<&Register>) =
        registers.iter().partition(|register| is_new(register));
    shown.extend(rest.into_iter().take(MOST_ROWS - shown.len()));
    shown.sort_by_key(|register| register.span);
    let heading = ["ADDRESS", "POINT", "TYPE", "A RAW 1234 MEANS"].map(String::from);
    [heading].into_iter().chain(shown.into_iter().map(row)).collect()
}

fn is_quantity(register: &Register) -> bool {
    !matches!(register.format.kind, Kind::String | Kind::Bool) && register.values.is_empty()
}

fn row(register: &Register) -> [String; 4] {
    let value = quantity(register.format.value_of_count(RAW), &register.unit);
    [
        format!("{} {}", register.span.table.name(), register.span.address),
        super::notes::short(&register.name.replace("{{n}}", "{n}")),
        register.format.kind.name().into(),
        match register.scaled_by {
            _ if !is_quantity(register) => "-".into(),
            Some(address) => format!("{value}, times 10 to the power in {address}"),
            None => value,
        },
    ]
}

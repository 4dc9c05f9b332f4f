//! What the cells of a point's row may say. Anything else is a mistake.

use super::claim::ClaimedValue;
use super::names::symbol_value;
use crate::devices::sunspec::models::{Class, PointDefinition};
use crate::error::Mistake;
use crate::import::{Numbers, is_blank, key};
use crate::profile::Range;

pub const SUPPORTED: &str = "supported";
pub const UNIMPLEMENTED: &str = "unimplemented";

/// Whether a cell says that something is supported. `None` if it says neither.
pub fn support(cell: &str) -> Option<bool> {
    match key(cell).as_str() {
        SUPPORTED | "implemented" => Some(true),
        UNIMPLEMENTED | "notimplemented" | "unsupported" | "notsupported" => Some(false),
        _ => None,
    }
}

pub fn number(cell: &str) -> Option<f64> {
    Numbers::of([], None).one(cell).ok()
}

/// What `Value` claims. `None` if the cell is empty.
pub fn value(cell: &str, point: &PointDefinition) -> Result<Option<ClaimedValue>, Mistake> {
    Ok(Some(match (support(cell), point.kind.class) {
        _ if cell.is_empty() => return Ok(None),
        (Some(true), _) => ClaimedValue::Supported,
        (Some(false), _) => ClaimedValue::Unimplemented,
        (None, Class::String) => ClaimedValue::Text(cell.into()),
        (None, Class::IpAddress | Class::MacAddress) => ClaimedValue::Supported,
        (None, _) => constant(cell, point)?,
    }))
}

fn constant(cell: &str, point: &PointDefinition) -> Result<ClaimedValue, Mistake> {
    let symbol = || {
        let is_enum = point.kind.class == Class::Enum;
        if is_enum { symbol_value(cell, &point.symbols).map(|value| value as f64) } else { None }
    };
    let number = number(cell)
        .or_else(symbol)
        .ok_or(format!("the value `{cell}` is not `{SUPPORTED}`, `{UNIMPLEMENTED}` or a number"))?;
    let format = point.kind.format();
    let bytes = format.encode(number);
    let held = crate::codec::Format { sentinels: false, ..format }.number(&bytes);
    if !held.is_some_and(|held| held == number || format.resolution() == 0.0) {
        let kind = point.kind.name;
        return Err(format!("a register of type {kind} cannot hold `{cell}`. Give a constant as the register holds it, with no scale factor").into());
    }
    let is_sentinel = format.number(&bytes).is_none();
    Ok(if is_sentinel { ClaimedValue::Unimplemented } else { ClaimedValue::Constant(number) })
}

/// Whether `R/W` claims that the point is writable.
pub fn access(cell: &str) -> Result<Option<bool>, Mistake> {
    match key(cell).as_str() {
        _ if is_blank(cell) => Ok(None),
        "r" | "ro" | "readonly" => Ok(Some(false)),
        "rw" | "w" | "readwrite" => Ok(Some(true)),
        _ => Err(format!("the access `{cell}` is not `R` or `RW`").into()),
    }
}

/// The range that `Min` and `Max` claim. Either may have the point's unit after it.
pub fn range(min: &str, max: &str, point: &PointDefinition) -> Result<Option<Range>, Mistake> {
    let is_percentage =
        point.units.contains('%') || point.units.contains("Pct") || point.name.contains("Pct");
    let unit = if is_percentage { "%" } else { &point.units };
    let end = |cell: &str, open: f64| {
        let given = number(cell.strip_suffix(unit).unwrap_or(cell));
        given
            .or(is_blank(cell).then_some(open))
            .ok_or(format!("the limit `{cell}` is not a number in the point's own unit"))
    };
    let range = Range { min: end(min, f64::NEG_INFINITY)?, max: end(max, f64::INFINITY)? };
    if range.min > range.max {
        return Err(format!("Min is {min}, which is more than Max, {max}").into());
    }
    Ok((range.min.is_finite() || range.max.is_finite()).then_some(range))
}

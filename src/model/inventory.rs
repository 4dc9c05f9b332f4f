//! What a unit was found to have, as a report keeps it for a later comparison.

use serde::{Deserialize, Serialize};

use super::availability::{Availability, Count};
use crate::wire::Table;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Inventory {
    pub unit: u8,
    pub device: Nameplate,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub models: Vec<Placed>,
    pub points: Vec<Sample>,
}

/// The device's own words.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Nameplate {
    pub maker: Option<String>,
    pub model: Option<String>,
    pub serial: Option<String>,
    pub firmware: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placed {
    pub id: u16,
    pub address: u16,
    pub length: u16,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub point: String,
    #[serde(default, skip_serializing_if = "is_holding")]
    pub table: Table,
    pub address: u16,
    pub state: Availability,
    /// The count of a lifetime counter, in its own unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<Count>,
    /// The value of a scale factor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exponent: Option<f64>,
}

fn is_holding(table: &Table) -> bool {
    *table == Table::Holding
}

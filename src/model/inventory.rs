//! What a unit was found to have, as a report keeps it for a later comparison.

use std::collections::BTreeMap;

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
    /// The other addresses at which its chain of models starts too.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_bases: Vec<u16>,
    /// For each check that goes model by model, the addresses of the models that it has judged.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub judged_models: BTreeMap<String, Vec<u16>>,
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
    /// The value of a stored setting, before the run wrote anything.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setting: Option<String>,
    /// Legal values that it took when they were written, and legal ones that it did not take.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub took: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub refused: Vec<f64>,
}

impl Nameplate {
    /// What it said and the other says otherwise, in words.
    pub fn differences(&self, now: &Self) -> impl Iterator<Item = String> {
        let fields = [
            ("maker", &self.maker, &now.maker),
            ("model", &self.model, &now.model),
            ("serial number", &self.serial, &now.serial),
            ("firmware", &self.firmware, &now.firmware),
        ];
        fields.into_iter().filter_map(|(name, before, now)| {
            let (before, now) = before.as_ref().zip(now.as_ref())?;
            (before != now).then(|| format!("the {name} was {before}, and is {now}"))
        })
    }
}

fn is_holding(table: &Table) -> bool {
    *table == Table::Holding
}

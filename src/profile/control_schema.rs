//! A `[[control]]` as it stands in TOML, before its references are resolved.

use serde::Deserialize;
use toml::Spanned;

use super::schema_values::{Condition, Reference, Time};
use super::{Quantity, Sources};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Control {
    pub quantity: Quantity,
    pub setpoints: Vec<Setpoint>,
    pub sources: Option<Spanned<Sources>>,
    pub direction: Option<Direction>,
    #[serde(default)]
    pub engage: Vec<Step>,
    pub release: Option<Spanned<Vec<Step>>>,
    pub commit: Option<Commit>,
    pub timeout: Option<Spanned<Timeout>>,
    pub lowest_of: Option<Spanned<LowestOf>>,
    pub mode: Option<Mode>,
    pub shows: Option<Reference>,
    #[serde(default)]
    pub upset_by: Vec<Reference>,
    #[serde(default)]
    pub limited_by: Vec<Reference>,
    pub computed: Option<Reference>,
    #[serde(default)]
    pub measured: Vec<Reference>,
    pub available: Option<Reference>,
    #[serde(default)]
    pub active_power: Vec<Reference>,
    #[serde(default)]
    pub nominal: Vec<Spanned<Nominal>>,
    pub overridden: Option<Condition>,
    #[serde(default)]
    pub optional: bool,
    #[serde(default)]
    pub either_sign: bool,
    pub opposite_sign: Option<Spanned<bool>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Setpoint {
    pub write: Reference,
    pub percent_of: Option<Reference>,
    pub at_percent: Option<Reference>,
    pub full_scale: Option<f64>,
    pub shows: Option<Reference>,
    #[serde(default)]
    pub engage: Vec<Step>,
}

/// A point, and the values that it has to hold.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    pub point: Reference,
    pub is: Numbers,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`is` takes a number, or a list of numbers")]
pub enum Numbers {
    One(f64),
    Several(Vec<f64>),
}

impl Numbers {
    pub fn all(&self) -> &[f64] {
        match self {
            Self::One(number) => std::slice::from_ref(number),
            Self::Several(numbers) => numbers,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Direction {
    pub point: Reference,
    pub positive: f64,
    pub negative: f64,
    pub stop: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Commit {
    pub point: Reference,
    pub is: f64,
    pub after: Option<Vec<Reference>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Timeout {
    pub after: Option<Time>,
    pub point: Option<Reference>,
    pub countdown: Option<Reference>,
    pub unit: Option<Time>,
    pub renewed_by: Option<Spanned<Vec<Renewal>>>,
    pub watchdog_revives: Option<Spanned<bool>>,
    pub afterwards: Option<Ending>,
    pub chosen_by: Option<Reference>,
    #[serde(default)]
    pub choices: Vec<Choice>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Renewal {
    Setpoint,
    NewLength,
    Write(Reference),
    Change(Reference),
    AnyRequest,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Free,
    Keeps,
    Fallback(Reference),
    Resets(Reference),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Choice {
    pub is: f64,
    pub afterwards: Ending,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LowestOf {
    pub points: Vec<Reference>,
    pub result: Option<Reference>,
    pub source: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    pub point: Reference,
    #[serde(alias = "leased")]
    pub governs: f64,
    #[serde(default)]
    pub overriding: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Nominal {
    pub point: Option<Reference>,
    pub at_percent: Option<Reference>,
    pub value: Option<f64>,
}

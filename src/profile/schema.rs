//! A profile as it stands in TOML, before its references are resolved.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use serde::Deserialize;
use toml::Spanned;

use super::control_schema::{Control, Mode};
use super::measure::Measure;
use super::point::SimValue;
use super::range::Stage;
pub use super::schema_values::{Condition, Reference, Time};
use super::{Access, Level, Tier, Version};
use crate::codec::{Kind, WordOrder};
use crate::wire::{Span, Table};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct File {
    #[serde(rename = "format")]
    pub _format: u32,
    pub name: Spanned<String>,
    pub extends: Option<Spanned<String>>,
    /// The size of the user's own text. What is inherited has its places past that.
    #[serde(skip)]
    pub own_size: usize,
    #[serde(skip)]
    pub extends_another: bool,
    pub title: Option<String>,
    pub family: Option<Spanned<String>>,
    pub source: Option<String>,
    pub unit: Option<u8>,
    #[serde(default)]
    pub functions: Vec<u8>,
    pub word_order: Option<WordOrder>,
    pub sentinels: Option<String>,
    pub timeout: Option<Time>,
    pub delay: Option<Time>,
    pub tolerance: Option<Time>,
    pub settle: Option<Time>,
    pub if_silent: Option<String>,
    pub gated_by: Option<Spanned<String>>,
    pub device_code: Option<Spanned<String>>,
    /// The tables that a device's own code reads, each with the text that it stands in.
    #[serde(skip)]
    pub own_tables: BTreeMap<String, String>,
    pub block_writes: Option<String>,
    #[serde(default)]
    pub device: Vec<Device>,
    #[serde(default)]
    pub includes: Vec<Spanned<String>>,
    #[serde(default)]
    pub bits: BTreeMap<String, BTreeMap<u32, String>>,
    pub firmware: Option<TextField>,
    pub serial: Option<TextField>,
    #[serde(default)]
    pub offsets: BTreeMap<u16, String>,
    #[serde(default)]
    pub ranges: BTreeMap<String, Vec<Stage>>,
    #[serde(default)]
    pub values: BTreeMap<String, BTreeMap<i64, String>>,
    #[serde(default)]
    pub block: Vec<Block>,
    #[serde(default)]
    pub reserved: Vec<Spanned<Reserved>>,
    pub identity: Option<Identity>,
    pub lease: Option<Spanned<Lease>>,
    pub lowest: Option<Lowest>,
    pub mode: Option<Mode>,
    #[serde(default)]
    pub product: Vec<Product>,
    #[serde(default)]
    pub mirror: Vec<Mirror>,
    #[serde(default)]
    pub heartbeat: Vec<Heartbeat>,
    #[serde(default)]
    pub gate: Vec<Gate>,
    #[serde(default)]
    pub control: Vec<Spanned<Control>>,
    #[serde(default)]
    pub meter: Vec<Meter>,
    #[serde(default)]
    pub total: Vec<Total>,
    #[serde(default)]
    pub battery: Vec<Battery>,
    #[serde(default)]
    pub present_when: Vec<PresentWhen>,
    #[serde(default)]
    pub agreement: Vec<Agreement>,
    #[serde(default)]
    pub sim: Sim,
}

impl File {
    pub fn is_inherited<T>(&self, at: &Spanned<T>) -> bool {
        at.span().start >= self.own_size
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TextField {
    pub unit: u8,
    pub address: u16,
    pub words: Spanned<u16>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Device {
    pub name: Spanned<String>,
    #[serde(rename = "type")]
    pub kind: Option<i64>,
    pub unit: Option<u8>,
    #[serde(default = "yes")]
    pub general: bool,
}

fn yes() -> bool {
    true
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Block {
    pub section: String,
    pub device: Option<Spanned<String>>,
    #[serde(default)]
    pub table: Table,
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    pub tier: Option<Tier>,
    pub from: Option<Version>,
    pub when: Option<Condition>,
    pub may_refuse: Option<String>,
    pub sentinels: Option<bool>,
    pub scale: Option<i8>,
    pub word_order: Option<WordOrder>,
    #[serde(default)]
    pub own_checks: bool,
    /// Whether each row stands once for each of `[offsets]`, at its address plus that.
    #[serde(default)]
    pub per_offset: bool,
    pub repeat: Option<NonZeroU16>,
    pub stride: Option<u16>,
    pub counted_by: Option<Reference>,
    pub optional_from: Option<Version>,
    pub points: Vec<Spanned<Point>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Point {
    pub address: u16,
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    pub words: Option<u16>,
    #[serde(default)]
    pub unit: String,
    pub quantity: Option<Measure>,
    pub scale: Option<i8>,
    pub factor: Option<f64>,
    pub offset: Option<f64>,
    pub scaled_by: Option<Reference>,
    pub word_order: Option<WordOrder>,
    pub repeat: Option<NonZeroU16>,
    pub first: Option<u16>,
    pub stride: Option<u16>,
    pub counted_by: Option<Reference>,
    pub from: Option<Version>,
    pub optional_from: Option<Version>,
    pub range: Option<RangeSpec>,
    pub values: Option<Names>,
    #[serde(default)]
    pub bits: bool,
    pub bits_on: Option<String>,
    pub tier: Option<Tier>,
    #[serde(default)]
    pub write_only: bool,
    #[serde(default)]
    pub counter: bool,
    #[serde(default)]
    pub comes_and_goes: bool,
    pub default: Option<f64>,
    pub check: Option<String>,
    pub shows: Option<Reference>,
    pub when: Option<Condition>,
    pub form_of: Option<Reference>,
    pub neutral: Option<Reference>,
    #[serde(default)]
    pub needs_setup: Vec<i64>,
    #[serde(default)]
    pub values_from: BTreeMap<i64, Version>,
    pub may_refuse: Option<String>,
    #[serde(default)]
    pub off_when_missing: bool,
    #[serde(default)]
    pub sim: SimValue,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a name from [values], or a list of them")]
pub enum Names {
    One(String),
    Several(Vec<String>),
}

impl Names {
    pub fn all(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "a range is [min, max], a list of those, or the name of one in [ranges]"
)]
pub enum RangeSpec {
    Named(String),
    Ends(f64, f64),
    Pieces(Vec<(f64, f64)>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reserved {
    pub first: u16,
    pub last: u16,
    #[serde(default)]
    pub access: Access,
    pub from: Option<Version>,
    pub section: Option<String>,
    pub device: Option<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    pub point: Reference,
    pub value: i64,
    #[serde(default)]
    pub others: BTreeMap<i64, String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Lease {
    pub setpoints: Vec<Setpoint>,
    pub neutral: f64,
    pub valid_time: Reference,
    pub valid_time_unit: Time,
    pub watchdog: Option<Reference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Setpoint {
    pub write: Reference,
    pub shows: Reference,
    pub percent_of: Option<Reference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lowest {
    pub source: Option<String>,
    pub result: Reference,
    pub rival: Reference,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Product {
    pub check: Spanned<String>,
    pub result: Reference,
    pub base: Reference,
    pub percent: Reference,
    #[serde(default)]
    pub level: Level,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Mirror {
    pub check: Spanned<String>,
    pub first: Reference,
    pub last: Reference,
    pub offset: Spanned<i32>,
    #[serde(default)]
    pub follows_from: BTreeMap<u16, Version>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Heartbeat {
    pub check: Spanned<String>,
    pub point: Reference,
    pub within: Time,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Gate {
    pub setpoint: Reference,
    pub power: Reference,
    pub percent_of: Option<Reference>,
    #[serde(default)]
    pub two_way: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Meter {
    pub device: Option<Spanned<String>>,
    pub active: Reference,
    pub reactive: Option<Reference>,
    pub apparent: Option<Reference>,
    pub power_factor: Option<Reference>,
    pub frequency: Option<Reference>,
    pub voltage: Option<Reference>,
    pub current: Option<Reference>,
    pub rating: Option<Reference>,
    pub energy: Option<Reference>,
    pub generation: Option<Reference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Total {
    pub device: Option<Spanned<String>>,
    pub total: Reference,
    pub parts: Vec<Reference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Battery {
    pub device: Option<Spanned<String>>,
    pub stored: Reference,
    pub capacity: Reference,
    pub charge: Option<Reference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct PresentWhen {
    pub check: Spanned<String>,
    pub point: Reference,
    pub mode: Reference,
    pub is: Vec<f64>,
    pub or_on: Option<Reference>,
    #[serde(default)]
    pub level: Level,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Agreement {
    pub check: Spanned<String>,
    pub source: Option<String>,
    pub here: Place,
    pub there: Place,
    #[serde(default)]
    pub measured: bool,
    #[serde(default)]
    pub level: Level,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Place {
    pub profile: String,
    pub address: Reference,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Sim {
    pub firmware: Option<Version>,
    pub facts: BTreeMap<String, String>,
    pub store: Vec<Span>,
}

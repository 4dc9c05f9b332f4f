//! The small values that every table of a profile's TOML is made of.

use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::parse_duration;
use crate::error::Mistake;

/// A register named by its address, since vendors' names repeat.
pub type Reference = Spanned<u16>;

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Time(pub Duration);

impl TryFrom<String> for Time {
    type Error = Mistake;

    fn try_from(text: String) -> Result<Self, Mistake> {
        parse_duration(&text).map(Self)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub point: Reference,
    pub is: Vec<f64>,
}

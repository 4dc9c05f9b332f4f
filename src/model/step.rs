//! The steps of a user's own test that name a point. A counterexample saves them as they are.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::codec::quantity;

/// A value as a user gives it: a number in the point's own unit, or a text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number, or a text in quotes")]
pub enum Given {
    Number(f64),
    /// The name of an enum's value, what a string says, or `missing` for the sentinel.
    Text(String),
}

/// How the device has to answer a write.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DueAnswer {
    Accepted,
    Refused,
    Either,
}

/// What a point has to read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DueReading {
    Is(Given),
    IsNot(Given),
    Between {
        min: Option<f64>,
        max: Option<f64>,
    },
    Missing(bool),
    /// Any data, the sentinel too.
    Readable,
}

pub const MISSING: &str = "missing";

impl Given {
    pub fn parse(text: &str) -> Self {
        let hex = text.strip_prefix("0x").and_then(|digits| u32::from_str_radix(digits, 16).ok());
        let number = hex.map(f64::from).or(text.parse().ok()).filter(|number| number.is_finite());
        number.map_or_else(|| Self::Text(text.into()), Self::Number)
    }
}

impl DueReading {
    /// It in words, for a point of this unit.
    pub fn describe(&self, unit: &str) -> String {
        let show = |given: &Given| match given {
            Given::Number(number) => quantity(*number, unit),
            Given::Text(text) => text.clone(),
        };
        match *self {
            Self::Is(ref given) => show(given),
            Self::IsNot(ref given) => format!("any value other than {}", show(given)),
            Self::Between { min: Some(min), max: Some(max) } => {
                format!("from {min} to {}", quantity(max, unit))
            }
            Self::Between { min: Some(min), .. } => format!("at least {}", quantity(min, unit)),
            Self::Between { max: Some(max), .. } => format!("at most {}", quantity(max, unit)),
            Self::Missing(true) => "the mark for a missing value".into(),
            Self::Between { .. } | Self::Missing(false) => "a value".into(),
            Self::Readable => "a reply with data".into(),
        }
    }
}

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

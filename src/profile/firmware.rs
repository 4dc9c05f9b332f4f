//! Firmware versions, and what a "from firmware X" gate means.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::Mistake;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Version([u32; 3]);

impl Version {
    /// As one number, each part times its weight.
    pub fn packed(self, weights: &[u32; 3]) -> u32 {
        self.0
            .iter()
            .zip(weights)
            .fold(0, |sum: u32, (part, weight)| sum.saturating_add(part.saturating_mul(*weight)))
    }

    /// The first `x.y.z` in a device's own wording, such as `V34.2.6-1 (stable)`.
    pub fn find_in(text: &str) -> Option<Self> {
        text.split(|c: char| !c.is_ascii_digit() && c != '.')
            .find_map(|word| word.trim_matches('.').parse().ok())
    }
}

impl FromStr for Version {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let parts: Option<Vec<u32>> =
            text.trim_start_matches(['v', 'V']).split('.').map(|part| part.parse().ok()).collect();
        parts
            .and_then(|parts| parts.try_into().ok())
            .map(Self)
            .ok_or_else(|| format!("`{text}` is not a firmware version such as 34.2.6").into())
    }
}

impl TryFrom<String> for Version {
    type Error = Mistake;

    fn try_from(text: String) -> Result<Self, Mistake> {
        text.parse()
    }
}

impl From<Version> for String {
    fn from(version: Version) -> Self {
        version.to_string()
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.0;
        write!(f, "{major}.{minor}.{patch}")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Required,
    /// Gated, and the firmware is not known.
    Unknown,
    /// The firmware is older than the gate: anything goes.
    Unspecified,
}

impl Presence {
    pub fn of(gate: Option<Version>, firmware: Option<Version>) -> Self {
        match (gate, firmware) {
            (Some(_), None) => Self::Unknown,
            (Some(gate), Some(firmware)) if firmware < gate => Self::Unspecified,
            _ => Self::Required,
        }
    }
}

//! Firmware versions, and what a "from firmware X" gate means.

use std::cmp::Ordering;
use std::fmt;
use std::num::NonZeroU8;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::Mistake;

const MOST_PARTS: usize = 8;

/// A version of firmware or of an interface. Parts that are left out count as 0, so 2.1 is the same
/// as 2.1.0.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Version {
    parts: [u32; MOST_PARTS],
    /// How many of them it was written with.
    written: NonZeroU8,
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        self.parts == other.parts
    }
}

impl Eq for Version {}

impl PartialOrd for Version {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Version {
    fn cmp(&self, other: &Self) -> Ordering {
        self.parts.cmp(&other.parts)
    }
}

impl Version {
    /// The version as one number, each part times its weight.
    pub fn packed(self, weights: &[u32; 3]) -> u32 {
        self.parts
            .iter()
            .zip(weights)
            .fold(0, |sum: u32, (part, weight)| sum.saturating_add(part.saturating_mul(*weight)))
    }

    /// The version in a device's own wording, such as `V34.2.6-1 (stable)`. `like` is one that the profile names:
    /// of several numbers, the first with as many parts is taken.
    pub fn find_in(text: &str, like: Option<Self>) -> Option<Self> {
        let wanted = like.map_or(3, |like| like.written.get());
        let found = || {
            let words = text.split(|c: char| !c.is_ascii_digit() && c != '.');
            words.filter_map(|word| word.trim_matches('.').parse::<Self>().ok())
        };
        // A lone number may be part of the model's name, and four may be an IP address.
        let is_clear = |version: &Self| {
            let whole = text.trim().trim_start_matches(['v', 'V']);
            whole.parse() == Ok(*version)
                && version.written.get() > 1
                && whole
                    .parse::<std::net::Ipv4Addr>()
                    .ok()
                    .is_none_or(|address| !address.is_private())
        };
        let with_parts = |count| found().find(|version| version.written.get() == count);
        with_parts(wanted).or_else(|| with_parts(3)).or_else(|| found().find(is_clear))
    }
}

impl FromStr for Version {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let parts: Option<Vec<u32>> =
            text.trim_start_matches(['v', 'V']).split('.').map(|part| part.parse().ok()).collect();
        let version = |given: Vec<u32>| {
            let mut parts = [0; MOST_PARTS];
            parts.get_mut(..given.len())?.copy_from_slice(&given);
            Some(Self { parts, written: NonZeroU8::new(given.len() as u8)? })
        };
        parts.and_then(version).ok_or_else(|| {
            format!(
                "`{text}` is not a firmware version such as 34.2.6, with up to {MOST_PARTS} parts"
            )
            .into()
        })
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
        let parts = self.parts.iter().take(self.written.get().into());
        f.write_str(&Vec::from_iter(parts.map(u32::to_string)).join("."))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Required,
    /// The point is gated, and the firmware is not known.
    Unknown,
    /// The firmware is older than the gate: anything goes.
    Unspecified,
}

impl Presence {
    #[inline]
    pub fn of(gate: Option<Version>, firmware: Option<Version>) -> Self {
        match (gate, firmware) {
            (Some(_), None) => Self::Unknown,
            (Some(gate), Some(firmware)) if firmware < gate => Self::Unspecified,
            _ => Self::Required,
        }
    }
}

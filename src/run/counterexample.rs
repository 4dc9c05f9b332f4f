//! A failure saved with all that it takes to show it again.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::offence::Offence;
use crate::error::Error;
use crate::files;
use crate::model::{Exchange, Operation};
use crate::profile::{Tiers, Version};
use crate::wire::{Bytes, describe_request};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Counterexample {
    pub format: u32,
    pub check: String,
    pub requirement: String,
    /// The profile, as `--profile` takes it.
    pub profile: String,
    pub target: String,
    pub over_rtu: bool,
    pub time_scale: f64,
    pub unit: u8,
    pub firmware: Option<Version>,
    pub settings: BTreeMap<String, String>,
    /// The tiers that it takes to show it.
    pub needs: Tiers,
    /// Another check and its unit, which a replay runs first: it alone knows when its write is safe.
    pub after: Option<(String, u8)>,
    /// The sequence that shows it. Empty where the check's own script does.
    pub operations: Vec<Operation>,
    pub findings: Vec<Offence>,
    pub exchanges: Vec<Evidence>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeline: Option<super::Timeline>,
    /// The same failure as a file for `--tests`, where steps on points can show it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<String>,
    /// The lines of a shell script that sends the same requests with mbpoll, where that can.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mbpoll: Vec<String>,
    /// Whether the device was compared with a PICS. A replay then needs that too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub needs_pics: bool,
    /// How long it was polled for, if that is what showed it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub soak_seconds: Option<u32>,
}

/// One exchange, in bytes and in words.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    /// The device time since the first exchange of the counterexample.
    pub seconds: f64,
    pub sent: String,
    pub request: Bytes,
    pub got: String,
    pub reply: Option<Bytes>,
}

impl Evidence {
    pub fn of(exchange: &Exchange, start: Duration) -> Self {
        let line = exchange.line.as_ref();
        Self {
            seconds: exchange.at.start.saturating_sub(start).as_millis() as f64 / 1000.0,
            sent: describe_request(&exchange.request),
            request: line.map_or(&exchange.request, |line| &line.sent)[..].into(),
            got: exchange.describe_outcome(),
            reply: line.map_or(&exchange.reply, |line| &line.received).clone().map(Bytes::from),
        }
    }
}

impl Counterexample {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let saved: Self = files::read_json(path, "counterexample")?;
        let is_bad_wait =
            |it: &&Operation| !(0.0..=Operation::LONGEST_SECONDS).contains(&it.longest_seconds());
        match saved.operations.iter().find(is_bad_wait) {
            Some(wait) => Err(Error::usage(format!(
                "{}: `{wait}` is negative or over six hours",
                path.display()
            ))),
            None => Ok(saved),
        }
    }
}

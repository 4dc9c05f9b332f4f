//! Verdicts, findings and exit statuses, as reports store them.

use serde::{Deserialize, Serialize};

use crate::model::Finding;

/// In rising order of what the user has to hear about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Skip,
    Pass,
    Waived,
    Inconclusive,
    Warn,
    Fail,
}

impl Verdict {
    pub const WORST_FIRST: [Self; 6] =
        [Self::Fail, Self::Warn, Self::Inconclusive, Self::Waived, Self::Pass, Self::Skip];

    pub fn name(self) -> &'static str {
        match self {
            Self::Skip => "skip",
            Self::Pass => "pass",
            Self::Waived => "waived",
            Self::Inconclusive => "inconclusive",
            Self::Warn => "warn",
            Self::Fail => "fail",
        }
    }

    pub fn is_broken(self) -> bool {
        self >= Self::Warn
    }
}

/// A finding as reports and counterexamples store it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offence {
    #[serde(default)]
    pub unit: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub point: Option<String>,
    #[serde(default)]
    pub expected: String,
    #[serde(default)]
    pub actual: String,
    /// The reason for which it is accepted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waived: Option<String>,
}

impl Offence {
    pub fn new(unit: u8, finding: &Finding) -> Self {
        let Finding { address, point, expected, actual, .. } = finding.clone();
        Self { unit: finding.unit.unwrap_or(unit), address, point, expected, actual, waived: None }
    }
}

/// How a command ended, in rising order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Fine,
    NoVerdict,
    Failed,
    Usage,
    Interrupted,
    LeftChanged,
}

impl Status {
    pub fn of_exit_code(code: u8) -> Self {
        let all = [Self::Fine, Self::Failed, Self::Usage, Self::LeftChanged, Self::Interrupted];
        all.into_iter().find(|status| status.exit_code() == code).unwrap_or(Self::NoVerdict)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fine => "OK",
            Self::Failed => "FAILED",
            Self::Usage => "ERROR",
            Self::NoVerdict => "NO VERDICT",
            Self::LeftChanged => "DEVICE LEFT CHANGED",
            Self::Interrupted => "INTERRUPTED",
        }
    }

    pub fn exit_code(self) -> u8 {
        match self {
            Self::Fine => 0,
            Self::Failed => 1,
            Self::Usage => 2,
            Self::NoVerdict => 3,
            Self::LeftChanged => 4,
            Self::Interrupted => 130,
        }
    }
}

//! Verdicts, findings and exit statuses, as reports store them.

use serde::{Deserialize, Serialize};

/// The verdict on a check, in rising order of what the user has to hear about.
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

    pub fn is_judged(self) -> bool {
        !matches!(self, Self::Skip | Self::Inconclusive)
    }

    pub fn is_broken(self) -> bool {
        self >= Self::Warn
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

//! Why a check was skipped: a cause for programs, and a sentence for people.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::profile::{Profile, Tiers};

/// The kind of reason for a skip. Reports store it, so no code has to read our sentences.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "value", rename_all = "kebab-case")]
pub enum SkipCause {
    /// The device, its configuration or the link lacks what the rule is about.
    NotApplicable,
    /// The check needs these tiers of `--allow`.
    NeedsTiers(Tiers),
    /// The check would be tried with this option, as the user would type it.
    NeedsOption(String),
    /// The site, a bound or a limit in force rules out a write that the check needs.
    NotSafe,
    /// `--cases`, `--budget` or `--set max-writes` leaves too little to judge.
    OverBudget,
    /// The values that the device gave do not show whether the rule holds.
    NotShown,
    /// The plant gives too little power to show an effect.
    TooLittlePower,
    /// No measurement has a value, so nothing of the plant was seen.
    NoLiveValue,
    /// The check builds on something that does not work, and that another check judges.
    FailedElsewhere,
    /// `--time-limit` leaves no time for the check.
    OutOfTime,
}

/// The reason for a skip.
#[derive(Clone, Debug)]
pub struct Skip {
    pub cause: SkipCause,
    pub text: String,
}

impl Skip {
    pub fn new(cause: SkipCause, text: impl Into<String>) -> Self {
        Self { cause, text: text.into() }
    }

    /// A skip for something `seen` that is right on an old version, while the version is not known.
    pub fn version_unknown(profile: &Profile, seen: impl fmt::Display) -> Self {
        let (what, hint, option) = match &profile.gated_by {
            Some(key) => ("version", format!("--set {key}=V"), format!("--set {key}=V")),
            None => ("firmware", "--firmware".into(), "--firmware VERSION".into()),
        };
        let text = format!("{seen}, and the {what} is unknown ({hint})");
        Self::new(SkipCause::NeedsOption(option), text)
    }

    /// The same cause, with `context` before its sentence.
    pub fn after_words(self, context: impl fmt::Display) -> Self {
        Self { text: format!("{context} {}", self.text), ..self }
    }
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

//! What came of putting a change back.

use serde::{Deserialize, Serialize};

use crate::wire::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RestoreState {
    Restored,
    /// There was no old value, so a neutral one stands.
    Released,
    /// Another controller has written since, and its value stands.
    Yielded,
    LeftChanged,
}

/// What came of one entry, and the words for it.
pub type Done = (RestoreState, String);

impl RestoreState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Restored => "restored",
            Self::Released => "released",
            Self::Yielded => "yielded",
            Self::LeftChanged => "LEFT CHANGED",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Restoration {
    pub unit: u8,
    pub point: String,
    #[serde(flatten)]
    pub span: Span,
    pub state: RestoreState,
    pub detail: String,
    /// Whether it is left changed only because nobody can tell whose its value is.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub in_doubt: bool,
}

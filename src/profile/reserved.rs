//! Ranges of addresses that hold no point.

use serde::Deserialize;

use super::Version;
use crate::wire::Span;

#[derive(Clone, Debug)]
pub struct Reserved {
    pub span: Span,
    pub access: Access,
    pub from: Option<Version>,
    pub section: String,
}

/// What the documents say of a reserved range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    #[default]
    Unspecified,
    Read,
    /// It reads all ones.
    Filler,
    /// Writes are taken and ignored.
    ReadWrite,
    None,
}

impl Access {
    pub fn is_readable(self) -> bool {
        matches!(self, Self::Read | Self::Filler | Self::ReadWrite)
    }
}

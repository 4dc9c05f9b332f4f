//! What a link asks before it sends anything.

use crate::profile::{Range, Tiers};
use crate::wire::Span;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Denied {
    #[error("needs --allow {0}")]
    Tiers(Tiers),
    #[error("needs to write {name} outside --bound {}", bound.show(""))]
    Bound { name: String, bound: Range },
    #[error("function {0} could restart or reconfigure a device, and is never sent")]
    Hazard(u8),
    #[error("{0} is not known to be safe to write")]
    Unknown(Span),
    #[error("the old value of {0} is not in the journal")]
    NotJournalled(String),
    #[error("a broken header could be misread as a write")]
    Ambiguous,
}

/// A link cannot be made without one, so no check can go around it.
pub trait Admission {
    fn admit(&self, frame: &[u8]) -> Result<(), Denied>;

    /// What an RTU line needs on top of `admit`.
    fn admit_on_line(&self, frame: &[u8]) -> Result<(), Denied>;

    /// For a read with a wrong CRC, or half a read.
    fn admit_spoilt(&self) -> Result<(), Denied>;
}

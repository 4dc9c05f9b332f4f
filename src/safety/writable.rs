//! What the guard knows of an address that takes writes.

use crate::codec::Format;
use crate::profile::{Range, Tier};
use crate::wire::Span;

/// Addresses that may be written; all others may not.
#[derive(Clone, Debug)]
pub struct Writable {
    pub unit: u8,
    pub span: Span,
    pub name: String,
    pub tier: Tier,
    /// `--bound`, and how to read the value that it limits.
    pub bound: Option<(Range, Format)>,
    /// A trigger such as a watchdog, which holds no value to put back.
    pub momentary: bool,
}

impl super::by_place::Placed for Writable {
    fn place(&self) -> (u8, Span) {
        (self.unit, self.span)
    }
}

impl Writable {
    /// Addresses that are no point of the profile.
    pub fn unnamed(unit: u8, span: Span, tier: Tier) -> Self {
        Self { unit, span, name: span.to_string(), tier, bound: None, momentary: false }
    }
}

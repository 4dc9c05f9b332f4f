//! The ways in which a check's writes may differ from a journalled value with its commit.

use crate::profile::Tier;
use crate::wire::Span;

/// A departure holds until its check ends. Each write is still judged by its tier, the site and the bounds.
#[derive(Clone, Debug, PartialEq)]
pub enum Departure {
    /// Addresses that the device has to refuse, so they hold nothing to put back. None may be a
    /// writable point.
    Refused { span: Span, name: String, tier: Tier },
    /// A point whose write sets something off, so that writing its old value would undo nothing. It
    /// may be no part of a control.
    Trigger(Span),
    /// Writes to the broadcast address count as writes to the unit under test.
    Broadcast,
    /// Writes go without their commit, for the check that they need one.
    Uncommitted,
}

impl Departure {
    /// The departure for addresses that are no point of the profile.
    pub fn refused(span: Span, tier: Tier) -> Self {
        Self::Refused { span, name: span.to_string(), tier }
    }
}

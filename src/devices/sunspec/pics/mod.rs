//! A PICS: the workbook in which a maker claims models, points, ranges and enum values.

mod cells;
mod claim;
mod columns;
mod draft;
mod names;
mod reading;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use claim::{Claim, ClaimedModel, ClaimedPoint, ClaimedValue};
pub use draft::draft;
pub use reading::read;

use crate::profile::Profile;

/// The claim that `--pics` has added to a profile.
pub fn claim_of(profile: &Profile) -> Option<&Arc<Claim>> {
    profile.own_data.get()
}

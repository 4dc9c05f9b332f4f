//! Checks of a profile's points, and of the rules between them.

mod batch;
mod block_write;
mod following;
mod heartbeat;
mod illegal;
mod lowest;
mod mirror;
mod presence;
mod present_when;
mod product;
mod range;
mod read_back;
mod reserved;
mod switching;
mod values;

pub use present_when::missing_while_idle;

use super::check::Check;
use crate::profile::Profile;

pub fn checks(profile: &Profile) -> Vec<Check> {
    [
        presence::checks,
        values::checks,
        reserved::checks,
        heartbeat::checks,
        present_when::checks,
        read_back::checks,
        block_write::checks,
        product::checks,
        mirror::checks,
        lowest::checks,
        range::checks,
    ]
    .iter()
    .flat_map(|family| family(profile))
    .collect()
}

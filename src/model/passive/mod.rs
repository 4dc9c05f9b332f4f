//! Judges traffic that others have made: the device's timers, what the plant makes of its setpoints,
//! and the client.
//!
//! Each witness starts from "unknown", and goes back to that after a gap.

mod activation;
mod conflicts;
mod controls;
mod host;
mod inactive;
mod ledger;
mod manners;
mod reads;
mod sign;
mod staying;
mod timeout;
mod witness;
mod writes;

pub use activation::ActivationWitness;
pub use conflicts::{Conflicts, UNDONE_WRITES};
pub use controls::{BATTERY_FOLLOWS, Controls, LIMIT_ENDS, Terms};
pub use host::Host;
pub use inactive::{INACTIVE_SETPOINT, InactiveSetpoints};
pub use ledger::{Account, Act, Lapse, Ledger};
pub use manners::{CONNECTIONS, MALFORMED_FRAME, Manners, REPEATED_REFUSAL, REQUEST_GAP};
pub use reads::{Reads, SCALE_FACTOR_APART, SPLIT_READ};
pub use staying::{SETTINGS_STAY, Staying};
pub use timeout::{LAPSED_CURTAILMENT, LATE_WATCHDOG, TimeoutWitness};
pub use witness::{Fate, Witness, Write};
pub use writes::{
    FLASH_WEAR, ILLEGAL_VALUE, PARTIAL_WRITE, SWAPPED_FLOAT, UNDOCUMENTED_FUNCTION,
    UNWRITABLE_ADDRESS, WriteRules, is_stored,
};

/// About how long the slowest ramp takes from full power to none.
const LONGEST_RAMP: std::time::Duration = std::time::Duration::from_secs(300);

/// Whether the rule is on a device's timer or activation.
pub fn is_of_a_control(rule: &str) -> bool {
    rule == LIMIT_ENDS || !rule.contains('.') && rule != reads::READABLE
}

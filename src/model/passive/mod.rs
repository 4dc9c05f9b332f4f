//! Judges traffic that others have made: the device's timers and activations, and the client.
//!
//! Each witness starts from "unknown", and goes back to that after a gap.

mod activation;
mod commands;
mod ledger;
mod manners;
mod reads;
mod sign;
mod timeout;
mod witness;
mod writes;

pub use activation::ActivationWitness;
pub use commands::{Commands, INACTIVE_SETPOINT};
pub use ledger::{Account, Act, Lapse, Ledger};
pub use manners::{CONNECTIONS, MALFORMED_FRAME, Manners, REPEATED_REFUSAL, REQUEST_GAP};
pub use reads::{Reads, SCALE_FACTOR_APART};
pub use timeout::{LAPSED_CURTAILMENT, LATE_WATCHDOG, TimeoutWitness};
pub use witness::{Fate, Witness, Write};
pub use writes::{
    FLASH_WEAR, ILLEGAL_VALUE, PARTIAL_WRITE, SWAPPED_FLOAT, UNDOCUMENTED_FUNCTION,
    UNWRITABLE_ADDRESS, WriteRules, is_stored,
};

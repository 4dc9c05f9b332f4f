//! Judges traffic that others have made: the device's timers and activations, and the client.
//!
//! Each witness starts from "unknown", and goes back to that after a gap.

mod commands;
mod gate;
mod lease;
mod ledger;
mod manners;
mod reads;
mod sign;
mod witness;
mod writes;

pub use commands::{Commands, INACTIVE_SETPOINT};
pub use gate::GateWitness;
pub use lease::{LAPSED_CURTAILMENT, LATE_WATCHDOG, LeaseWitness};
pub use ledger::{Account, Act, Lapse, Ledger};
pub use manners::{CONNECTIONS, MALFORMED_FRAME, Manners, REPEATED_REFUSAL, REQUEST_GAP};
pub use reads::{Reads, SCALE_FACTOR_APART};
pub use witness::{Fate, Witness, Write};
pub use writes::{
    FLASH_WEAR, ILLEGAL_VALUE, PARTIAL_WRITE, SWAPPED_FLOAT, UNDOCUMENTED_FUNCTION,
    UNWRITABLE_ADDRESS, WriteRules, is_stored,
};

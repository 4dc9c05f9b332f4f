//! All that protects a plant: the guard on each frame, the journal, and putting things back.

mod guard;
mod hazard;
mod journal;
mod limits;
mod live_setpoint;
mod put_back;
mod restore;
mod rival;
mod writable;

pub use guard::{Guard, GuardedLink};
pub use hazard::Hazard;
pub use journal::{Change, Contents, Journal, ReadBack, Step};
pub use limits::Limits;
pub use live_setpoint::LiveSetpoint;
pub use put_back::{absolute_form_governs, change_of, require_documented_word_order};
pub use restore::{RESTORE_PATIENCE, Restoration, State, restore};
pub use rival::RivalWatch;
pub use writable::Writable;

//! All that protects a plant: the guard on each frame, the journal, and putting things back.

mod by_place;
mod entry;
mod guard;
mod hazard;
mod idle_zero;
mod journal;
mod live_setpoint;
mod ownership;
mod policy;
mod protection;
mod put_back;
mod restore;
mod rival;
mod wear;
mod writable;

pub use entry::{runs_out, watch_of};
pub use guard::{Guard, GuardedLink};
pub use hazard::Hazard;
pub use idle_zero::settle_zeros;
pub use journal::{Change, Contents, Journal, ReadBack, Seen, Step, Trace, traces_in};
pub use live_setpoint::LiveSetpoint;
pub use policy::{Policy, SiteKind};
pub use protection::{Assignment, LONGEST_TEST, NEARLY_FREE, Protection};
pub use put_back::{
    absolute_form_governs, change_of, presumed_change_of, require_documented_word_order,
    require_unswapped,
};
pub use restore::{
    Age, Occasion, RESTORE_PATIENCE, Restoration, Restorations, RestoreState, restore,
};
pub use rival::RivalWatch;
pub use wear::WriteCount;
pub use writable::Writable;

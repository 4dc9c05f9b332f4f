//! All that protects a plant. It does no I/O and reads no clock, so a model checker can run it.

mod by_place;
mod entry;
mod guard;
mod hazard;
mod ledger;
mod live_setpoint;
mod ownership;
mod plan;
mod policy;
mod protection;
mod put_back;
mod wear;
mod writable;

pub use guard::{Departure, Guard, GuardedLink};
pub use hazard::Hazard;
pub use ledger::{Assignment, Change, Ledger, Prelude, ReadBack, Records};
pub use live_setpoint::LiveSetpoint;
pub use plan::{
    Age, Occasion, Outcome, Preparation, RESTORE_PATIENCE, Restoration, Restorations, RestoreState,
    Step, WritePlan, priming_value,
};
pub use policy::{Policy, SiteKind};
pub use protection::{LONGEST_TEST, NEARLY_FREE, Protection};
pub use put_back::{absolute_form_governs, require_documented_word_order, require_unswapped};
pub use wear::WriteCount;
pub use writable::Writable;

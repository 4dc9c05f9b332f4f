//! The steps of a write and of a restore, as data. Whoever has the link carries them out.

mod idle_zero;
mod restore;
mod step;
mod write;

pub use restore::{
    Age, Occasion, RESTORE_PATIENCE, Restoration, Restorations, RestorePlan, RestoreState,
};
pub use step::{Function, Outcome, Step, WriteStep};
pub use write::{Preparation, WritePlan, priming_value};

//! A setpoint behind an activation: what a correct one may do, and what wrong ones do.

mod states;
mod wrong;

pub use states::{GateModel, GateViolation, Sight};
pub use wrong::{GateStep, WRONG_GATES, tell_gates_apart};

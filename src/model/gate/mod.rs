//! A setpoint behind an activation: what a correct one may do, and what wrong ones do.

mod states;
mod wrong;

pub use states::{GateModel, GateViolation, Sight};
pub use wrong::{GateStep, tell_gates_apart, wrong_gate_weights};

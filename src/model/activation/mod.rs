//! A setpoint behind an activation: what a correct one may do, and what wrong ones do.

mod states;
mod wrong;

pub use states::{ActivationModel, ActivationViolation, Sight};
pub use wrong::{
    ActivationStep, THOROUGH_ACTIVATIONS, tell_activations_apart, wrong_activation_weights,
};

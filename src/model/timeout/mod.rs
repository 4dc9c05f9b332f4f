//! A timer that ends a setpoint: what a correct one may do, and what wrong ones do.

mod states;
#[cfg(test)]
mod tests;
mod wrong;

pub use states::{Expectation, TimeoutModel, TimerRules, Violation};
pub use wrong::{tell_timers_apart, wrong_timer_weights};

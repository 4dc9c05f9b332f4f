//! What all timed properties share: sequences that are planned on the model, and timers that run side by side.

mod generate;
mod lanes;
mod player;
mod property;
mod timed;

pub use generate::{Alphabet, polls};
pub use lanes::Round;
pub use property::{Symptom, TimerProperty};
pub use timed::{Due, Look, Timed};

//! What all timed properties share: sequences that are planned on the model, and timers that run side by side.

mod generate;
mod lanes;
mod player;
mod timed;

pub use generate::Alphabet;
pub use lanes::{Lanes, Round, replay};
pub use timed::{Look, Timed};

//! A device that does one of the things that its documents allow, or has one named fault.
//!
//! It shares the wire format, the codecs and the profile with the judge, and nothing else.

mod clockwork;
mod connection;
mod control;
mod device;
mod displayed;
mod drive;
mod fault;
mod generic;
mod hidden_timeout;
mod image;
mod line;
mod link;
mod misreading;
mod mutant;
mod mutating;
mod plant;
mod readings;
mod resting;
mod seeding;
mod setup;
mod simulation;
mod timer;
mod unit;
mod values;
mod weather;

pub use clockwork::Clockwork;
pub use connection::{Action, Connection};
pub use device::Device;
pub use drive::{Drive, Pace, interpolate, tangent};
pub use fault::{
    Fault, FaultList, SeededFault, TimeoutFault, TimerEvent, TimerFlaw, Timers, is_intermittent_now,
};
pub use image::{Image, Registers, add_reply, bytes_at};
pub use line::Line;
pub use link::kept_for;
pub use misreading::Misreading;
pub use mutant::Mutant;
pub use mutating::{Mutator, Specimen};
pub use plant::{FREQUENCY_EVENT, Plant};
pub use readings::settings;
pub use seeding::faults;
pub use setup::{Port, Setup};
pub use simulation::{Placement, Simulation};
pub use values::{Behaviour, Command, Habits, Values, Vetted};

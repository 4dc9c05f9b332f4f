//! The requirements that any profile can have, a folder for each family. Checks print nothing.

pub mod activation;
pub mod agreement;
pub mod audit;
mod check;
pub mod client;
pub mod fuzz;
pub mod grid_code;
pub mod modbus;
pub mod own;
pub mod physics;
pub mod plant;
pub mod property;
pub mod reads;
pub mod registers;
pub mod settings;
pub mod timeout;

pub mod soak;
pub mod timers;

pub use check::{
    Check, FUZZ_FAMILY, Medium, Observing, PROTOCOL_FAMILY, Period, Pick, Stage, points, read_all,
};

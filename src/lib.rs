//! Conformance tests for the Modbus interfaces of solar plants.
//!
//! [`Suite`] checks one endpoint from your own `cargo test`. [`main`] is the whole `regcheck`
//! command, which the README describes.

mod audit;
mod capture;
mod checks;
mod cli;
mod codec;
mod devices;
mod error;
mod files;
mod import;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod journal;
mod link;
mod model;
mod platform;
mod probe;
mod profile;
mod report;
mod run;
mod safety;
mod sim;
#[warn(missing_docs)]
mod suite;
#[cfg(test)]
mod testing;
mod wire;

pub use cli::main;
pub use suite::{Error, Outcome, Suite};

//! The frames that a Modbus program has written to its log.

mod dates;
mod line;
mod streams;

pub use dates::Dates;
pub use line::Line;
pub use streams::Streams;

//! Packet captures: from the bytes of a file to Modbus exchanges, and back. Memory stays bounded.

mod connections;
mod dialogue;
mod event;
mod file;
mod framing;
mod reassembly;
mod recorder;
mod recording;
mod segment;

pub use connections::Capture;
pub use event::{Counts, Event, Frames, Happening, Omission, Seen, Side, Stamp};
pub use file::NoCapture;
pub use recorder::{Flow, Recorder};
pub use recording::Recording;

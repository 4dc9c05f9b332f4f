//! Packet captures and logs: from the bytes of files to Modbus exchanges, and back. Memory stays bounded.

mod bus;
mod clock;
mod connections;
mod copies;
mod dialogue;
mod event;
mod file;
mod framing;
mod log;
mod omission;
mod order;
mod packet;
mod reader;
mod reassembly;
mod recorder;
mod recording;
mod segment;
mod tunnel;

pub use event::{Ends, Event, Happening, Origin, Seen, Side, Stamp, Station};
pub use file::{FirstDate, NoCapture};
pub use omission::{Counts, Frames, Omission};
pub use reader::{Capture, Intake, OpenFile};
pub use recorder::{Flow, Recorder};
pub use recording::Recording;

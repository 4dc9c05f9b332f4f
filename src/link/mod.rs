//! Everything that touches a socket or a clock: the client, and the server.

mod admission;
mod client;
mod clock;
mod connection;
mod conversation;
mod latency;
mod listen;
mod log;
pub mod quirks;
mod serial;
mod server;
mod tap;
mod target;

pub use admission::{Admission, Code, Denied, Keeper, Look, Mark};
pub use client::{Call, Link, LinkError, Spoilt, Timing};
pub use clock::{Clock, JITTER};
pub use connection::Delivery;
pub use latency::{Latency, Percentiles};
pub use listen::{accept_forever, serve_port};
pub use log::Log;
pub use quirks::Quirks;
#[cfg(feature = "internals")]
pub use server::Moment;
pub use server::{Server, Tamper};
pub use tap::Tap;
pub use target::{Endpoint, MODBUS_PORT, SECOND_PORT, Target};

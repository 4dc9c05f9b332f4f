//! Judges the devices and the clients in packet captures and logs. It sends nothing.

mod archive;
mod auditor;
mod conclusion;
mod faulty_clients;
mod history;
mod input;
mod judge;
mod learning;
mod observers;
mod rehearsal;
mod scope;
mod scripted_client;
mod server;
mod source;
mod unit;

#[cfg(feature = "internals")]
pub use auditor::Auditor;
pub use auditor::{Audit, ServerAudit};
pub use faulty_clients::{FAULTY_CLIENTS, FaultyClient};
pub use input::is_stream;
pub use rehearsal::{ClientTrials, try_clients};
pub use scope::Scope;
pub use server::Notice;
pub use source::audit_files;

//! The protocol checks, which every profile includes.

mod delivery;
mod discovery;
mod headers;
mod interop;
mod reads;
mod refusal;
mod resend;
mod scratch;
mod serial;
mod timeliness;
mod traffic;
mod writes;

pub use delivery::split;
pub use discovery::readable;
pub use headers::{BRIEF_WAIT, recovery};
pub use reads::unknown_function;
pub use scratch::{planned, reserved_label, rewrite_reserved, scratch};
pub use serial::{partial_frame, silence, silent};

use super::check::{Check, Medium, PROTOCOL_FAMILY};
use crate::checks::check::TCP_GUIDE;
use crate::model::Finding;
use crate::probe::{Judged, Probe};
use crate::profile::{Profile, Settings};
use crate::wire::Span;

pub(super) const APPLICATION: &str = "Modbus Application Protocol 1.1b3";

#[derive(Default)]
pub struct Memory {
    /// A read that works, in each table that has one.
    readable: Option<Vec<Span>>,
    exercised: bool,
    /// The finding of the test of recovery. A device that failed it is gone, and cannot be asked
    /// again under another id.
    failed_recovery: Option<Finding>,
}

pub fn checks(profile: &Profile, settings: &Settings) -> Vec<Check> {
    let mut checks = timeliness::checks();
    checks.extend(reads::checks());
    checks.push(interop::check());
    checks.extend(delivery::checks());
    checks.extend(writes::checks(profile, settings));
    checks.extend(headers::checks());
    checks.extend(serial::checks());
    checks.extend(traffic::checks());
    checks
}

fn must(
    name: &str,
    requirement: &str,
    (document, section): (&str, &str),
    body: impl AsyncFn(&mut Probe) -> Judged + 'static,
) -> Check {
    let source = format!("{document}, {section}");
    Check::must(format!("{PROTOCOL_FAMILY}{name}"), requirement, source, body).on(Medium::Live)
}

pub use resend::resend;
pub use traffic::{exercise, of_all_replies};

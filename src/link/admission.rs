//! What a link asks before it sends anything, and what it tells afterwards.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::codec::quantity;
use crate::error::Error;
use crate::model::Exchange;
use crate::profile::{Range, Tiers};
use crate::wire::{Bytes, Request, Span};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Denied {
    #[error("the check needs --allow {0}")]
    Tiers(Tiers),
    #[error("the check needs to write {name} outside --bound {}", bound.show(""))]
    Bound { name: String, bound: Range },
    #[error("{bounded} has a --bound, so {free} needs one too")]
    OtherFormBounded { bounded: String, free: String },
    #[error("{name} would have to be left at {value}, which is outside --bound")]
    FoundOutOfBound { name: String, value: String },
    #[error("a write to {name} could take the plant outside the --bound on {bounded}")]
    WholeControl { name: String, bounded: String },
    #[error("the write could lift {0} that is in force; only --site bench allows that")]
    LimitInForce(String),
    #[error("the check needs a write that --site live does not allow")]
    Envelope,
    #[error(
        "{0} cannot be read, so another controller's value could be lost; only --site bench allows the write"
    )]
    Unreadable(String),
    #[error(
        "another controller may be holding {0} under its timeout; only --site bench allows the write"
    )]
    Held(String),
    #[error(
        "{0} is switched on but is not in force, so it could not be put back as it is; only --site bench allows the write"
    )]
    NotInForce(String),
    #[error("the effect of {0} on the plant is not known, and a bound or a limit is in force")]
    UnknownEffect(String),
    #[error(
        "model {0} has a wrong length, so its registers are not known; only --site bench allows a write"
    )]
    UnknownLayout(u16),
    #[error(
        "{name} could displace the function that {other} has switched on; only --site bench allows the write"
    )]
    Displaces { name: String, other: String },
    #[error("another device has the address: {0}")]
    Stranger(String),
    #[error(
        "when a test value ends, {0} could take the plant to a level that --site or --bound does not allow"
    )]
    Fallback(String),
    #[error("a test value in {0} would not end by itself within two minutes")]
    NoLapse(String),
    #[error("{name} has had {most} writes, which is the most that --set max-writes allows")]
    Worn { name: String, most: u32 },
    #[error("another controller moved {point} to {value}; pause it and run again")]
    Rival { point: String, value: String },
    #[error(
        "{point} reads {value} after our write; either another controller wrote that, or the device is faulty"
    )]
    InDoubt { point: String, value: String },
    #[error("the scale factor of {0} has changed during the run")]
    ScaleMoved(String),
    #[error("{0} cannot be read now, so another controller's value could be lost")]
    Unseen(Span),
    #[error("function {0} could restart or reconfigure a device, and is never sent")]
    Hazard(u8),
    #[error("{0} does not fit FC05 or FC06, and the profile names no function that writes several")]
    NoFunction(Span),
    #[error("{0} is not known to be safe to write")]
    Unknown(Span),
    #[error("the old value of {0} is not in the journal")]
    NotJournalled(String),
    #[error("nothing is written without a journal: {0}")]
    NoJournal(String),
    #[error("no step of the restore calls for this write to {0}")]
    NotCalledFor(Span),
    #[error("a broken header could be misread as a write")]
    Ambiguous,
}

impl Denied {
    /// The denial of a write that could lift a limit. `level` is in percent, or NaN if it is not
    /// known.
    pub fn limit_in_force(level: f64) -> Self {
        Self::LimitInForce(if level.is_nan() {
            "a limit".into()
        } else {
            format!("the limit of {}", quantity(level, "%"))
        })
    }
}

/// A read that the guard wants, so that it judges by the device's present state.
#[derive(Clone, Debug)]
pub struct Look {
    pub unit: u8,
    pub span: Span,
    /// What is wanted of the span, to be read one by one if the whole is refused.
    pub parts: Vec<Span>,
}

/// A value that has to be written before a setting to unlock it, or after it to commit it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Code {
    pub unit: u8,
    pub span: Span,
    pub code: Bytes,
}

/// Something that a unit reads for good, such as its serial number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub unit: u8,
    pub name: String,
    /// The unit to ask, which may be the logger's own.
    pub read_from: u8,
    pub span: Span,
    pub bytes: Bytes,
}

/// The guard, as a link sees it. A link cannot be made without one, so no check can go around it.
pub trait Admission {
    /// A write by a function that the device's documents name.
    fn write_request<'a>(
        &self,
        unit: u8,
        span: Span,
        data: &'a [u8],
    ) -> Result<Request<'a>, Denied>;

    /// What tells each unit from another device at its address.
    fn marks(&self) -> &[Mark];

    /// The unit that a frame writes to, if it is a write that may be admitted.
    fn unit_written(&self, frame: &[u8]) -> Option<u8>;

    fn unlocks_before(&self, frame: &[u8]) -> Vec<Code>;

    /// The commits that have to follow an exchange.
    fn commits_after(&self, exchange: &Exchange) -> Vec<Code>;

    /// What has to be read just before the frame can be judged.
    fn looks_before(&self, frame: &[u8], now: Duration) -> Vec<Look>;

    /// What has to be read just after a write has been acknowledged.
    fn looks_after(&self, unit: u8, span: Span) -> Vec<Look>;

    fn start_looking(&mut self);

    /// Ends the reads before a write. `unseen` is an address that could not be read, if there was
    /// one.
    fn stop_looking(&mut self, unseen: Option<Span>);

    fn admit(&self, frame: &[u8]) -> Result<(), Denied>;

    /// Judges what an RTU line needs on top of `admit`.
    fn admit_on_line(&self, frame: &[u8]) -> Result<(), Denied>;

    /// Judges whether a read may be sent with a wrong CRC, or in half.
    fn admit_spoilt(&self) -> Result<(), Denied>;

    /// Whether the frame may be sent only once the journal is saved.
    fn needs_journal(&self, frame: &[u8]) -> bool;

    /// Whether the guard has learned something that its keeper lacks.
    fn has_unsaved(&self) -> bool;

    fn note_saved(&mut self);

    /// Notes a frame that is about to be sent, unless this fails.
    fn note_request(&mut self, frame: &[u8], now: Duration) -> Result<(), Denied>;

    fn note_reply(&mut self, exchange: &Exchange);
}

/// Keeps what a guard knows on disk, so that it outlasts a kill.
pub trait Keeper<G> {
    fn keep(&self, guard: &G) -> Result<(), Error>;
}

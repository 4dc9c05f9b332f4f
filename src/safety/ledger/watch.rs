//! What a journalled point may hold by our own doing. Anything else is another controller's.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::role::Ends;
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    /// Its bytes, as they were last read.
    pub holds: Bytes,
    /// What we have sent since a write last read back, oldest first.
    pub expected: Vec<Bytes>,
    /// What a device may make of an illegal value among those, for as long as it may be doing so.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub clamped: Vec<Bytes>,
    /// What it may come to hold through another request of ours, such as a command.
    pub also_ours: Vec<Bytes>,
    /// What it may come to hold when a timer runs out.
    #[serde(default)]
    pub after_a_lapse: Vec<Bytes>,
    /// Whether it tells the plant nothing that a control describes.
    #[serde(default)]
    pub is_plain_setting: bool,
    /// The range outside which no controller could have got a value into it.
    pub legal: Option<Ends>,
    /// The group that it has to be read with.
    pub read_with: Option<Span>,
    /// The last value of ours that it was seen to take. A new valid time may bring that back.
    pub last_taken: Option<Bytes>,
    /// Whether it has been written at a time when it had to take the value.
    pub was_tried: bool,
    /// Whether a value of ours has been read from it.
    pub has_read_back: bool,
    /// Whether other requests of ours have been seen to move it more than once.
    pub garbles: bool,
    /// Whether it has been shown to keep fewer digits than its register has.
    pub rounds: bool,
    /// Whether a bad frame of ours has moved it, or a write to another point.
    pub was_corrupted: bool,
    /// Whether it has been read since the device has had the time to act on our last write to its control.
    #[serde(default)]
    pub is_at_rest: bool,
    /// Whether we have written another form of it since we last wrote this one.
    #[serde(default)]
    pub is_superseded: bool,
    /// Another controller's value, which is to stand.
    pub theirs: Option<Bytes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doubt: Option<Doubt>,
    #[serde(skip)]
    pub recent: Recent,
}

/// What only the run that is going on can make use of.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recent {
    pub seen_at: Duration,
    /// What we have sent last, in a test or in a restore.
    pub last_sent: Option<Bytes>,
    /// Whether that has neither read back nor been refused, and its time is not up.
    pub may_still_land: bool,
    /// When the write was sent that it may still be working on.
    pub sent_at: Option<Duration>,
    /// When our last write to any point of its control was sent.
    pub control_written_at: Option<Duration>,
    /// Until when another form of the setpoint may still come to mirror our last write.
    pub mirrored_by: Option<Duration>,
    /// Whether it shows what we write to another form of its setpoint. The first evidence stands.
    pub mirrors: Option<bool>,
    /// Whether it has been read since our last write, which had not shown yet.
    pub is_awaited: bool,
    /// Whether a write of ours has shown only after the first read.
    pub lags: bool,
    /// What the device has made of a value below the range of its limit.
    pub lowest_clamp: Option<Bytes>,
    /// Whether a restore has started its timeout afresh by the watchdog.
    pub is_renewed: bool,
    /// Whether the last write was refused, and it has not been read since.
    pub was_refused: bool,
    /// Whether the last write got no reply, so that only a read can tell if it has arrived.
    pub is_unanswered: bool,
    /// Whether it had been tried before the last write.
    pub was_tried_before: bool,
    /// Whether since it was last read, a frame has been sent that could have moved any point.
    pub is_shaken: bool,
    /// Whether whatever switch it has, it is no setpoint of the plant.
    pub is_plain: bool,
    /// Another point of its control that we have written, if this one has not been read since.
    pub neighbour_written: Option<Span>,
    /// Whether a timer has switched the setpoint off since it was last read to be ours.
    pub has_just_lapsed: bool,
    pub mismatch: Option<Mismatch>,
    pub suspicion: Option<Suspicion>,
}

/// What a plain setting read right after we had sent something else.
#[derive(Clone, Debug, PartialEq)]
pub struct Mismatch {
    pub sent: Bytes,
    pub reading: Bytes,
}

/// Why `theirs` may be the device's own work after all. Later reads can tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Suspicion {
    /// It is a 0, which a setpoint that is not in force may read.
    IdleZero { is_after_our_write: bool },
    /// It came after a bad frame, or after a write to another point. If that happens again, those are the cause.
    OtherRequest,
}

/// A value that is either another controller's or a fault of the device. Only a person can tell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub value: Bytes,
    pub seen: Seen,
}

/// When a value in doubt was seen.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Seen {
    AfterOurWrite,
    AtTheEnd,
    /// It belongs to another controller's setpoint, which our short timer may end or may have ended.
    UnderOurTimer,
}

impl Watch {
    pub fn of(old: &[u8]) -> Self {
        Self { holds: old.into(), ..Self::default() }
    }
}

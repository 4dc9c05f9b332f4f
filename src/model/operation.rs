//! The steps of a sequence, as they are generated, shrunk and saved.

use std::fmt;
use std::time::Duration;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::step::{DueAnswer, DueReading, Given};
use crate::codec::quantity;
use crate::wire::{Bytes, Span, Table, describe_request};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "kebab-case")]
pub enum Operation {
    /// Writes a level to whichever setpoint is live.
    Setpoint {
        value: f64,
    },
    ValidTime {
        value: f64,
    },
    Watchdog,
    /// Writes to the watchdog the value that it was given last.
    SameWatchdog,
    /// Writes the point at this holding register.
    Write {
        address: u16,
        value: f64,
    },
    /// Waits. It counts from the last write or wait, so that reads do not shift the schedule.
    Wait {
        seconds: f64,
    },
    /// Reads, and goes on reading while the last write may still be taking effect.
    Read,
    /// Writes neighbouring points in one request.
    WritePoints {
        function: u8,
        table: Table,
        address: u16,
        values: Vec<f64>,
    },
    /// Reads every point that no write of ours should move.
    ReadAll,
    /// Reads these addresses, and compares them with the block around them.
    ReadRange {
        table: Table,
        address: u16,
        quantity: u16,
    },
    /// The steps that follow are about the timer of the point at this address.
    Timer {
        address: u16,
    },
    /// Sends these bytes, with a fresh transaction id.
    Send {
        frame: Bytes,
    },
    /// Writes the point that a user has named.
    Set {
        point: String,
        value: Given,
        answer: DueAnswer,
    },
    /// Reads the point until it is as it has to be, and then sees that it stays so.
    Expect {
        point: String,
        reading: DueReading,
        /// The time that it may take. Without one, a write has the tolerance to show.
        within_seconds: Option<f64>,
        for_seconds: f64,
    },
}

impl Operation {
    /// The longest that a step from a file may take, so that no mistake in it can hold a test value on a
    /// plant for days.
    pub const LONGEST_SECONDS: f64 = 6.0 * 3600.0;

    pub fn wait(duration: Duration) -> Self {
        Self::Wait { seconds: (duration.as_secs_f64() * 1000.0).round() / 1000.0 }
    }

    pub fn is_write(&self) -> bool {
        matches!(
            self,
            Self::Setpoint { .. }
                | Self::ValidTime { .. }
                | Self::Watchdog
                | Self::SameWatchdog
                | Self::Write { .. }
                | Self::WritePoints { .. }
                | Self::Set { .. }
        )
    }

    /// The point that a step of a user's own test names.
    pub fn named_point(&self) -> Option<&str> {
        match self {
            Self::Set { point, .. } | Self::Expect { point, .. } => Some(point),
            _ => None,
        }
    }

    /// The longest that it takes on a correct device, in seconds.
    pub fn longest_seconds(&self) -> f64 {
        match self {
            Self::Wait { seconds } => *seconds,
            Self::Expect { within_seconds, for_seconds, .. } => {
                within_seconds.unwrap_or_default() + for_seconds
            }
            _ => 0.0,
        }
    }

    pub fn is_setpoint(&self) -> bool {
        matches!(self, Self::Setpoint { .. })
    }

    pub fn is_wait(&self) -> bool {
        matches!(self, Self::Wait { .. })
    }

    /// Makes one wait of two. Returns whether both were waits.
    pub fn absorb_wait(&mut self, next: &Self) -> bool {
        let are_waits = self.is_wait() && next.is_wait();
        if are_waits {
            *self = Self::wait(self.waited() + next.waited());
        }
        are_waits
    }

    pub fn waited(&self) -> Duration {
        match self {
            Self::Wait { seconds } => Duration::try_from_secs_f64(*seconds).unwrap_or_default(),
            _ => Duration::ZERO,
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setpoint { value } => write!(f, "write setpoint {}", quantity(*value, "")),
            Self::ValidTime { value } => write!(f, "write valid time {}", quantity(*value, "")),
            Self::Watchdog => write!(f, "write watchdog"),
            Self::SameWatchdog => write!(f, "write watchdog with its last value"),
            Self::Write { address, value } => {
                write!(f, "write {} to {address}", quantity(*value, ""))
            }
            Self::Wait { seconds } => write!(f, "wait {}", quantity(*seconds, "s")),
            Self::Read => write!(f, "read"),
            Self::WritePoints { function, address, values, .. } => {
                let values = values.iter().map(|&value| quantity(value, "")).join(", ");
                write!(f, "write {values} to {address} by FC{function:02}")
            }
            Self::ReadAll => write!(f, "read all settings"),
            &Self::ReadRange { table, address, quantity } => {
                write!(f, "read {}", Span::new(table, address, quantity))
            }
            Self::Timer { address } => write!(f, "for {address}"),
            Self::Send { frame } => write!(f, "send {}", describe_request(&frame.0)),
            Self::Set { point, value, answer } => {
                let refusal =
                    if *answer == DueAnswer::Refused { ", which has to be refused" } else { "" };
                write!(f, "write {value} to {point}{refusal}")
            }
            Self::Expect { point, reading, within_seconds, for_seconds } => {
                write!(f, "expect {} at {point}", reading.describe(""))?;
                let times = [("within", within_seconds.unwrap_or_default()), ("for", *for_seconds)];
                let mut given = times.into_iter().filter(|(_, seconds)| *seconds > 0.0);
                given
                    .try_for_each(|(word, seconds)| write!(f, " {word} {}", quantity(seconds, "s")))
            }
        }
    }
}

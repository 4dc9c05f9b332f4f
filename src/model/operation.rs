//! The steps of a sequence, as they are generated, shrunk and saved.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::codec::quantity;
use crate::wire::{Bytes, describe_request};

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
    /// Writes the point at this holding register.
    Write {
        address: u16,
        value: f64,
    },
    /// Counts from the last write or wait, so that reads do not shift the schedule.
    Wait {
        seconds: f64,
    },
    /// Reads, and goes on reading while the last write may still be taking effect.
    Read,
    /// Sends these bytes, with a fresh transaction id.
    Send {
        frame: Bytes,
    },
}

impl Operation {
    pub fn wait(duration: Duration) -> Self {
        Self::Wait { seconds: (duration.as_secs_f64() * 1000.0).round() / 1000.0 }
    }

    pub fn is_write(&self) -> bool {
        !matches!(self, Self::Wait { .. } | Self::Read | Self::Send { .. })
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
            Self::Write { address, value } => {
                write!(f, "write {} to {address}", quantity(*value, ""))
            }
            Self::Wait { seconds } => write!(f, "wait {}", quantity(*seconds, "s")),
            Self::Read => write!(f, "read"),
            Self::Send { frame } => write!(f, "send {}", describe_request(&frame.0)),
        }
    }
}

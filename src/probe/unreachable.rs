//! Why a unit cannot be checked at all, with the likely causes.

use super::units::Units;
use crate::link::LinkError;
use crate::wire::Exception;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unreachable {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(
        "cannot open the port: {0}; check its name, your permission, and that nothing else has it open"
    )]
    Port(String),
    #[error(
        "cannot connect: {0}; check the host, the port, the firewall, and that Modbus TCP is switched on"
    )]
    Connect(String),
    #[error("a gateway answers {exception}: it cannot reach unit {unit}; check --unit")]
    Gateway { exception: Exception, unit: u8 },
    #[error(
        "the device closes the connection without answering; another client may hold its only connection, or it may admit listed addresses only"
    )]
    HangsUp,
    #[error("the device closes every connection")]
    KeepsHangingUp,
    #[error("unit {unit} answers, but later than {timeout}; raise --timeout")]
    Late { unit: u8, timeout: humantime::Duration },
    #[error(
        "unit {0} answers with bytes that fail their CRC; check the baud rate, the parity and the wiring"
    )]
    BadCrc(u8),
    #[error(
        "connected, but unit {unit} does not answer within {timeout}. Likely causes: a wrong unit id (--unit); {causes}; a slow link (--timeout)"
    )]
    Silent { unit: u8, timeout: humantime::Duration, causes: String },
    #[error("unit {unit} does not answer in this way. {advice}")]
    Elsewhere { unit: u8, advice: String },
    #[error(
        "units {0} were not scanned, since each silent unit blocks the link for a while; name the devices with --unit"
    )]
    NotScanned(Units),
    /// The device answers, but not for what the user has named.
    #[error("unit {units} does not answer; {advice}")]
    Absent { units: Units, advice: &'static str },
    #[error("the device answers, but offers nothing of {0}; try `regcheck detect`")]
    OtherDevice(String),
    #[error("{name}: {why}")]
    OnSecondPort { name: &'static str, why: Box<Self> },
    /// The profile gives nothing to go by.
    #[error("{0}")]
    Undescribed(&'static str),
}

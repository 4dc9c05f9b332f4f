//! One recorded request, and whatever came back.

use std::fmt;
use std::time::Duration;

use super::Interval;
use crate::wire::{Exception, Frame, Reply, Request, Span, describe_reply};

#[derive(Clone, Debug, Default)]
pub struct Exchange {
    pub at: Interval,
    pub request: Vec<u8>,
    /// The reply that came in time.
    pub reply: Option<Vec<u8>>,
    /// The reply stopped short of its own length field.
    pub cut_short: bool,
    /// The device closed the connection instead of answering.
    pub closed: bool,
    /// A reply came after the timeout.
    pub late: bool,
    /// Bytes that followed, and that answer nothing.
    pub strays: Vec<u8>,
    /// Whether the request was split, sent together with others, or had a broken header.
    pub unusual: bool,
    /// How long the connection had been open, if nothing had been answered on it yet.
    pub opening: Option<Duration>,
    pub line: Option<Box<OnTheLine>>,
    /// Whether it went to the port that some devices have for a part of their units.
    pub is_on_second_port: bool,
}

/// The bytes themselves, where the link is RTU.
#[derive(Clone, Debug)]
pub struct OnTheLine {
    pub sent: Vec<u8>,
    pub received: Option<Vec<u8>>,
    pub has_bad_crc: bool,
}

impl Exchange {
    pub fn transaction(&self) -> Option<u16> {
        crate::wire::word_at(&self.request, 0)
    }

    pub fn unit(&self) -> Option<u8> {
        Frame::view(&self.request).map(|frame| frame.header.unit)
    }

    pub fn request_pdu(&self) -> &[u8] {
        Frame::view(&self.request).map(|frame| frame.pdu).unwrap_or_default()
    }

    pub fn is_write(&self) -> bool {
        Request::parse(self.request_pdu()).is_ok_and(Request::is_write)
    }

    pub fn reply_frame(&self) -> Option<Frame<'_>> {
        Frame::view(self.reply.as_deref()?)
    }

    /// The reply, if there is one and its PDU is valid.
    pub fn parsed(&self) -> Option<Reply<'_>> {
        Reply::parse(self.request_pdu(), self.reply_frame()?.pdu).ok()
    }

    /// What was read, if this is a read that has given data.
    pub fn read_data(&self) -> Option<(Span, &[u8])> {
        match (Request::parse(self.request_pdu()).ok()?, self.parsed()?) {
            (Request::Read(span), Reply::Data(data)) => Some((span, data)),
            _ => None,
        }
    }

    /// Whether the device itself has answered, and not a gateway in its place.
    pub fn is_served(&self) -> bool {
        self.reply.is_some() && !self.refusal().is_some_and(Exception::is_from_gateway)
    }

    pub fn is_transient(&self) -> bool {
        self.refusal().is_some_and(Exception::is_transient)
    }

    /// The exception, if the reply is one.
    pub fn refusal(&self) -> Option<Exception> {
        if let Reply::Refused(exception) = self.parsed()? { Some(exception) } else { None }
    }

    pub fn describe_outcome(&self) -> String {
        match &self.reply {
            Some(reply) => describe_reply(&self.request, reply),
            None if self.line.as_ref().is_some_and(|line| line.has_bad_crc) => {
                "bytes with a wrong CRC".into()
            }
            None if self.closed => "the connection was closed".into(),
            None if self.late => "a reply after the timeout".into(),
            None => "no reply".into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Data(Vec<u8>),
    Written,
    Refused(Exception),
    /// No reply, repeatedly, from a device that answers other requests.
    Silent,
    /// Only replies that break the protocol.
    Garbled,
}

impl Answer {
    pub fn data(&self) -> Option<&[u8]> {
        match self {
            Self::Data(data) => Some(data),
            _ => None,
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Data(_) => write!(f, "data"),
            Self::Written => write!(f, "acknowledged"),
            Self::Refused(exception) => write!(f, "{exception}"),
            Self::Silent => write!(f, "no reply"),
            Self::Garbled => write!(f, "a malformed reply"),
        }
    }
}

//! Reply PDUs, validated against the request that they answer.

use std::fmt;

use super::{Request, function};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub u8);

impl Exception {
    pub const ILLEGAL_FUNCTION: Self = Self(1);
    pub const ILLEGAL_ADDRESS: Self = Self(2);
    pub const ILLEGAL_VALUE: Self = Self(3);
    pub const DEVICE_FAILURE: Self = Self(4);
    pub const BUSY: Self = Self(6);

    /// Whether a gateway speaks in place of a device that it could not reach.
    pub fn is_from_gateway(self) -> bool {
        matches!(self.0, 0x0A | 0x0B)
    }

    /// Says nothing about the request, which may be sent again.
    pub fn is_transient(self) -> bool {
        self == Self::BUSY || self.is_from_gateway()
    }

    pub fn is_defined(self) -> bool {
        matches!(self.0, 1..=8 | 0x0A | 0x0B)
    }

    pub fn encode(self, request_function: u8) -> Vec<u8> {
        vec![request_function | function::EXCEPTION_FLAG, self.0]
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exception {:02X}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply<'a> {
    Data(&'a [u8]),
    Written,
    Refused(Exception),
    /// A normal reply to a request that broke the protocol.
    Accepted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReplyFlaw {
    #[error("no function code")]
    Empty,
    #[error("function code {actual:02X} in reply to {asked:02X}")]
    Function { asked: u8, actual: u8 },
    #[error("an exception of {0} bytes, not 2")]
    ExceptionSize(usize),
    #[error("byte count {declared} and {carried} data bytes where {expected} were asked for")]
    ByteCount { declared: usize, carried: usize, expected: usize },
    #[error("no echo of the address and the value or quantity")]
    Echo,
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn parse(request: &[u8], reply: &'a [u8]) -> Result<Self, ReplyFlaw> {
        let asked = request.first().copied().unwrap_or_default();
        let (&actual, body) = reply.split_first().ok_or(ReplyFlaw::Empty)?;
        if actual == asked | function::EXCEPTION_FLAG {
            return match body {
                &[code] => Ok(Self::Refused(Exception(code))),
                _ => Err(ReplyFlaw::ExceptionSize(reply.len())),
            };
        }
        if actual != asked {
            return Err(ReplyFlaw::Function { asked, actual });
        }
        match Request::parse(request) {
            Ok(Request::Read(span)) => {
                let (declared, data) = body.split_first().unwrap_or((&0, &[]));
                let declared = usize::from(*declared);
                let carried = data.len();
                let expected = span.byte_count();
                if declared == expected && carried == expected {
                    Ok(Self::Data(data))
                } else {
                    Err(ReplyFlaw::ByteCount { declared, carried, expected })
                }
            }
            Ok(_) if request.get(..5) == Some(reply) => Ok(Self::Written),
            Ok(_) => Err(ReplyFlaw::Echo),
            Err(_) => Ok(Self::Accepted),
        }
    }
}

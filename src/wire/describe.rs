//! Frames in words and in hex, for people.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Frame, Reply, Request};
use crate::error::Mistake;

/// Bytes that print and serialise as spaced hex. Those of one point need no allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Bytes(pub SmallVec<[u8; 16]>);

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self::from(&bytes[..])
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, byte) in self.0.iter().enumerate() {
            write!(f, "{}{byte:02X}", if index == 0 { "" } else { " " })?;
        }
        Ok(())
    }
}

impl From<&[u8]> for Bytes {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<Bytes> for String {
    fn from(bytes: Bytes) -> Self {
        bytes.to_string()
    }
}

impl TryFrom<String> for Bytes {
    type Error = Mistake;

    fn try_from(text: String) -> Result<Self, Mistake> {
        hex::decode(text.split_whitespace().collect::<String>())
            .map(Self::from)
            .map_err(|error| format!("`{text}` is not hex: {error}").into())
    }
}

pub fn describe_request(request: &[u8]) -> String {
    let Some(frame) = Frame::view(request) else {
        return format!("{} bytes of a header", request.len());
    };
    let code = frame.pdu.first().copied().unwrap_or_default();
    let what = match Request::parse(frame.pdu) {
        Ok(Request::Read(span)) => format!("read {span}"),
        Ok(write) => format!("write {}", write.span()),
        Err(flaw) => flaw.to_string(),
    };
    format!("FC{code:02} {what}{}", header_flaws(frame))
}

pub fn describe_reply(request: &[u8], reply: &[u8]) -> String {
    let Some(frame) = Frame::view(reply) else {
        return format!("{} bytes of a header", reply.len());
    };
    let asked = Frame::view(request).map(|request| request.pdu).unwrap_or_default();
    let what = match Reply::parse(asked, frame.pdu) {
        Ok(Reply::Data(data)) => format!("{} data bytes", data.len()),
        Ok(Reply::Written) => "acknowledged".into(),
        Ok(Reply::Accepted) => "a normal reply".into(),
        Ok(Reply::Refused(exception)) => exception.to_string(),
        Err(flaw) => flaw.to_string(),
    };
    what + &header_flaws(frame)
}

fn header_flaws(frame: Frame<'_>) -> String {
    let mut flaws = String::new();
    if frame.header.protocol != 0 {
        flaws += &format!(", protocol id {}", frame.header.protocol);
    }
    if !frame.length_matches() {
        flaws +=
            &format!(", length field {} for {} bytes", frame.header.length, frame.pdu.len() + 1);
    }
    flaws
}

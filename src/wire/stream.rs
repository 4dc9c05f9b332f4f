//! Where one frame ends in a TCP byte stream.

use super::{Frame, HEADER_SIZE, MAX_FRAME_SIZE, function};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// The first frame has this size.
    Frame(usize),
    NeedMore,
    /// The length field cannot be trusted.
    Broken,
}

/// Finds the end of a request as a server does: by the length field alone.
pub fn cut_request(stream: &[u8]) -> Cut {
    let Some(frame) = Frame::view(stream) else { return Cut::NeedMore };
    match frame.header.declared_size() {
        size if size <= HEADER_SIZE || size > MAX_FRAME_SIZE => Cut::Broken,
        size if size <= stream.len() => Cut::Frame(size),
        _ => Cut::NeedMore,
    }
}

/// Finds the end of a reply as a tester does. The length field counts only where the PDU's own
/// layout agrees with it, so that a wrong one neither stalls the read nor swallows the next reply.
pub fn cut_reply(stream: &[u8]) -> Cut {
    let Some(frame) = Frame::view(stream) else { return Cut::NeedMore };
    let implied_pdu_size = match *frame.pdu {
        [code, ..] if code & function::EXCEPTION_FLAG != 0 => Some(2),
        [1..=4, byte_count, ..] => Some(2 + usize::from(byte_count)),
        [5 | 6 | 15 | 16, ..] => Some(5),
        [] | [1..=4] => None,
        _ => return Cut::Broken,
    };
    match implied_pdu_size {
        Some(size) if HEADER_SIZE + size != frame.header.declared_size() => Cut::Broken,
        _ => cut_request(stream),
    }
}

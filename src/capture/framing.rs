//! Cuts one direction of a stream into frames, from wherever it starts.

use std::time::Duration;

use super::event::{Side, Stamp};
use crate::wire::function::EXCEPTION_FLAG;
use crate::wire::rtu::{self, Checksum};
use crate::wire::{Cut, Frame, HEADER_SIZE, MAX_FRAME_SIZE, Request};

/// The most bytes of its own that an RS-485 adapter may put before a frame.
const MOST_STRAY_BYTES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Tcp,
    Rtu,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Sound,
    /// It stands where a frame has to start, and its header or its CRC is wrong.
    Flawed,
    /// The rest of it never came.
    CutShort,
    NoFrame,
    Echo,
}

pub struct Piece {
    pub shape: Shape,
    pub bytes: Vec<u8>,
    /// When its first byte came, and the packet with its last.
    pub started: Duration,
    pub completed: Stamp,
    pub was_split: bool,
    /// Whether it could be data that only looks like a frame.
    pub is_doubtful: bool,
}

#[derive(Default)]
pub struct Framer {
    side: Side,
    buffer: Vec<u8>,
    /// Where each segment ends in the buffer, with its packet.
    ends: Vec<(usize, Stamp)>,
    /// Whether the buffer starts where a frame has to.
    is_in_step: bool,
    /// Whether the last frame was found out of step, and in pieces. One more has to bear it out.
    is_on_trial: bool,
}

impl Framer {
    pub fn new(side: Side, is_in_step: bool) -> Self {
        Self { side, is_in_step, ..Self::default() }
    }

    /// Returns the start of a frame that these bytes show to have been given up.
    pub fn push(&mut self, bytes: &[u8], stamp: Stamp, framing: Option<Framing>) -> Option<Piece> {
        let starts_anew = !self.buffer.is_empty()
            && self.is_whole_frames(bytes, framing)
            && !self.is_whole_frames(&[&self.buffer, bytes].concat(), framing);
        let given_up = if starts_anew { self.rest(framing) } else { None };
        self.buffer.extend(bytes);
        self.ends.push((self.buffer.len(), stamp));
        given_up
    }

    /// Whatever waits for more bytes.
    pub fn rest(&mut self, framing: Option<Framing>) -> Option<Piece> {
        let is_frame = self.is_in_step && framing == Some(Framing::Tcp);
        self.take(self.buffer.len(), if is_frame { Shape::CutShort } else { Shape::NoFrame })
    }

    /// Cuts the next piece off the buffer. The first frame sets `framing`. `echo` is the request,
    /// which an adapter may send back.
    pub fn next(&mut self, framing: &mut Option<Framing>, echo: &[u8]) -> Option<Piece> {
        let bytes = Some(&self.buffer[..]).filter(|bytes| !bytes.is_empty())?;
        // A short RTU read can pass for a TCP frame, but a CRC is seldom right by chance.
        if framing.is_none() && self.cut_rtu(bytes) == Cut::Frame(bytes.len()) {
            *framing = Some(Framing::Rtu);
        }
        let (size, shape) = match framing {
            Some(Framing::Rtu) => self.next_of_rtu(echo)?,
            _ => self.next_of_tcp(framing.is_some())?,
        };
        if shape != Shape::NoFrame {
            framing.get_or_insert(Framing::Tcp);
        }
        let is_split = size > self.ends.first()?.0;
        let is_found = shape == Shape::Sound && !self.is_in_step && *framing == Some(Framing::Tcp);
        let is_doubtful = is_found && is_split && !self.is_on_trial;
        self.is_on_trial = is_doubtful;
        self.is_in_step = match framing {
            Some(Framing::Rtu) => self.is_in_step || shape == Shape::Sound,
            _ if is_found => !is_doubtful && self.has_known_function(&self.buffer),
            _ => shape == Shape::Sound,
        };
        self.take(size, shape).map(|piece| Piece { is_doubtful, ..piece })
    }

    fn next_of_tcp(&self, is_known: bool) -> Option<(usize, Shape)> {
        let bytes = &self.buffer[..];
        match self.cut_tcp(bytes, is_known && self.is_in_step) {
            // Data can pass for the header of an unknown function, but hardly at the start of a segment that has all of it.
            Cut::Frame(size)
                if !self.is_in_step
                    && !self.has_known_function(bytes)
                    && size > self.ends.first()?.0 =>
            {
                Some((self.ends.first()?.0, Shape::NoFrame))
            }
            Cut::Frame(size) => Some((size, Shape::Sound)),
            Cut::NeedMore => None,
            Cut::Broken if is_known && self.is_in_step || self.has_one_flaw(bytes) => {
                let declared = Frame::view(bytes).map(|frame| frame.header.declared_size());
                let leads_on = |&size: &usize| {
                    bytes
                        .get(size..)
                        .is_some_and(|rest| self.is_whole_frames(rest, Some(Framing::Tcp)))
                };
                Some((declared.filter(leads_on).unwrap_or(bytes.len()), Shape::Flawed))
            }
            Cut::Broken if !is_known && self.cut_rtu(bytes) == Cut::NeedMore => None,
            Cut::Broken => Some((self.ends.first()?.0, Shape::NoFrame)),
        }
    }

    fn next_of_rtu(&self, echo: &[u8]) -> Option<(usize, Shape)> {
        let bytes = &self.buffer[..];
        if !echo.is_empty() && (bytes.starts_with(echo) || echo.starts_with(bytes)) {
            return (bytes.len() >= echo.len()).then_some((echo.len(), Shape::Echo));
        }
        let cuts = (0..=MOST_STRAY_BYTES)
            .filter_map(|start| Some((start, self.cut_rtu(bytes.get(start..)?))));
        match cuts.clone().find(|(_, cut)| matches!(cut, Cut::Frame(_))) {
            Some((0, Cut::Frame(size))) => Some((size, Shape::Sound)),
            Some((start, _)) => Some((start, Shape::Echo)),
            None if rtu::decode(bytes).is_some_and(|(.., crc)| crc == Checksum::Right) => {
                Some((bytes.len(), Shape::Sound))
            }
            None if self.is_in_step && self.rtu_size(bytes) == Some(bytes.len()) => {
                Some((bytes.len(), Shape::Flawed))
            }
            None => (bytes.len() > MAX_FRAME_SIZE + MOST_STRAY_BYTES)
                .then_some((bytes.len(), Shape::NoFrame)),
        }
    }

    fn take(&mut self, size: usize, shape: Shape) -> Option<Piece> {
        if size == 0 {
            return None;
        }
        let last = self.ends.iter().position(|&(end, _)| end >= size)?;
        let (started, completed) = (self.ends[0].1.time, self.ends[last].1);
        self.ends.retain_mut(|(end, _)| {
            *end = end.saturating_sub(size);
            *end > 0
        });
        let rest = self.buffer.split_off(size);
        let bytes = std::mem::replace(&mut self.buffer, rest);
        Some(Piece { shape, bytes, started, completed, was_split: last > 0, is_doubtful: false })
    }

    /// The size that a PDU's own layout gives it. `Err` if more of it is needed, or if we do not know it.
    fn pdu_size(&self, pdu: &[u8]) -> Result<usize, Cut> {
        match (self.side, pdu) {
            (Side::Server, [code, ..]) if code & EXCEPTION_FLAG != 0 => Ok(2),
            (Side::Server, [1..=4, count, ..]) => Ok(2 + usize::from(*count)),
            (Side::Server, [5 | 6 | 15 | 16, ..]) | (Side::Client, [1..=6, ..]) => Ok(5),
            (Side::Client, [15 | 16, _, _, _, _, count, ..]) => Ok(6 + usize::from(*count)),
            (_, [] | [1..=4 | 15 | 16, ..]) => Err(Cut::NeedMore),
            _ => Err(Cut::Broken),
        }
    }

    /// Finds the end of a TCP frame. If it `is_due`, a frame has to start here, so one of an
    /// unknown function needs no more proof.
    fn cut_tcp(&self, bytes: &[u8], is_due: bool) -> Cut {
        let Some(Frame { header, pdu }) = Frame::view(bytes) else { return Cut::NeedMore };
        let size = header.declared_size();
        if header.protocol != 0 || !(HEADER_SIZE + 1..=MAX_FRAME_SIZE).contains(&size) {
            return Cut::Broken;
        }
        let is_function = |code: &u8| (1..EXCEPTION_FLAG).contains(code);
        let starts_a_header = |rest: &[u8]| rest.iter().skip(2).take(3).all(|&byte| byte == 0);
        match (self.pdu_size(&pdu[..pdu.len().min(size - HEADER_SIZE)]), bytes.get(size..)) {
            (Ok(implied), _) if HEADER_SIZE + implied != size => Cut::Broken,
            (Err(Cut::Broken), _) if !is_due && !pdu.first().is_some_and(is_function) => {
                Cut::Broken
            }
            (_, None) => Cut::NeedMore,
            (Ok(_), _) => Cut::Frame(size),
            (Err(Cut::Broken), Some(rest)) if is_due || starts_a_header(rest) => Cut::Frame(size),
            _ => Cut::Broken,
        }
    }

    fn has_known_function(&self, bytes: &[u8]) -> bool {
        Frame::view(bytes).is_some_and(|frame| self.pdu_size(frame.pdu).is_ok())
    }

    fn cut_rtu(&self, bytes: &[u8]) -> Cut {
        if self.side == Side::Client { rtu::cut_request(bytes) } else { rtu::cut_reply(bytes) }
    }

    fn rtu_size(&self, bytes: &[u8]) -> Option<usize> {
        self.pdu_size(bytes.get(1..)?).ok().map(|size| size + 3)
    }

    /// Whether the bytes are a request that is right but for one field. That is a client's mistake,
    /// and no other protocol.
    fn has_one_flaw(&self, bytes: &[u8]) -> bool {
        let is_near = |frame: Frame<'_>| {
            let right = [frame.header.protocol == 0, frame.length_matches()];
            match Request::parse(frame.pdu) {
                Ok(_) => right.contains(&true) && (self.is_in_step || self.ends.len() == 1),
                Err(_) => {
                    self.is_in_step
                        && right == [true; 2]
                        && matches!(frame.pdu, [1..=6 | 15 | 16, _, ..])
                }
            }
        };
        self.side == Side::Client && Frame::view(bytes).is_some_and(is_near)
    }

    fn is_whole_frames(&self, mut bytes: &[u8], framing: Option<Framing>) -> bool {
        if framing != Some(Framing::Tcp) && self.cut_rtu(bytes) == Cut::Frame(bytes.len()) {
            return true;
        }
        while framing != Some(Framing::Rtu)
            && self.has_known_function(bytes)
            && let Cut::Frame(size) = self.cut_tcp(bytes, false)
        {
            bytes = &bytes[size..];
        }
        bytes.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::bytes;

    const READ: &str = "00 01 00 00 00 06 01 03 00 0A 00 02";
    const RTU_READ: &str = "01 03 00 00 00 01 84 0A";

    /// The shape and the size of each piece of a client's segments, and the framing that they show.
    fn pieces(is_in_step: bool, segments: &[&str]) -> (Vec<(Shape, usize)>, Option<Framing>) {
        let (mut framer, mut framing, mut pieces) =
            (Framer::new(Side::Client, is_in_step), None, Vec::new());
        for segment in segments {
            pieces.extend(framer.push(&bytes(segment), Stamp::default(), framing));
            pieces.extend(std::iter::from_fn(|| framer.next(&mut framing, &[])));
        }
        (pieces.iter().map(|piece| (piece.shape, piece.bytes.len())).collect(), framing)
    }

    #[test]
    fn a_frame_is_the_same_however_it_is_split() {
        for at in (3..READ.len()).step_by(3) {
            let found = pieces(true, &[&READ[..at - 1], &READ[at..]]);
            assert_eq!(found, (vec![(Shape::Sound, 12)], Some(Framing::Tcp)), "{at}");
        }
    }

    #[test]
    fn one_segment_may_hold_two_frames() {
        assert_eq!(pieces(true, &[&format!("{READ} {READ}")]).0, [(Shape::Sound, 12); 2]);
    }

    #[test]
    fn a_right_crc_shows_an_rtu_line() {
        assert_eq!(pieces(false, &[RTU_READ]), (vec![(Shape::Sound, 8)], Some(Framing::Rtu)));
    }

    #[test]
    fn on_a_line_a_stray_byte_is_passed_over_and_a_wrong_crc_is_a_flaw() {
        let (found, _) =
            pieces(true, &[RTU_READ, &format!("00 {RTU_READ}"), "01 03 00 00 00 01 84 0B"]);
        assert_eq!(found[1..], [(Shape::Echo, 1), (Shape::Sound, 8), (Shape::Flawed, 8)]);
    }

    #[test]
    fn a_frame_that_is_given_up_does_not_swallow_the_next() {
        let (found, _) = pieces(true, &[READ, "00 02 00 00 00 06 01 03", READ]);
        assert_eq!(found[1..], [(Shape::CutShort, 8), (Shape::Sound, 12)]);
    }

    #[test]
    fn a_request_with_one_wrong_field_is_flawed_and_another_protocol_is_no_frame() {
        assert_eq!(pieces(true, &["00 01 00 07 00 06 01 03 00 0A 00 02"]).0, [(Shape::Flawed, 12)]);
        let get = "47 45 54 20 2F 20 48 54 54 50 2F 31 2E 31";
        assert_eq!(pieces(true, &[get]), (vec![(Shape::NoFrame, 14)], None));
    }
}

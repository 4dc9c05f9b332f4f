//! The bytes that a sniffer has heard on a serial line. Nothing but their layout says who has sent them.

use std::collections::VecDeque;
use std::time::Duration;

use super::dialogue::{Dialogue, Start};
use super::event::{Ends, Harvest, Outlet, Side, Stamp};
use super::omission::Omission;
use super::reassembly::Delivery;
use crate::wire::function::EXCEPTION_FLAG;
use crate::wire::rtu::{self, BROADCAST, Checksum};
use crate::wire::{Cut, MAX_FRAME_SIZE, Reply, Request};

/// The silence after which no more of a frame can come. An adapter may hold bytes back for a while.
const SILENCE: Duration = Duration::from_millis(500);
/// The fewest bytes of a frame. Fewer stray bytes are a driver that switches, and hide no frame.
const SHORTEST_FRAME: usize = 4;
/// The time after which a master has given up on a reply.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct Bus {
    ends: Ends,
    dialogue: Dialogue,
    timeout: Duration,
    buffer: Vec<u8>,
    /// For each byte of the buffer its packet, and whether it is the last of that.
    packets: VecDeque<(Stamp, bool)>,
    /// The request that waits for its reply, with its time.
    open: Option<(Vec<u8>, Duration)>,
    /// How many bytes in a row have been no frame.
    stray_bytes: usize,
}

#[derive(Debug, PartialEq)]
enum Reading {
    Frame(Side, usize),
    NeedMore,
    Stray,
}

impl Bus {
    pub fn new(name: &str, timeout: Duration) -> Self {
        Self {
            ends: Ends::named(name),
            dialogue: Dialogue::new(Start::OnALine, timeout),
            timeout,
            buffer: Vec::new(),
            packets: VecDeque::new(),
            open: None,
            stray_bytes: 0,
        }
    }

    pub fn hear(&mut self, bytes: &[u8], stamp: Stamp, harvest: &mut Harvest) {
        let outlet = &mut harvest.outlet(self.ends.clone());
        if self.packets.back().is_some_and(|(last, _)| stamp.time > last.time + SILENCE) {
            self.cut(true, outlet);
        }
        self.buffer.extend(bytes);
        self.packets.extend((1..=bytes.len()).map(|count| (stamp, count == bytes.len())));
        self.cut(false, outlet);
    }

    pub fn doubt_open_requests(&mut self) {
        self.dialogue.doubt_open_requests();
    }

    pub fn finish(&mut self, harvest: &mut Harvest) {
        let outlet = &mut harvest.outlet(self.ends.clone());
        self.cut(true, outlet);
        self.end_stray_bytes(outlet);
        self.dialogue.finish(outlet);
    }

    /// Cuts frames off the buffer. If it `is_over`, no more bytes belong to them.
    fn cut(&mut self, is_over: bool, outlet: &mut Outlet<'_>) {
        let buffer = std::mem::take(&mut self.buffer);
        let mut rest = &buffer[..];
        while !rest.is_empty() {
            let size = match self.read(rest, is_over) {
                Reading::NeedMore => break,
                Reading::Stray => {
                    self.stray_bytes += 1;
                    1
                }
                Reading::Frame(side, size) => {
                    self.pass_on(side, &rest[..size], self.packets[size - 1].0, outlet);
                    size
                }
            };
            self.packets.drain(..size);
            rest = &rest[size..];
        }
        self.buffer = rest.into();
    }

    /// Says what the bytes start with. A frame and a stray 00 make a longer frame with a right CRC, so
    /// the same bytes may be a reply or a request. The open request decides.
    fn read(&self, bytes: &[u8], is_over: bool) -> Reading {
        let (as_request, as_reply) = (rtu::cut_request(bytes), rtu::cut_reply(bytes));
        let is_in_time = |sent_at| self.packets[0].0.time <= sent_at + self.timeout;
        let is_sound = |size| Request::parse(pdu_of(&bytes[..size])).is_ok();
        let is_due = |size| {
            self.open.as_ref().is_some_and(|(request, sent_at)| {
                let is_sent_again = bytes.starts_with(request) && request.len() != size;
                let fits = Reply::parse(pdu_of(request), pdu_of(&bytes[..size])).is_ok();
                fits && request[0] == bytes[0] && is_in_time(*sent_at) && !is_sent_again
            })
        };
        let may_be_due = self.open.as_ref().is_some_and(|(request, sent_at)| {
            bytes.starts_with(&request[..2]) && !bytes.starts_with(request) && is_in_time(*sent_at)
        });
        let may_grow = !is_over && [as_request, as_reply].contains(&Cut::NeedMore);
        match (as_request, as_reply) {
            (_, Cut::Frame(size)) if is_due(size) => Reading::Frame(Side::Server, size),
            // A reply whose last byte is 00 looks like a request until that has come.
            (_, Cut::NeedMore) if !is_over && may_be_due => Reading::NeedMore,
            (Cut::Frame(size), _) if is_sound(size) => Reading::Frame(Side::Client, size),
            (_, Cut::Frame(size)) if !may_grow || self.packets[size - 1].1 => {
                Reading::Frame(Side::Server, size)
            }
            (Cut::Frame(size), _) if !may_grow || self.packets[size - 1].1 => {
                Reading::Frame(Side::Client, size)
            }
            _ if may_grow => Reading::NeedMore,
            _ => self.read_other_function(bytes),
        }
    }

    /// A frame of a function whose layout we do not know has to end with its packet.
    fn read_other_function(&self, bytes: &[u8]) -> Reading {
        let end = self.packets.iter().take(MAX_FRAME_SIZE).position(|&(_, is_last)| is_last);
        let Some(frame) = end.map(|end| &bytes[..=end]) else { return Reading::Stray };
        match rtu::decode(frame) {
            Some((_, [7 | 8 | 11 | 12 | 17..EXCEPTION_FLAG, ..], Checksum::Right)) => {
                let side = if self.is_asked_for(frame) { Side::Server } else { Side::Client };
                Reading::Frame(side, frame.len())
            }
            _ => Reading::Stray,
        }
    }

    /// Whether the open request has the unit and the function of this frame.
    fn is_asked_for(&self, frame: &[u8]) -> bool {
        self.open.as_ref().is_some_and(|(request, sent_at)| {
            request[..2] == [frame[0], frame[1] & !EXCEPTION_FLAG]
                && self.packets[0].0.time <= *sent_at + LONGEST_WAIT.max(self.timeout)
        })
    }

    fn pass_on(&mut self, side: Side, frame: &[u8], at: Stamp, outlet: &mut Outlet<'_>) {
        self.end_stray_bytes(outlet);
        if side == Side::Server && !self.is_asked_for(frame) {
            self.dialogue.lose_frames(outlet);
        }
        self.open =
            (side == Side::Client && frame[0] != BROADCAST).then(|| (frame.into(), at.time));
        // All that the sniffer has heard has reached the devices too.
        self.dialogue.take(Delivery::Progress { at, on_their_way: Some(0) }, outlet);
        self.dialogue.take(Delivery::Data(side, frame, at), outlet);
    }

    /// Books the bytes that were no frame. The sniffer alone may have misheard them, so they blame no one.
    fn end_stray_bytes(&mut self, outlet: &mut Outlet<'_>) {
        if std::mem::take(&mut self.stray_bytes) >= SHORTEST_FRAME {
            outlet.counts.omit(Omission::Noise);
            self.open = None;
            self.dialogue.lose_frames(outlet);
        }
    }
}

/// The bytes between the address and the CRC.
fn pdu_of(frame: &[u8]) -> &[u8] {
    frame.get(1..frame.len().saturating_sub(2)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::{Event, Happening};
    use crate::testing::for_all;

    fn read(unit: u8, address: u16, quantity: u8) -> Vec<u8> {
        let [high, low] = address.to_be_bytes();
        rtu::encode(unit, &[3, high, low, 0, quantity])
    }

    fn reply(unit: u8, data: &[u8]) -> Vec<u8> {
        rtu::encode(unit, &[&[3, data.len() as u8], data].concat())
    }

    /// Each request with its reply, and how many places were noise.
    type Heard = (Vec<(Vec<u8>, Option<Vec<u8>>)>, u64);

    /// Plays packets that are 10 ms apart.
    fn hear(packets: &[Vec<u8>]) -> Heard {
        let (mut bus, mut harvest) = (Bus::new("bus", Duration::from_secs(1)), Harvest::default());
        for (packet, count) in packets.iter().zip(0..) {
            let stamp = Stamp { time: Duration::from_millis(count * 10), ..Stamp::default() };
            bus.hear(packet, stamp, &mut harvest);
        }
        bus.finish(&mut harvest);
        let of_event = |event| match event {
            Event::Of(_, Happening::Exchange(seen)) => {
                seen.exchange.line.map(|line| (line.sent, line.received))
            }
            _ => None,
        };
        let noise = harvest.counts.omissions.get(&Omission::Noise).copied().unwrap_or(0);
        (harvest.events.into_iter().filter_map(of_event).collect(), noise)
    }

    #[test]
    fn a_reply_of_7_bytes_and_a_stray_00_is_no_request() {
        let (request, reply) = (read(1, 0, 1), reply(1, &[0, 0]));
        let with_zero = [&reply[..], &[0]].concat();
        assert_eq!(rtu::cut_request(&with_zero), Cut::Frame(8));
        assert_eq!(hear(&[request.clone(), with_zero.clone()]), (vec![(request, Some(reply))], 0));
        assert_eq!(hear(&[with_zero]), (Vec::new(), 0));
    }

    #[test]
    fn a_request_that_ends_in_00_is_no_reply_to_itself() {
        let request = (0x200..0x300).flat_map(|at| (1..=247).map(move |unit| read(unit, at, 1)));
        let request = request.into_iter().find(|request| request[7] == 0).unwrap();
        assert_eq!(hear(&[request.clone(), request.clone()]).0, vec![(request, None); 2]);
    }

    #[test]
    fn a_reply_is_not_taken_for_that_of_a_silent_unit() {
        assert_eq!(hear(&[read(1, 0, 1), reply(2, &[0, 7])]).0, [(read(1, 0, 1), None)]);
    }

    #[test]
    fn a_spoilt_frame_is_noise_and_the_next_is_found() {
        let mut spoilt = reply(1, &[1, 2]);
        spoilt[3] ^= 1;
        let heard = hear(&[read(1, 0, 1), spoilt, read(2, 0, 1), reply(2, &[3, 4])]);
        let expected = vec![(read(1, 0, 1), None), (read(2, 0, 1), Some(reply(2, &[3, 4])))];
        assert_eq!(heard, (expected, 1));
    }

    #[test]
    fn exchanges_are_the_same_however_they_are_split_and_whatever_strays_between() {
        for_all(proptest::num::u64::ANY, |seed| {
            let random = &mut fastrand::Rng::with_seed(seed);
            let (mut bytes, mut expected) = (Vec::new(), Vec::new());
            for _ in 0..5 {
                let (unit, quantity) = (random.u8(1..30), random.u8(1..4));
                let data = Vec::from_iter((0..quantity * 2).map(|_| random.u8(..)));
                let frames = [read(unit, random.u16(..0x600), quantity), reply(unit, &data)];
                for frame in &frames {
                    bytes.extend(frame);
                    bytes.extend(random.choice([Some(0), Some(0xFF), None]).unwrap());
                }
                let [request, reply] = frames;
                expected.push((request, Some(reply)));
            }
            let packets = Vec::from_iter(bytes.chunks(random.usize(1..40)).map(Vec::from));
            assert_eq!(hear(&packets), (expected, 0));
        });
    }
}

//! Sorts the frames of a log by their device, and by who has sent them.
//!
//! A log may lack lines, and it shows no connections. So a reply that it lacks blames no one.

use std::time::Duration;

use super::line::{Line, Style};
use crate::capture::dialogue::{Dialogue, Start};
use crate::capture::event::{Ends, Harvest, Outlet, Side, Stamp};
use crate::capture::omission::Omission;
use crate::capture::reassembly::Delivery;
use crate::wire::function::EXCEPTION_FLAG;
use crate::wire::rtu::{self, Checksum};
use crate::wire::{Frame, Request};

const MOST_STREAMS: usize = 64;
/// How far the transaction ids of one connection may leap, since other devices may share it.
const LONGEST_LEAP: u16 = 1000;

/// The traffic with each device of a log.
#[derive(Default)]
pub struct Streams {
    timeout: Duration,
    all: Vec<Stream>,
    /// Whether the program that has written the log is a server. The first clear frame tells.
    is_of_a_server: Option<bool>,
    last_line: Option<Box<Line>>,
}

struct Stream {
    device: Option<String>,
    ends: Ends,
    dialogue: Dialogue,
    /// The transaction id of the last request, and whether that has had its reply.
    last_request: Option<(u16, bool)>,
    /// Whether its requests have had more than one transaction id.
    counts_its_requests: bool,
}

/// What a frame's own bytes say of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Signs {
    /// `None` on RTU, and for a part of a frame.
    transaction: Option<u16>,
    /// Who has sent it, if its layout fits only one side.
    sender: Option<Side>,
}

impl Signs {
    fn of(bytes: &[u8]) -> Self {
        let (transaction, pdu) = match (rtu::decode(bytes), Frame::view(bytes)) {
            (Some((_, pdu, Checksum::Right)), _) => (None, pdu),
            (_, Some(frame)) if frame.has_sound_header() => {
                (Some(frame.header.transaction), frame.pdu)
            }
            _ => return Self::default(),
        };
        let is_reply = match *pdu {
            [code, _] if code & EXCEPTION_FLAG != 0 => true,
            [1..=4, count, ref data @ ..] => data.len() == usize::from(count),
            [5 | 6 | 15 | 16, _, _, _, _] => true,
            _ => false,
        };
        let sender = match (Request::parse(pdu).is_ok(), is_reply) {
            (true, false) => Some(Side::Client),
            (false, true) => Some(Side::Server),
            _ => None,
        };
        Self { transaction, sender }
    }
}

impl Streams {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, ..Self::default() }
    }

    pub fn take(&mut self, line: Box<Line>, stamp: Stamp, harvest: &mut Harvest) {
        let signs = Signs::of(&line.bytes);
        let is_logged_twice = self.last_line.as_ref().is_some_and(|last| {
            last.style != line.style && (last.is_sent, &last.bytes) == (line.is_sent, &line.bytes)
        });
        let says_server = signs.sender.map(|sender| (sender == Side::Server) == line.is_sent);
        self.is_of_a_server = self.is_of_a_server.or(says_server);
        // An adapter's echo, or a server in the same program, shows each frame from both ends.
        let is_from_the_other_end = says_server.is_some() && says_server != self.is_of_a_server;
        if is_logged_twice || is_from_the_other_end {
            self.last_line = None;
            return harvest.counts.omit(Omission::Repeated);
        }
        let is_request = line.is_sent != self.is_of_a_server.unwrap_or(false);
        let side = if is_request { Side::Client } else { Side::Server };
        match self.stream_of(&line, side, signs) {
            Some(stream) => {
                let outlet = &mut harvest.outlet(stream.ends.clone());
                stream.take(side, &line.bytes, signs, stamp, outlet);
            }
            None => harvest.counts.omit(Omission::TooManyStreams),
        }
        self.last_line = Some(line);
    }

    /// The stream that a frame belongs to. evcc may give one name to several devices, and then only
    /// their transaction ids tell them apart.
    fn stream_of(&mut self, line: &Line, side: Side, signs: Signs) -> Option<&mut Stream> {
        let namesakes = || self.all.iter().enumerate().filter(|(_, it)| it.device == line.device);
        let nearest = |id| {
            let distances = namesakes()
                .filter_map(|(place, stream)| Some((stream.distance_to(side, id)?, place)));
            distances.min().map(|(_, place)| place)
        };
        let newest = namesakes().next_back().map(|(place, _)| place);
        let known = match signs.transaction.filter(|_| line.style == Style::Evcc) {
            Some(id) if side == Side::Client => nearest(id),
            Some(id) => nearest(id).or(newest),
            None => newest,
        };
        if known.is_none() && self.all.len() < MOST_STREAMS {
            let device = line.device.iter().map(|device| format!("-{device}"));
            let earlier = namesakes().count();
            let number = (earlier > 0).then(|| format!("_{}", earlier + 1));
            let name = format!("log{}", String::from_iter(device.chain(number)));
            self.all.push(Stream {
                device: line.device.clone(),
                ends: Ends::named(&name),
                dialogue: Dialogue::new(Start::AtAFrame, self.timeout),
                last_request: None,
                counts_its_requests: false,
            });
            return self.all.last_mut();
        }
        self.all.get_mut(known?)
    }

    pub fn finish(&mut self, harvest: &mut Harvest) {
        for Stream { ends, dialogue, .. } in &mut self.all {
            dialogue.finish(&mut harvest.outlet(ends.clone()));
        }
    }
}

impl Stream {
    /// How far a frame's transaction id lies from the one that is due. `None` if it cannot be of this stream.
    fn distance_to(&self, side: Side, id: u16) -> Option<u16> {
        let Some((last, is_answered)) = self.last_request else { return Some(LONGEST_LEAP) };
        match (side, id.wrapping_sub(last)) {
            (Side::Server, 0) => Some(is_answered.into()),
            (Side::Server, _) => None,
            (Side::Client, 0) => {
                (!is_answered || !self.counts_its_requests).then_some(LONGEST_LEAP)
            }
            (Side::Client, leap) => (leap <= LONGEST_LEAP).then_some(leap),
        }
    }

    fn take(&mut self, side: Side, bytes: &[u8], signs: Signs, at: Stamp, outlet: &mut Outlet<'_>) {
        let ids = signs.transaction.zip(self.last_request.map(|(last, _)| last));
        let leap = ids.map_or(0, |(id, last)| id.wrapping_sub(last));
        let mut on_their_way = None;
        if side == Side::Client {
            if (2..=LONGEST_LEAP).contains(&leap) {
                self.dialogue.lose_frames(outlet);
            }
            self.counts_its_requests |= leap != 0;
            self.last_request = signs.transaction.map(|id| (id, false));
        } else if leap == 0 || signs.transaction == Some(0) || leap.min(!leap) > LONGEST_LEAP {
            // A reply with a nearby id may be that of a request which the log lacks. Any other is to the last one.
            on_their_way = Some(0);
            self.last_request.iter_mut().for_each(|(_, is_answered)| *is_answered = true);
        }
        let deliveries = [
            Delivery::Progress { at, on_their_way },
            Delivery::Data(side, bytes, at),
            Delivery::Doubt,
        ];
        deliveries.into_iter().for_each(|delivery| self.dialogue.take(delivery, outlet));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::{Event, Happening};
    use crate::wire::{Bytes, frame};

    fn request(mark: &str, id: u16) -> String {
        format!("{mark} {}", Bytes::from(frame(id, 1, &[3, 0, 0, 0, 1])))
    }

    fn reply(mark: &str, id: u16) -> String {
        format!("{mark} {}", Bytes::from(frame(id, 1, &[3, 2, 0, 7])))
    }

    const SEND: &str = "[pv] modbus: send";
    const RECEIVE: &str = "[pv] modbus: recv";

    /// Each exchange as its server, the id of its request and that of its reply; and each gap.
    fn events(lines: &[String]) -> Vec<String> {
        let (mut streams, mut harvest) = (Streams::new(Duration::from_secs(1)), Harvest::default());
        for line in lines {
            streams.take(Line::parse(line).unwrap().1.into(), Stamp::default(), &mut harvest);
        }
        streams.finish(&mut harvest);
        let describe = |event| match event {
            Event::Of(ends, Happening::Exchange(seen)) => {
                let reply = seen.exchange.reply.map(|reply| reply[1]);
                Some(format!("{} {} {reply:?}", ends.server, seen.exchange.request[1]))
            }
            Event::Of(_, Happening::Gap) => Some("gap".into()),
            _ => None,
        };
        harvest.events.into_iter().filter_map(describe).collect()
    }

    #[test]
    fn two_devices_of_one_name_are_told_apart_by_their_ids() {
        let lines = [200, 7, 201, 8].map(|id| [request(SEND, id), reply(RECEIVE, id)]).concat();
        let expected = [
            "log-pv 200 Some(200)",
            "log-pv_2 7 Some(7)",
            "log-pv 201 Some(201)",
            "log-pv_2 8 Some(8)",
        ];
        assert_eq!(events(&lines), expected);
    }

    #[test]
    fn missing_lines_are_a_gap_and_pair_no_reply_with_another_request() {
        let lines = [request(SEND, 1), reply(RECEIVE, 2), request(SEND, 3), reply(RECEIVE, 3)];
        assert_eq!(events(&lines), ["log-pv 1 None", "gap", "log-pv 3 Some(3)"]);
    }

    #[test]
    fn a_reply_with_a_far_id_answers_the_last_request() {
        assert_eq!(events(&[request(SEND, 5), reply(RECEIVE, 0)]), ["log-pv 5 Some(0)"]);
    }

    #[test]
    fn a_log_may_be_a_servers_or_have_both_ends() {
        assert_eq!(events(&[request(RECEIVE, 1), reply(SEND, 1)]), ["log-pv 1 Some(1)"]);
        let both = [request(SEND, 1), request(RECEIVE, 1), reply(SEND, 1), reply(RECEIVE, 1)];
        assert_eq!(events(&both), ["log-pv 1 Some(1)"]);
    }
}

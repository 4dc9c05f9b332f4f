//! One connection's requests and replies: counted, paired, and marked where the capture leaves doubt.

use std::collections::VecDeque;
use std::time::Duration;

use super::event::{Happening, Outlet, Seen, Side, Stamp};
use super::framing::{Framer, Framing, Piece, Shape};
use super::omission::Omission;
use super::reassembly::Delivery;
use crate::model::{Exchange, Interval, OnTheLine};
use crate::wire::function::EXCEPTION_FLAG;
use crate::wire::rtu::{self, Checksum};
use crate::wire::{Frame, Reply, Request, RequestFlaw, frame, word_at};

/// How long a request waits for its reply. It is also given up once too many others are open.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const MOST_OPEN: usize = 64;
/// The longest time between requests that were sent together, and not one in place of the other.
const TOGETHER: Duration = Duration::from_millis(20);
/// How many exchanges have to end after a gap, before no unseen request can be open.
const PROOF: u8 = 3;
/// The silence after which a reply that may still be owed is forgotten. A number of exchanges does
/// that too.
const SILENCE: Duration = Duration::from_millis(500);
const LONGEST_DEBT: u8 = 50;

/// Where in a dialogue the capture starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// At its start, which was at this time.
    Seen(Duration),
    /// Anywhere, even inside a frame.
    Midway,
    /// Midway, but between two exchanges.
    AtAFrame,
    /// The same, on a serial line.
    OnALine,
}

struct Open {
    seen: Box<Seen>,
    /// How many bytes the client had sent with it.
    sent: u64,
    /// Whether it was sent alone and whole, and a reply could not have gone unseen.
    is_plain: bool,
}

impl Open {
    fn sent_at(&self) -> Duration {
        self.seen.exchange.at.start
    }
}

#[derive(Default)]
pub struct Dialogue {
    framing: Option<Framing>,
    framers: [Framer; 2],
    open: VecDeque<Open>,
    /// The transaction ids of requests that were given up.
    given_up: VecDeque<u16>,
    /// The last exchange, while bytes that follow could only be strays.
    last: Option<Box<Seen>>,
    timeout: Duration,
    now: Duration,
    last_reply_at: Duration,
    /// How many bytes the client has sent.
    sent: u64,
    arrived: u64,
    requests: u64,
    /// When the connection was opened. `None` if the capture starts after that.
    opened: Option<Duration>,
    is_whole: bool,
    /// How many exchanges it still takes to be sure of all open requests.
    unproven: u8,
    /// For how many more exchanges a reply may be that of an earlier request with the same id.
    debt: u8,
    /// Whether the client has broken the framing, so the server may be out of step.
    is_spoilt: bool,
    has_seen_a_wrong_id: bool,
    is_announced: bool,
    has_ended: [bool; 2],
}

impl Dialogue {
    /// A connection with no frames yet.
    pub fn new(start: Start, timeout: Duration) -> Self {
        let is_in_step = start != Start::Midway;
        let opened = if let Start::Seen(at) = start { Some(at) } else { None };
        Self {
            framing: (start == Start::OnALine).then_some(Framing::Rtu),
            framers: [Side::Client, Side::Server].map(|side| Framer::new(side, is_in_step)),
            timeout,
            opened,
            is_whole: opened.is_some(),
            unproven: if is_in_step { 0 } else { PROOF },
            ..Self::default()
        }
    }

    pub fn is_modbus(&self) -> bool {
        self.is_announced
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.contains(&true)
    }

    pub fn take(&mut self, delivery: Delivery<'_>, outlet: &mut Outlet<'_>) {
        match delivery {
            Delivery::Progress { at, on_their_way } => {
                self.now = self.now.max(at.time);
                let arrived = on_their_way.map(|count| self.sent.saturating_sub(count.into()));
                self.arrived = self.arrived.max(arrived.unwrap_or(0));
                let oldest = self.now.saturating_sub(LONGEST_WAIT.max(self.timeout));
                let is_overdue = |open: &&Open| open.sent_at() < oldest;
                self.give_up(self.open.iter().take_while(is_overdue).count(), outlet);
            }
            Delivery::Data(side, bytes, stamp) => self.hear(side, bytes, stamp, outlet),
            Delivery::Repeat => outlet.counts.omit(Omission::Repeated),
            Delivery::Gap(side) => self.miss(side, outlet),
            Delivery::Resumption(side) => self.framers[side as usize] = Framer::new(side, false),
            Delivery::Doubt => self.doubt_open_requests(),
            Delivery::End(side, at) => self.end(side, at, outlet),
        }
    }

    /// Ends a connection of which nothing more will be seen.
    pub fn finish(&mut self, outlet: &mut Outlet<'_>) {
        for side in [Side::Client, Side::Server] {
            self.drop_rest(side, outlet);
        }
        self.give_up(self.open.len(), outlet);
    }

    /// Notes that a reply to any open request may have gone unseen.
    pub fn doubt_open_requests(&mut self) {
        self.open.iter_mut().for_each(|open| open.is_plain = false);
    }

    fn miss(&mut self, side: Side, outlet: &mut Outlet<'_>) {
        self.drop_rest(side, outlet);
        self.framers[side as usize] = Framer::new(side, false);
        self.lose_frames(outlet);
    }

    /// Notes that whole frames are missing.
    pub fn lose_frames(&mut self, outlet: &mut Outlet<'_>) {
        self.doubt_open_requests();
        self.give_up(self.open.len(), outlet);
        (self.is_whole, self.unproven, self.last) = (false, PROOF, None);
        if self.is_announced {
            outlet.counts.omit(Omission::Gap);
        }
        outlet.tell(Happening::Gap);
    }

    /// Drops the bytes that wait for more. A frame whose end the capture lacks is counted, and not
    /// judged.
    fn drop_rest(&mut self, side: Side, outlet: &mut Outlet<'_>) {
        let Some(Piece { bytes, .. }) = self.framers[side as usize].rest(self.framing) else {
            return;
        };
        let is_frame =
            |frame: &Frame<'_>| frame.header.protocol == 0 && self.framing != Some(Framing::Rtu);
        match Frame::view(&bytes).filter(is_frame).and_then(|frame| frame.pdu.first()) {
            Some(&function) => count(side, function, outlet),
            None => outlet.counts.omit(Omission::NotModbus),
        }
    }

    fn end(&mut self, side: Side, at: Stamp, outlet: &mut Outlet<'_>) {
        if let Some(piece) = self.framers[side as usize].rest(self.framing) {
            self.piece(side, piece, outlet);
        }
        if !self.has_ended() && self.is_announced {
            let requests = self.is_whole.then_some(self.requests);
            outlet.tell(Happening::Closed { by: side, at, requests });
            let is_by_server = side == Side::Server;
            self.open.iter_mut().for_each(|open| open.seen.exchange.closed = is_by_server);
        }
        // A client that only stops sending may still get its replies, and one that has gone has not waited for them.
        if side == Side::Server {
            self.give_up(self.open.len(), outlet);
        } else {
            for open in &mut self.open {
                open.is_plain &= self.now >= open.sent_at() + self.timeout;
            }
        }
        self.has_ended[side as usize] = true;
    }

    fn hear(&mut self, side: Side, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet<'_>) {
        // On a line, and where no reply is due, the other side's bytes are over once this one speaks.
        let is_over = self.framing == Some(Framing::Rtu)
            || side == Side::Client && self.open.is_empty() && self.unproven == 0;
        if is_over && let Some(piece) = self.framers[side.other() as usize].rest(self.framing) {
            self.piece(side.other(), piece, outlet);
        }
        if side == Side::Client {
            self.sent += bytes.len() as u64;
        }
        let mut given_up = self.framers[side as usize].push(bytes, stamp, self.framing);
        loop {
            // The reply to a single write is the same as its echo.
            let line = self.open.back().and_then(|open| open.seen.exchange.line.as_ref());
            let echo = line
                .map(|line| &line.sent[..])
                .filter(|sent| side == Side::Server && !matches!(sent, [_, 5 | 6 | 8, ..]));
            let framer = &mut self.framers[side as usize];
            let next = || framer.next(&mut self.framing, echo.unwrap_or_default());
            let Some(piece) = given_up.take().or_else(next) else { return };
            self.piece(side, piece, outlet);
        }
    }

    fn piece(&mut self, side: Side, piece: Piece, outlet: &mut Outlet<'_>) {
        match piece.shape {
            Shape::Echo => return,
            Shape::NoFrame => {
                // It may have been a request or a reply all the same.
                self.doubt_open_requests();
                self.unproven = if self.is_announced { PROOF } else { self.unproven };
                return outlet.counts.omit(Omission::NotModbus);
            }
            _ => {}
        }
        if !std::mem::replace(&mut self.is_announced, true) {
            outlet.tell(Happening::Opened { is_from_its_start: self.is_whole });
        }
        match side {
            Side::Client => self.request(piece, outlet),
            Side::Server => self.reply(piece, outlet),
        }
    }

    /// The frame under a TCP header, and its own bytes if it is RTU.
    fn as_tcp(&self, bytes: Vec<u8>) -> (Vec<u8>, Option<(Vec<u8>, Checksum)>) {
        match (self.framing == Some(Framing::Rtu)).then(|| rtu::decode(&bytes)).flatten() {
            Some((unit, pdu, checksum)) => (frame(0, unit, pdu), Some((bytes, checksum))),
            None => (bytes, None),
        }
    }

    fn request(&mut self, piece: Piece, outlet: &mut Outlet<'_>) {
        let Piece { shape, bytes, started, completed, was_split, is_doubtful } = piece;
        let (request, line) = self.as_tcp(bytes);
        let is_sound =
            shape == Shape::Sound && line.as_ref().is_none_or(|(_, crc)| *crc == Checksum::Right);
        let opened = if self.requests == 0 { self.opened } else { None };
        let exchange = Exchange {
            at: Interval { start: started, end: completed.time },
            request,
            unusual: !is_sound || is_doubtful,
            opening: opened.map(|at| started.saturating_sub(at)),
            line: line
                .map(|(sent, _)| Box::new(OnTheLine { sent, received: None, has_bad_crc: false })),
            ..Exchange::default()
        };
        self.requests += 1;
        self.is_spoilt |= !is_sound;
        let pdu = exchange.request_pdu();
        let parsed = Request::parse(pdu);
        if let Some(&function) = pdu.first()
            && exchange.request.get(2..4) == Some(&[0, 0])
        {
            count(Side::Client, function, outlet);
            if is_sound && parsed == Err(RequestFlaw::UnknownFunction) {
                outlet.counts.omit(Omission::OtherFunction(function));
            }
        }
        let is_plain_read = is_sound && matches!(parsed, Ok(Request::Read(_)));
        if is_doubtful && !is_plain_read {
            return outlet.tell(Happening::Gap);
        }
        let seen = Box::new(Seen { exchange, request: completed, reply: None });
        if !is_plain_read {
            outlet.tell(Happening::Request(seen.clone()));
        }
        if self.open.is_empty() && started > self.last_reply_at + SILENCE {
            self.debt = 0;
        }
        // A device may drop one of several requests that it has at once.
        let mut is_plain = !was_split && !self.is_spoilt;
        for open in &mut self.open {
            let age = started.saturating_sub(open.sent_at());
            open.is_plain &= age > TOGETHER;
            is_plain &= age >= self.timeout;
        }
        self.open.push_back(Open { seen, sent: self.sent, is_plain });
        self.give_up(self.open.len().saturating_sub(MOST_OPEN), outlet);
    }

    fn reply(&mut self, piece: Piece, outlet: &mut Outlet<'_>) {
        let Piece { shape, bytes, completed, .. } = piece;
        let (reply, line) = self.as_tcp(bytes);
        let place = self.place_of(&reply, outlet);
        let function = Frame::view(&reply).and_then(|frame| frame.pdu.first().copied());
        if let Some(function) = function
            && (shape == Shape::Sound || place.is_some())
        {
            count(Side::Server, function, outlet);
        }
        self.last_reply_at = completed.time;
        let Some(Open { mut seen, .. }) = place.and_then(|place| self.open.remove(place)) else {
            return self.unpaired(reply, completed, outlet);
        };
        let has_its_id = seen.exchange.transaction() == word_at(&reply, 0);
        let is_fitting = fits(&seen.exchange, &reply);
        let exchange = &mut seen.exchange;
        exchange.unusual |= self.debt > 0
            || !is_fitting
                && (self.is_spoilt || self.unproven > 0 && self.may_be_anothers(exchange));
        self.is_spoilt &= exchange.unusual || !is_fitting;
        self.debt = self.debt.saturating_sub(1);
        exchange.at.end = exchange.at.end.max(completed.time);
        exchange.cut_short = shape == Shape::CutShort;
        exchange.reply = Some(reply);
        if let Some((on_line, (received, checksum))) = exchange.line.as_mut().zip(line) {
            (on_line.received, on_line.has_bad_crc) = (Some(received), checksum != Checksum::Right);
            if checksum == Checksum::Wrong {
                exchange.reply = None;
            }
        }
        seen.reply = Some(completed);
        if self.open.is_empty() {
            self.unproven = self.unproven.saturating_sub(1);
        }
        let is_certain = has_its_id && !seen.exchange.unusual && seen.exchange.line.is_none();
        match (&mut self.last, is_certain) {
            (Some(last), true) => last.clone_from(&seen),
            (last, _) => *last = is_certain.then(|| seen.clone()),
        }
        outlet.tell(Happening::Exchange(seen));
    }

    /// Whether a request that the capture lacks may have had the same id.
    fn may_be_anothers(&self, exchange: &Exchange) -> bool {
        exchange.transaction().is_some_and(|id| self.given_up.contains(&id))
    }

    /// The open request that a reply answers. Those that it shows to be past are given up.
    fn place_of(&mut self, reply: &[u8], outlet: &mut Outlet<'_>) -> Option<usize> {
        let id = word_at(reply, 0);
        let has_id = |place: &usize| self.open[*place].seen.exchange.transaction() == id;
        let mut fitting = Vec::from_iter((0..self.open.len()).filter(has_id));
        match fitting[..] {
            [] => return self.place_by_turn(reply),
            [only] => return Some(only),
            _ => fitting.retain(|&place| fits(&self.open[place].seen.exchange, reply)),
        }
        let sent_at = |place: usize| self.open[place].sent_at();
        let (past, is_known) = match fitting[..] {
            [only] => (only, true),
            [one, next, ..] if sent_at(next) <= sent_at(one) + TOGETHER => (one, true),
            _ => (self.open.len() - 1, false),
        };
        self.give_up(past, outlet);
        if !is_known {
            self.debt = LONGEST_DEBT;
        }
        Some(0)
    }

    /// The open request that a reply answers by its turn, where its transaction id is that of no
    /// open request.
    fn place_by_turn(&mut self, reply: &[u8]) -> Option<usize> {
        let id = word_at(reply, 0)?;
        let is_repeat =
            self.last.as_ref().is_some_and(|last| last.exchange.reply.as_deref() == Some(reply));
        let is_young = |open: &&Open| self.now < open.sent_at() + self.timeout;
        if is_repeat || self.given_up.contains(&id) || self.is_spoilt {
            return None;
        }
        let newest = self.open.back()?;
        let is_alone = self.open.iter().filter(is_young).count() <= 1;
        let is_answer = fits(&newest.seen.exchange, reply) && self.arrived >= newest.sent;
        let newer_by = newest.seen.exchange.transaction().map(|newer| newer.wrapping_sub(id));
        let is_just_before = newer_by.is_some_and(|steps| usize::from(steps) <= MOST_OPEN);
        let is_habit =
            is_answer && !is_just_before && std::mem::replace(&mut self.has_seen_a_wrong_id, true);
        (self.unproven == 0 && is_alone && is_answer || is_habit).then_some(self.open.len() - 1)
    }

    fn unpaired(&mut self, reply: Vec<u8>, stamp: Stamp, outlet: &mut Outlet<'_>) {
        let late = self.given_up.iter().position(|&id| Some(id) == word_at(&reply, 0));
        let was_owed = late.and_then(|place| self.given_up.remove(place)).is_some()
            || std::mem::take(&mut self.debt) > 0;
        let is_stray = |last: &&mut Box<Seen>| {
            let is_repeat = last.exchange.reply.as_ref() == Some(&reply);
            !was_owed
                && !self.is_spoilt
                && self.unproven == 0
                && (self.open.is_empty() || is_repeat)
        };
        match self.last.as_mut().filter(is_stray) {
            Some(last) => {
                let exchange = Exchange { strays: reply, ..last.exchange.clone() };
                outlet.tell(Happening::Stray(
                    Seen { exchange, request: last.request, reply: Some(stamp) }.into(),
                ));
            }
            None => {
                self.open.iter_mut().for_each(|open| open.is_plain &= was_owed);
                outlet.counts.omit(Omission::UnpairedReply);
            }
        }
    }

    /// Books the oldest open requests as unanswered. That counts only where the server has had one
    /// for long enough.
    fn give_up(&mut self, count: usize, outlet: &mut Outlet<'_>) {
        for Open { mut seen, sent, is_plain } in self.open.drain(..count) {
            let exchange = &mut seen.exchange;
            let has_waited = self.now >= exchange.at.start + self.timeout;
            exchange.unusual |= !(is_plain && self.arrived >= sent && has_waited);
            exchange.at.end = exchange.at.end.max(self.now);
            self.given_up.extend(exchange.transaction());
            outlet.tell(Happening::Exchange(seen));
        }
        self.given_up.drain(..self.given_up.len().saturating_sub(MOST_OPEN));
    }
}

fn fits(exchange: &Exchange, reply: &[u8]) -> bool {
    Frame::view(reply).is_some_and(|reply| {
        Some(reply.header.unit) == exchange.unit()
            && Reply::parse(exchange.request_pdu(), reply.pdu).is_ok()
    })
}

fn count(side: Side, function: u8, outlet: &mut Outlet<'_>) {
    let frames = &mut outlet.counts.frames;
    frames.requests += u64::from(side == Side::Client);
    frames.replies += u64::from(side == Side::Server);
    frames.exceptions += u64::from(side == Side::Server && function & EXCEPTION_FLAG != 0);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::event::Harvest;
    use crate::capture::{Counts, Ends, Event};
    use crate::testing::bytes;

    fn read(id: u8) -> (Side, Vec<u8>) {
        (Side::Client, frame(id.into(), 1, &[3, 0, id, 0, 1]))
    }

    fn reply(id: u8) -> (Side, Vec<u8>) {
        (Side::Server, frame(id.into(), 1, &[3, 2, 0, id]))
    }

    /// Plays frames on a whole connection, so many milliseconds apart. The timeout is a second.
    fn hear(gap: u64, frames: &[(Side, Vec<u8>)]) -> (Vec<Event>, Counts) {
        let mut harvest = Harvest::default();
        let outlet = &mut harvest.outlet(Ends::named("test"));
        let mut dialogue = Dialogue::new(Start::Seen(Duration::ZERO), Duration::from_secs(1));
        for ((side, bytes), packet) in frames.iter().zip(0..) {
            let at =
                Stamp { packet, time: Duration::from_millis(packet * gap), ..Stamp::default() };
            let on_their_way = (*side == Side::Server).then_some(0);
            dialogue.take(Delivery::Progress { at, on_their_way }, outlet);
            dialogue.take(Delivery::Data(*side, bytes, at), outlet);
        }
        dialogue.finish(outlet);
        (harvest.events, harvest.counts)
    }

    /// For each exchange: the id of its request, that of its reply, and whether it may be judged.
    fn exchanges(gap: u64, frames: &[(Side, Vec<u8>)]) -> Vec<(u8, Option<u8>, bool)> {
        let of_event = |event: Event| {
            let Event::Of(_, Happening::Exchange(seen)) = event else { return None };
            let Exchange { request, reply, unusual, .. } = seen.exchange;
            Some((request[1], reply.map(|reply| reply[1]), !unusual))
        };
        hear(gap, frames).0.into_iter().filter_map(of_event).collect()
    }

    #[test]
    fn replies_out_of_turn_go_by_their_ids() {
        let frames = [read(1), read(2), reply(2), reply(1)];
        assert_eq!(exchanges(5, &frames), [(2, Some(2), true), (1, Some(1), true)]);
    }

    #[test]
    fn a_wrong_id_answers_the_only_open_request() {
        assert_eq!(exchanges(5, &[read(1), reply(99)]), [(1, Some(99), true)]);
    }

    #[test]
    fn silence_counts_only_where_the_server_had_the_request_for_long_enough() {
        let frames = [read(1), read(2), reply(2)];
        assert_eq!(exchanges(2000, &frames)[1], (1, None, true));
        assert_eq!(exchanges(5, &frames)[1], (1, None, false));
        assert_eq!(exchanges(2000, &[read(1)]), [(1, None, false)]);
    }

    #[test]
    fn a_second_reply_is_a_stray() {
        let (events, _) = hear(5, &[read(1), reply(1), reply(1)]);
        assert!(
            matches!(events.last(), Some(Event::Of(_, Happening::Stray(seen))) if seen.exchange.strays == reply(1).1)
        );
    }

    #[test]
    fn an_exception_counts_as_a_reply_too() {
        let refusal = (Side::Server, bytes("00 01 00 00 00 03 01 83 02"));
        let frames = hear(5, &[read(1), refusal, read(2), reply(2)]).1.frames;
        assert_eq!((frames.requests, frames.replies, frames.exceptions), (2, 2, 1));
    }
}

//! Follows each TCP connection to a Modbus port.

use std::net::SocketAddr;
use std::time::Duration;

use foldhash::HashMap;

use super::copies::Copies;
use super::dialogue::{Dialogue, Start};
use super::event::{Ends, Happening, Harvest, Outlet, Side, Stamp, Station};
use super::omission::Omission;
use super::reassembly::Reassembly;
use super::segment::Segment;
use crate::wire::{Frame, Request};

/// How many connections count as recent. A connection is forgotten once between one and two times
/// so many others have been heard since.
const GENERATION: usize = 2048;
const SWEEP_EVERY: Duration = Duration::from_millis(250);
/// How long after a SYN a mirror may still deliver a second copy of it.
const LATEST_COPY: Duration = Duration::from_secs(1);

/// The client's address, then the server's.
type Sockets = (SocketAddr, SocketAddr);

struct Connection {
    /// The sequence number and the time of its SYN.
    syn: Option<(u32, Duration)>,
    /// Whether it only repeats another connection. Its first data tell.
    is_copy: Option<bool>,
    reassembly: Reassembly,
    dialogue: Dialogue,
}

impl Connection {
    /// Whether a SYN is its own, and not that of a new connection. Small devices use the same port and
    /// the same first number again and again.
    fn has_syn(&self, number: u32, now: Duration) -> bool {
        self.syn.is_some_and(|(first_number, at)| {
            let has_gone_on = self.is_copy.is_some() && now > at + LATEST_COPY;
            first_number == number && !has_gone_on && !self.dialogue.has_ended()
        })
    }
}

#[derive(Default)]
pub struct Connections {
    ports: Vec<u16>,
    timeout: Duration,
    swept_at: Duration,
    recent: HashMap<Sockets, Box<Connection>>,
    older: HashMap<Sockets, Box<Connection>>,
    /// The connections that wait for a missing segment.
    stalled: Vec<Sockets>,
    copies: Copies,
}

fn outlet_of((client, server): Sockets, harvest: &mut Harvest) -> Outlet<'_> {
    harvest.outlet(Ends { client: Some(client), server: Station::Socket(server) })
}

impl Connections {
    pub fn new(ports: Vec<u16>, timeout: Duration) -> Self {
        Self { ports, timeout, ..Self::default() }
    }

    pub fn add_ports(&mut self, ports: &[u16]) {
        let new = Vec::from_iter(ports.iter().filter(|port| !self.ports.contains(port)));
        self.ports.extend(new);
    }

    fn side_of(&self, segment: &Segment<'_>) -> Option<Side> {
        let Segment { source, destination, .. } = *segment;
        let is_known = |key| self.recent.contains_key(&key) || self.older.contains_key(&key);
        match [source, destination].map(|end| self.ports.contains(&end.port())) {
            [false, false] => None,
            [true, false] => Some(Side::Server),
            [true, true] if is_known((destination, source)) => Some(Side::Server),
            _ => Some(Side::Client),
        }
    }

    /// Takes a segment. `is_first` says that it starts its connection, though it is no SYN.
    pub fn follow(
        &mut self,
        segment: Segment<'_>,
        stamp: Stamp,
        is_first: bool,
        harvest: &mut Harvest,
    ) {
        let Some(side) = self.side_of(&segment) else {
            return harvest.counts.omit(of_another_port(&segment));
        };
        if segment.missing > 0 {
            harvest.counts.omit(Omission::CutPacket);
        }
        let sockets = match side {
            Side::Client => (segment.source, segment.destination),
            Side::Server => (segment.destination, segment.source),
        };
        let syn = (segment.syn && side == Side::Client).then_some(segment.sequence);
        if syn.is_some() || !self.recent.contains_key(&sockets) {
            self.admit(sockets, syn, segment.syn || is_first, stamp, harvest);
        }
        let Self { recent, stalled, copies, .. } = self;
        let Some(connection) = recent.get_mut(&sockets) else { return };
        if !segment.data.is_empty()
            && !*connection.is_copy.get_or_insert_with(|| copies.is_copy(&segment, stamp.time))
        {
            copies.remember(&segment, stamp.time);
        }
        if connection.is_copy == Some(true) {
            return harvest.counts.omit(Omission::Copy);
        }
        let Connection { reassembly, dialogue, .. } = &mut **connection;
        let outlet = &mut outlet_of(sockets, harvest);
        let was_waiting = reassembly.is_waiting();
        reassembly.accept(side, segment, stamp, &mut |delivery| dialogue.take(delivery, outlet));
        if reassembly.is_waiting() && !was_waiting && !stalled.contains(&sockets) {
            stalled.push(sockets);
        }
    }

    /// Makes the connection a recent one. A new SYN ends an old connection between the same ports.
    fn admit(
        &mut self,
        sockets: Sockets,
        syn: Option<u32>,
        starts_here: bool,
        stamp: Stamp,
        harvest: &mut Harvest,
    ) {
        let mut known = self.recent.remove(&sockets).or_else(|| self.older.remove(&sockets));
        let replaced =
            known.take_if(|known| syn.is_some_and(|number| !known.has_syn(number, stamp.time)));
        forget(replaced.map(|connection| (sockets, connection)), true, harvest);
        if self.recent.len() >= GENERATION {
            let oldest = std::mem::replace(&mut self.older, std::mem::take(&mut self.recent));
            forget(oldest, true, harvest);
            self.stalled.retain(|sockets| self.older.contains_key(sockets));
        }
        if known.is_none() && syn.is_some() {
            outlet_of(sockets, harvest).tell(Happening::Knock(stamp));
        }
        let fresh = || {
            let start = if starts_here { Start::Seen(stamp.time) } else { Start::Midway };
            Box::new(Connection {
                syn: syn.map(|number| (number, stamp.time)),
                is_copy: None,
                reassembly: Reassembly::default(),
                dialogue: Dialogue::new(start, self.timeout),
            })
        };
        self.recent.insert(sockets, known.unwrap_or_else(fresh));
    }

    /// Closes the books on every connection. If the capture `goes_on`, what an open one did next is
    /// missing from it.
    pub fn forget_all(&mut self, goes_on: bool, harvest: &mut Harvest) {
        for generation in [&mut self.older, &mut self.recent] {
            forget(std::mem::take(generation), goes_on, harvest);
        }
    }

    pub fn doubt_open_requests(&mut self) {
        let all = self.recent.values_mut().chain(self.older.values_mut());
        all.for_each(|connection| connection.dialogue.doubt_open_requests());
    }

    /// Releases what stalled connections hold back, so that a gap is told in good time even if its
    /// own connection falls silent.
    pub fn sweep(&mut self, now: Duration, harvest: &mut Harvest) {
        if self.stalled.is_empty() || now <= self.swept_at + SWEEP_EVERY {
            return;
        }
        self.swept_at = now;
        self.stalled.retain(|sockets| {
            let connection = self.recent.get_mut(sockets).or(self.older.get_mut(sockets));
            let Some(Connection { reassembly, dialogue, .. }) = connection.map(Box::as_mut) else {
                return false;
            };
            let outlet = &mut outlet_of(*sockets, harvest);
            reassembly.release(Some(now), &mut |delivery| dialogue.take(delivery, outlet));
            reassembly.is_waiting()
        });
    }
}

/// What a segment is that goes to none of the servers' ports.
fn of_another_port(segment: &Segment<'_>) -> Omission {
    let is_read = |frame: Frame<'_>| {
        frame.has_sound_header() && matches!(Request::parse(frame.pdu), Ok(Request::Read(_)))
    };
    if Frame::view(&segment.data).is_some_and(is_read) {
        Omission::OtherPort(segment.destination.port())
    } else {
        Omission::OtherTraffic
    }
}

fn forget(
    connections: impl IntoIterator<Item = (Sockets, Box<Connection>)>,
    goes_on: bool,
    harvest: &mut Harvest,
) {
    let mut connections = Vec::from_iter(connections);
    connections.sort_unstable_by_key(|(sockets, _)| *sockets);
    for (sockets, mut connection) in connections {
        let Connection { reassembly, dialogue, .. } = &mut *connection;
        let outlet = &mut outlet_of(sockets, harvest);
        reassembly.release(None, &mut |delivery| dialogue.take(delivery, outlet));
        dialogue.finish(outlet);
        if goes_on && !dialogue.has_ended() && dialogue.is_modbus() {
            outlet.tell(Happening::Gap);
        }
    }
}

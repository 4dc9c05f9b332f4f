//! What a capture shows, in the order in which it became certain.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;

use crate::model::Exchange;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    #[default]
    Client,
    Server,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Client { Self::Server } else { Self::Client }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp {
    /// The number of the packet, as Wireshark gives it.
    pub packet: u64,
    /// The time since 1970, as the file gives it.
    pub date: Duration,
    /// The time since the first packet. It never steps back.
    pub time: Duration,
}

#[derive(Debug)]
pub struct Event {
    pub client: SocketAddr,
    pub server: SocketAddr,
    pub what: Happening,
}

#[derive(Debug)]
pub enum Happening {
    /// The client asks for a connection, which may or may not carry Modbus.
    Knock(Stamp),
    /// The first Modbus frame of a connection.
    Opened { is_from_its_start: bool },
    /// A request that is no plain read, as soon as it is sent. It comes again as an exchange.
    Request(Box<Seen>),
    /// A request with its reply, if it has one. Each request comes once. It is `unusual` if the
    /// capture leaves its fate in doubt.
    Exchange(Box<Seen>),
    /// An earlier exchange again, with bytes that have followed its reply.
    Stray(Box<Seen>),
    /// Packets of this connection are missing.
    Gap,
    /// Packets of any connection may be missing, or the clock has been set back.
    Break,
    /// The end of a connection, with the number of its requests if all of it was seen.
    Closed { by: Side, at: Stamp, requests: Option<u64> },
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub exchange: Exchange,
    /// The packet that completes the request.
    pub request: Stamp,
    pub reply: Option<Stamp>,
}

/// What a capture holds and an audit cannot judge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Omission {
    OtherTraffic,
    OtherPort(u16),
    NotModbus,
    OtherFunction(u8),
    UnknownLink(u32),
    Unreadable,
    CutPacket,
    Gap,
    Repeated,
    UnpairedReply,
    ClockSetBack,
    CutFile,
    DamagedFile,
}

impl std::fmt::Display for Omission {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::OtherTraffic => write!(f, "packets of other traffic"),
            Self::OtherPort(port) => {
                write!(f, "packets that look like Modbus to port {port}; add --port {port}")
            }
            Self::NotModbus => write!(f, "packets on the port that hold no Modbus frame"),
            Self::OtherFunction(code) => write!(f, "requests with function {code}"),
            Self::UnknownLink(kind) => write!(f, "packets of the unknown link type {kind}"),
            Self::Unreadable => write!(f, "packets that are damaged or are IP fragments"),
            Self::CutPacket => write!(f, "packets cut by the snap length; record with -s 0"),
            Self::Gap => write!(f, "gaps where packets are missing"),
            Self::Repeated => write!(f, "retransmissions"),
            Self::UnpairedReply => write!(f, "replies whose request was not seen"),
            Self::ClockSetBack => write!(f, "steps back of the capture's clock"),
            Self::CutFile => write!(f, "packet cut off at the end of the file"),
            Self::DamagedFile => write!(f, "damaged place, after which the file was not read"),
        }
    }
}

/// How many frames of each kind a capture holds. A retransmission counts once, and an exception is
/// a reply too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Frames {
    pub requests: u64,
    pub replies: u64,
    pub exceptions: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub packets: u64,
    pub frames: Frames,
    pub omissions: BTreeMap<Omission, u64>,
}

/// The most kinds of omission that are counted apart. A file may name any number of ports and link
/// types.
const MOST_OMISSIONS: usize = 300;

impl Counts {
    pub fn omit(&mut self, omission: Omission) {
        let is_one_too_many = matches!(omission, Omission::OtherPort(_) | Omission::UnknownLink(_))
            && self.omissions.len() >= MOST_OMISSIONS
            && !self.omissions.contains_key(&omission);
        let omission = if is_one_too_many { Omission::OtherTraffic } else { omission };
        *self.omissions.entry(omission).or_default() += 1;
    }
}

/// Where one connection puts what it shows.
pub struct Outlet<'a> {
    pub client: SocketAddr,
    pub server: SocketAddr,
    pub events: &'a mut Vec<Event>,
    pub counts: &'a mut Counts,
}

impl Outlet<'_> {
    pub fn tell(&mut self, what: Happening) {
        self.events.push(Event { client: self.client, server: self.server, what });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_scan_does_not_grow_the_counts_without_end() {
        let mut counts = Counts::default();
        (0..1000).for_each(|port| counts.omit(Omission::OtherPort(port)));
        counts.omit(Omission::Gap);
        assert_eq!(counts.omissions.len(), MOST_OMISSIONS + 2);
        assert_eq!(counts.omissions.values().sum::<u64>(), 1001);
    }
}

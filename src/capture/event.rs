//! What a capture shows, in the order in which it became certain.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::omission::Counts;
use super::recording::Recording;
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
    /// The number of the packet in its file, as Wireshark gives it. In a log it is the line.
    pub packet: u64,
    /// The time since 1970, if the file gives it.
    pub date: Option<Duration>,
    /// The time since the first packet. It never steps back.
    pub time: Duration,
}

/// A server, as far as the capture tells which one it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Station {
    Socket(SocketAddr),
    /// A serial line, or a device in a log. The name is fit for a folder.
    Named(Arc<str>),
}

impl Station {
    /// Whether it is known to have this address. A log names a server by its address and port.
    pub fn is_at(&self, host: IpAddr) -> bool {
        match self {
            Self::Socket(address) => address.ip() == host,
            Self::Named(name) => name.split('_').next() == Some(&host.to_string()),
        }
    }
}

impl fmt::Display for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Socket(address) => address.fmt(f),
            Self::Named(name) => name.fmt(f),
        }
    }
}

/// The two ends of a connection.
#[derive(Clone, Debug)]
pub struct Ends {
    /// `None` on a serial line and in a log.
    pub client: Option<SocketAddr>,
    pub server: Station,
}

impl Ends {
    pub fn named(name: &str) -> Self {
        Self { client: None, server: Station::Named(name.into()) }
    }
}

/// What the first packet tells of the whole capture.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// What it says of itself, if regcheck has written it.
    pub recording: Option<Recording>,
    /// The step of its clock, which is 0 for a fine one. `None` if it has no times.
    pub tick: Option<Duration>,
    pub is_log: bool,
}

#[derive(Debug)]
pub enum Event {
    /// It comes once, ahead of all others.
    Start(Origin),
    /// Packets of any connection may be missing, or the clock has been set back.
    Break,
    /// Nothing has come for unusually long. Less time may have passed, since a clock may jump.
    Pause,
    Of(Ends, Happening),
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

/// All that a capture has shown so far.
#[derive(Default)]
pub struct Harvest {
    pub events: Vec<Event>,
    pub counts: Counts,
}

impl Harvest {
    pub fn outlet(&mut self, ends: Ends) -> Outlet<'_> {
        Outlet { ends, events: &mut self.events, counts: &mut self.counts }
    }
}

/// Where one connection puts what it shows.
pub struct Outlet<'a> {
    ends: Ends,
    events: &'a mut Vec<Event>,
    pub counts: &'a mut Counts,
}

impl Outlet<'_> {
    pub fn tell(&mut self, what: Happening) {
        self.events.push(Event::Of(self.ends.clone(), what));
    }
}

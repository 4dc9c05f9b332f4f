//! One record of a file.

use std::borrow::Cow;
use std::time::Duration;

use pcap_file::DataLink;

use super::log::Line;
use super::omission::Omission;
use super::recording::Recording;

pub enum Record<'a> {
    Packet(Packet<'a>),
    /// A record that Wireshark numbers, but that gives no packet.
    Other(Omission),
    /// The file has an interface with this number. Its packets may come much later.
    Interface(usize),
    Recording(Recording),
}

#[derive(Clone, Debug)]
pub struct Packet<'a> {
    /// Its number in its file, from 1.
    pub number: u64,
    /// The time since 1970. Some logs have none, nor has the simplest form of pcapng.
    pub date: Option<Duration>,
    pub interface: usize,
    /// The number that a recording of ours has given it.
    pub id: Option<u64>,
    pub content: Content<'a>,
}

#[derive(Clone, Debug)]
pub enum Content<'a> {
    Link(DataLink, Cow<'a, [u8]>),
    Line(Box<Line>),
}

impl<'a> Packet<'a> {
    /// A packet of a file's first interface. The file gives it its number.
    pub fn new(date: Option<Duration>, content: Content<'a>) -> Self {
        Self { number: 0, date, interface: 0, id: None, content }
    }

    pub fn into_owned(self) -> Packet<'static> {
        let content = match self.content {
            Content::Link(link, bytes) => Content::Link(link, bytes.into_owned().into()),
            Content::Line(line) => Content::Line(line),
        };
        let Self { number, date, interface, id, .. } = self;
        Packet { number, date, interface, id, content }
    }

    /// About how much memory it takes once it is owned.
    pub fn size(&self) -> usize {
        let bytes = match &self.content {
            Content::Link(_, bytes) => bytes.len(),
            Content::Line(line) => size_of::<Line>() + line.bytes.len(),
        };
        size_of::<Self>() + bytes
    }
}

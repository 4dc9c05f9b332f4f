//! Finds the connection that only repeats another. A router that captures on both sides of its NAT
//! sees each packet twice, under other addresses.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use super::segment::Segment;

/// How many connections are remembered, and how long a packet may take through a router.
const MOST_CONNECTIONS: usize = 8;
const LONGEST_WAY: Duration = Duration::from_secs(1);

/// What a NAT leaves as it is.
#[derive(PartialEq)]
struct Likeness {
    sequence: u32,
    acknowledges: Option<u32>,
    size: usize,
    start: [u8; 12],
}

struct Original {
    /// Its source, then its destination.
    addresses: [SocketAddr; 2],
    likeness: Likeness,
    at: Duration,
}

/// The last segment with data of each of the latest connections.
#[derive(Default)]
pub struct Copies(VecDeque<Original>);

impl Likeness {
    fn of(segment: &Segment<'_>) -> Self {
        let mut start = [0; 12];
        start.iter_mut().zip(segment.data.iter()).for_each(|(slot, byte)| *slot = *byte);
        let Segment { sequence, acknowledges, .. } = *segment;
        Self { sequence, acknowledges, size: segment.data.len(), start }
    }
}

impl Copies {
    pub fn remember(&mut self, segment: &Segment<'_>, now: Duration) {
        let addresses @ [source, destination] = [segment.source, segment.destination];
        self.0.retain(|known| ![addresses, [destination, source]].contains(&known.addresses));
        self.0.push_front(Original { addresses, likeness: Likeness::of(segment), at: now });
        self.0.truncate(MOST_CONNECTIONS);
    }

    /// Whether the segment has just been seen between other hosts.
    pub fn is_copy(&self, segment: &Segment<'_>, now: Duration) -> bool {
        let hosts = [segment.source.ip(), segment.destination.ip()];
        self.0.iter().any(|original| {
            original.likeness == Likeness::of(segment)
                && original.addresses.map(|address| address.ip()) != hosts
                && now <= original.at + LONGEST_WAY
        })
    }
}

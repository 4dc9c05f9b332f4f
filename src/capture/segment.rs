//! Finds the TCP segment in a packet.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::DataLink;

use super::omission::Omission;
use super::tunnel;
use crate::wire::word_at;

/// How many tunnels may lie inside each other.
const MOST_TUNNELS: u8 = 3;

#[derive(Clone, Debug)]
pub struct Segment<'a> {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub sequence: u32,
    pub acknowledges: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub reset: bool,
    pub data: Cow<'a, [u8]>,
    /// How many more bytes it had, which the snap length has cut off.
    pub missing: usize,
}

impl<'a> Segment<'a> {
    /// The TCP segment in a packet. Checksums are not looked at, since network cards add them after
    /// the capture.
    pub fn of(link: DataLink, bytes: &'a [u8]) -> Result<Self, Omission> {
        Self::within(MOST_TUNNELS, link, bytes)
    }

    fn within(tunnels: u8, link: DataLink, bytes: &'a [u8]) -> Result<Self, Omission> {
        let cooked = |kind_at, size| {
            let kind = EtherType(word_at(bytes, kind_at)?);
            Some(LaxSlicedPacket::from_ether_type(kind, bytes.get(size..)?))
        };
        let bare = |size| LaxSlicedPacket::from_ip(bytes.get(size..)?).ok();
        let packet = match link {
            DataLink::ETHERNET => LaxSlicedPacket::from_ethernet(bytes).ok(),
            DataLink::LINUX_SLL => cooked(14, 16),
            DataLink::LINUX_SLL2 => cooked(0, 20),
            DataLink::NULL | DataLink::LOOP => bare(4),
            // Some systems write raw IP under these numbers.
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 | DataLink::Unknown(12 | 14) => bare(0),
            other => return Err(Omission::UnknownLink(other.into())),
        };
        let packet = packet.ok_or(Omission::Unreadable)?;
        let (source, destination, claimed, payload): (IpAddr, IpAddr, _, _) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                let header = ip.header();
                let claimed = usize::from(header.total_len()).saturating_sub(header.slice().len());
                (header.source().into(), header.destination().into(), claimed, ip.payload())
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                let header = ip.header();
                let claimed = usize::from(header.payload_length())
                    .saturating_sub(ip.extensions().slice().len());
                (header.source().into(), header.destination().into(), claimed, ip.payload())
            }
            None if packet.stop_err.is_some() => return Err(Omission::Unreadable),
            _ => return Err(Omission::OtherTraffic),
        };
        let inner = match &packet.transport {
            Some(TransportSlice::Udp(udp)) => tunnel::in_udp(udp.destination_port(), udp.payload()),
            _ if payload.ip_number == IpNumber::GRE && !payload.fragmented => {
                tunnel::in_gre(payload.payload)
            }
            _ => None,
        };
        if let Some(((link, frame), tunnels)) = inner.zip(tunnels.checked_sub(1)) {
            return Self::within(tunnels, link, frame);
        }
        match &packet.transport {
            Some(TransportSlice::Tcp(tcp)) => Ok(Self {
                source: SocketAddr::new(source, tcp.source_port()),
                destination: SocketAddr::new(destination, tcp.destination_port()),
                sequence: tcp.sequence_number(),
                acknowledges: tcp.ack().then(|| tcp.acknowledgment_number()),
                syn: tcp.syn(),
                fin: tcp.fin(),
                reset: tcp.rst(),
                // A reset may carry its reason as text, which no program gets.
                data: if tcp.rst() { &[] } else { tcp.payload() }.into(),
                missing: if tcp.rst() { 0 } else { claimed.saturating_sub(payload.payload.len()) },
            }),
            _ if payload.ip_number != IpNumber::TCP => Err(Omission::OtherTraffic),
            _ if payload.incomplete => Err(Omission::CutPacket),
            _ => Err(Omission::Unreadable),
        }
    }

    pub fn into_owned(self) -> Segment<'static> {
        Segment { data: self.data.into_owned().into(), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet() -> Vec<u8> {
        let ip = etherparse::PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 2], 64);
        let mut bytes = Vec::new();
        ip.tcp(40_000, 502, 7, 100).ack(9).write(&mut bytes, b"data").unwrap();
        bytes
    }

    #[test]
    fn each_link_type_gives_the_same_segment() {
        let ethernet = [&[0; 12][..], &[8, 0]].concat();
        let cooked = [&[0; 14][..], &[8, 0]].concat();
        for (link, header) in [
            (DataLink::RAW, Vec::new()),
            (DataLink::NULL, vec![2, 0, 0, 0]),
            (DataLink::ETHERNET, ethernet),
            (DataLink::LINUX_SLL, cooked),
        ] {
            let bytes = [header, packet()].concat();
            let segment = Segment::of(link, &bytes).unwrap();
            assert_eq!(segment.destination.to_string(), "127.0.0.2:502");
            assert_eq!(
                (segment.sequence, segment.acknowledges, &*segment.data),
                (7, Some(9), &b"data"[..])
            );
        }
    }

    #[test]
    fn a_cut_packet_says_how_much_is_missing() {
        assert_eq!(Segment::of(DataLink::RAW, &packet()[..41]).unwrap().missing, 3);
        assert_eq!(Segment::of(DataLink::RAW, &packet()[..30]).unwrap_err(), Omission::CutPacket);
    }

    #[test]
    fn an_unknown_link_type_is_named() {
        assert_eq!(Segment::of(4711.into(), &packet()).unwrap_err(), Omission::UnknownLink(4711));
    }
}

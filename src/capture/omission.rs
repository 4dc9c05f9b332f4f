//! How much a capture holds, and how much of that an audit cannot judge.

use std::collections::BTreeMap;

use serde::Serialize;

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
    ClockJump,
    Copy,
    Noise,
    OutsideThePeriod,
    TooManyStreams,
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
            Self::ClockJump => {
                write!(f, "long pauses, in which the capture's clock may have jumped")
            }
            Self::Copy => write!(f, "second copies of packets, from the other side of a NAT"),
            Self::Noise => write!(f, "places on the serial line with bytes that are no frame"),
            Self::OutsideThePeriod => write!(f, "packets outside --from and --until"),
            Self::TooManyStreams => write!(f, "packets of devices or serial lines past the limit"),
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
    /// The size of the files, and how much of that lies past a damaged place.
    pub bytes: u64,
    pub unread_bytes: u64,
}

/// The most kinds of omission that are counted apart. A file may name any number of ports and link
/// types.
const MOST_OMISSIONS: usize = 300;

/// How much of a capture may be lost before the audit has no verdict: one part in so many.
const PARTS: u64 = 4;

impl Counts {
    /// Whether so much could not be read that the rest says little. Other traffic does not count.
    pub fn is_much_lost(&self) -> bool {
        use Omission::*;
        let is_loss = |omission: &Omission| {
            matches!(
                omission,
                UnknownLink(_)
                    | Unreadable
                    | CutPacket
                    | Gap
                    | UnpairedReply
                    | Noise
                    | TooManyStreams
            )
        };
        let losses = self.omissions.iter().filter(|(omission, _)| is_loss(omission));
        let lost: u64 = losses.map(|(_, count)| count).sum();
        let frames = self.frames.requests + self.frames.replies;
        lost * PARTS > frames + lost || self.unread_bytes * PARTS > self.bytes
    }

    pub fn omit(&mut self, omission: Omission) {
        let is_one_too_many = matches!(omission, Omission::OtherPort(_) | Omission::UnknownLink(_))
            && self.omissions.len() >= MOST_OMISSIONS
            && !self.omissions.contains_key(&omission);
        let omission = if is_one_too_many { Omission::OtherTraffic } else { omission };
        *self.omissions.entry(omission).or_default() += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn much_is_lost_from_a_quarter_on_and_other_traffic_is_no_loss() {
        let is_much = |omission, count| {
            let frames = Frames { requests: 15, replies: 15, exceptions: 0 };
            Counts { frames, omissions: [(omission, count)].into(), ..Counts::default() }
                .is_much_lost()
        };
        assert_eq!([10, 11].map(|count| is_much(Omission::CutPacket, count)), [false, true]);
        assert!(!is_much(Omission::OtherTraffic, 1000));
        assert!(Counts { bytes: 100, unread_bytes: 26, ..Counts::default() }.is_much_lost());
    }

    #[test]
    fn a_port_scan_does_not_grow_the_counts_without_end() {
        let mut counts = Counts::default();
        (0..1000).for_each(|port| counts.omit(Omission::OtherPort(port)));
        counts.omit(Omission::Gap);
        assert_eq!(counts.omissions.len(), MOST_OMISSIONS + 2);
        assert_eq!(counts.omissions.values().sum::<u64>(), 1001);
    }
}

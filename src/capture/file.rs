//! Cuts pcap and pcapng into packets, however the bytes arrive.

use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapParser, PcapTsResolution};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};

use super::event::Omission;
use super::recording::{PACKET_ID, Recording};

const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
const PCAP_HEADER_SIZE: usize = 24;
/// The size of the largest record. One that claims more is damaged.
const LARGEST_RECORD: usize = 4 << 20;
const MOST_INTERFACES: usize = 1024;
/// The bits of a pcap header's field that give the link type. The rest of the field says whether
/// frames end in a checksum.
const LINK_TYPE_BITS: u32 = 0xFFFF;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("it is neither pcap nor pcapng")]
pub struct NoCapture;

pub enum Record<'a> {
    Packet(Packet<'a>),
    /// A record that Wireshark numbers, but that gives no packet.
    Other(Omission),
    Recording(Recording),
}

pub struct Packet<'a> {
    /// The time since 1970. The simplest form of pcapng has none.
    pub date: Option<Duration>,
    pub link: DataLink,
    pub data: &'a [u8],
    pub id: Option<u64>,
}

#[derive(Default)]
enum Format {
    #[default]
    Unknown,
    Pcap(PcapParser),
    PcapNg(Box<PcapNgParser>),
    Damaged,
}

#[derive(Default)]
pub struct FileReader {
    format: Format,
    /// The start of a record.
    rest: Vec<u8>,
}

impl FileReader {
    pub fn feed(
        &mut self,
        bytes: &[u8],
        mut take: impl FnMut(Record<'_>),
    ) -> Result<(), NoCapture> {
        self.rest.extend(bytes);
        let mut unread = &self.rest[..];
        while let Some(after) = self.format.next(unread, &mut take)? {
            unread = after;
        }
        let used = self.rest.len() - unread.len();
        self.rest.drain(..used);
        if self.rest.len() > LARGEST_RECORD {
            self.end()?;
            self.format = Format::Damaged;
        }
        if matches!(self.format, Format::Damaged) {
            self.rest.clear();
        }
        Ok(())
    }

    /// What is wrong with the file, if it ends here.
    pub fn end(&self) -> Result<Option<Omission>, NoCapture> {
        match self.format {
            Format::Unknown => Err(NoCapture),
            Format::Damaged => Ok(Some(Omission::DamagedFile)),
            _ => Ok((!self.rest.is_empty()).then_some(Omission::CutFile)),
        }
    }
}

impl Format {
    /// Takes one record, and returns what follows it. `None` if there is no whole one.
    fn next<'a>(
        &mut self,
        bytes: &'a [u8],
        take: &mut impl FnMut(Record<'_>),
    ) -> Result<Option<&'a [u8]>, NoCapture> {
        match self {
            Self::Unknown if bytes.len() < PCAP_HEADER_SIZE => Ok(None),
            Self::Unknown if bytes.starts_with(&PCAPNG_MAGIC) => match PcapNgParser::new(bytes) {
                Ok((after, parser)) => {
                    *self = Self::PcapNg(parser.into());
                    Ok(Some(after))
                }
                Err(PcapNgParseError::IncompleteBuffer(..)) => Ok(None),
                Err(_) => Err(NoCapture),
            },
            Self::Unknown => {
                let (after, parser) = PcapParser::new(bytes).map_err(|_| NoCapture)?;
                *self = Self::Pcap(parser);
                Ok(Some(after))
            }
            Self::Pcap(parser) => Ok(next_of_pcap(parser, bytes, take)),
            Self::PcapNg(parser) => match next_of_pcapng(parser, bytes, take) {
                Ok(after) if parser.interfaces().len() <= MOST_INTERFACES => Ok(Some(after)),
                Err(PcapNgParseError::IncompleteBuffer(..)) => Ok(None),
                _ => {
                    *self = Self::Damaged;
                    Ok(None)
                }
            },
            Self::Damaged => Ok(None),
        }
    }
}

fn next_of_pcap<'a>(
    parser: &PcapParser,
    bytes: &'a [u8],
    take: &mut impl FnMut(Record<'_>),
) -> Option<&'a [u8]> {
    let (after, packet) = parser.next_raw_packet(bytes).ok()?;
    let header = parser.header();
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
    };
    take(Record::Packet(Packet {
        date: Some(Duration::from_secs(packet.ts_sec.into()) + fraction),
        link: (u32::from(header.datalink) & LINK_TYPE_BITS).into(),
        data: &packet.data,
        id: None,
    }));
    Some(after)
}

fn next_of_pcapng<'a>(
    parser: &mut PcapNgParser,
    bytes: &'a [u8],
    take: &mut impl FnMut(Record<'_>),
) -> Result<&'a [u8], PcapNgParseError> {
    let (after, raw) = parser.next_raw_block(bytes)?;
    let is_packet = [ENHANCED_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK].contains(&raw.type_);
    let mut packet = |interface: usize, date, data: &[u8], id| {
        let link = parser.interfaces().get(interface).map(|interface| interface.linktype);
        take(link.map_or(Record::Other(Omission::Unreadable), |link| {
            Record::Packet(Packet { date, link, data, id })
        }));
    };
    match raw.try_into_block(parser.state()) {
        Ok(Block::EnhancedPacket(fields)) => {
            let id = fields.options.iter().find_map(packet_id);
            packet(fields.interface_id as usize, Some(fields.timestamp), &fields.data, id);
        }
        Ok(Block::Packet(fields)) => {
            packet(fields.interface_id.into(), Some(fields.timestamp), &fields.data, None)
        }
        Ok(Block::SimplePacket(fields)) => packet(0, None, &fields.data, None),
        Ok(Block::InterfaceDescription(fields)) => {
            let recordings = fields.options.iter().filter_map(|option| match option {
                InterfaceDescriptionOption::IfDescription(text) => Recording::parse(text),
                _ => None,
            });
            recordings.map(Record::Recording).for_each(take);
        }
        Ok(
            Block::SystemdJournalExport(_) | Block::CustomCopiable(_) | Block::CustomNonCopiable(_),
        ) => take(Record::Other(Omission::OtherTraffic)),
        Err(_) if is_packet => take(Record::Other(Omission::Unreadable)),
        _ => {}
    }
    Ok(after)
}

fn packet_id(option: &EnhancedPacketOption<'_>) -> Option<u64> {
    match option {
        EnhancedPacketOption::Common(CommonOption::Unknown(unknown))
            if unknown.code == PACKET_ID =>
        {
            Some(u64::from_le_bytes(*unknown.value.first_chunk()?))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::bytes;

    const HEADER: &str = "D4 C3 B2 A1 02 00 04 00 00 00 00 00 00 00 00 00 FF FF 00 00 01 00 00 00";
    /// A packet of two bytes, at 7 s and 5 microseconds.
    const PACKET: &str = "07 00 00 00 05 00 00 00 02 00 00 00 02 00 00 00 AA BB";

    /// The dates of a file's packets, and how the file ends, when it comes byte by byte.
    fn read(file: &[u8]) -> (Vec<Option<Duration>>, Option<Omission>) {
        let (mut reader, mut dates) = (FileReader::default(), Vec::new());
        for byte in file.chunks(1) {
            let take = |record: Record<'_>| {
                if let Record::Packet(packet) = record {
                    dates.push(packet.date)
                }
            };
            reader.feed(byte, take).unwrap();
        }
        (dates, reader.end().unwrap())
    }

    #[test]
    fn a_file_may_come_in_pieces_of_any_size() {
        let date = Some(Duration::from_micros(7_000_005));
        assert_eq!(read(&bytes(&format!("{HEADER} {PACKET} {PACKET}"))), (vec![date; 2], None));
    }

    #[test]
    fn a_file_that_is_cut_keeps_its_whole_packets() {
        let (dates, end) = read(&bytes(&format!("{HEADER} {PACKET} 07 00 00")));
        assert_eq!((dates.len(), end), (1, Some(Omission::CutFile)));
    }

    #[test]
    fn a_record_that_claims_too_much_ends_the_file() {
        let mut reader = FileReader::default();
        let endless = bytes(&format!("{HEADER} 00 00 00 00 00 00 00 00 FF FF FF 7F FF FF FF 7F"));
        reader.feed(&[endless, vec![0; LARGEST_RECORD]].concat(), |_| panic!()).unwrap();
        assert_eq!(reader.end().unwrap(), Some(Omission::DamagedFile));
    }

    #[test]
    fn a_text_and_an_empty_file_are_no_captures() {
        assert!(FileReader::default().feed(&[b'x'; 40], |_| {}).is_err());
        assert!(FileReader::default().end().is_err());
    }
}

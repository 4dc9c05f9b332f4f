//! The pcapng format.

use std::borrow::Cow;

use pcap_file::Endianness;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::{
    ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, PACKET_BLOCK, SECTION_HEADER_BLOCK,
    SIMPLE_PACKET_BLOCK,
};
use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};

use super::pcap::number_at;
use crate::capture::omission::Omission;
use crate::capture::packet::{Content, Packet, Record};
use crate::capture::recording::{PACKET_ID, Recording};

pub const MAGIC: [u8; 4] = SECTION_HEADER_BLOCK.to_be_bytes();
const BYTE_ORDER_MARK: u32 = 0x1A2B_3C4D;
const MOST_INTERFACES: usize = 1024;
/// The options of an interface that say what its times mean.
const TIME_OPTIONS: [u16; 2] = [9, 14];
/// The code of an option that has no meaning outside the program that wrote it.
const LOCAL_OPTION: [u8; 2] = [0x80; 2];

pub struct Damaged;

#[derive(Default)]
pub struct PcapNg {
    /// `None` until the first block has been read.
    parser: Option<Box<PcapNgParser>>,
}

/// Why a block has given nothing.
enum Failure {
    Incomplete,
    /// It is a packet of this size. The blocks after it can still be read.
    Packet(usize),
    Block,
}

impl From<PcapNgParseError> for Failure {
    fn from(error: PcapNgParseError) -> Self {
        match error {
            PcapNgParseError::IncompleteBuffer(..) => Self::Incomplete,
            _ => Self::Block,
        }
    }
}

impl PcapNg {
    /// Takes one block, and returns its size. `None` if there is no whole one.
    pub fn next(
        &mut self,
        bytes: &[u8],
        take: &mut impl FnMut(Record<'_>),
    ) -> Result<Option<usize>, Damaged> {
        let read = match self.read_block(bytes, take) {
            Err(failure @ (Failure::Packet(_) | Failure::Block)) => {
                let plain = self.without_options(bytes);
                plain.map_or(Err(failure), |block| self.read_block(&block, take))
            }
            other => other,
        };
        match read {
            Ok(size) => Ok(Some(size)),
            Err(Failure::Incomplete) => Ok(None),
            Err(Failure::Packet(size)) => {
                take(Record::Other(Omission::Unreadable));
                Ok(Some(size))
            }
            Err(Failure::Block) => Err(Damaged),
        }
    }

    fn read_block(
        &mut self,
        bytes: &[u8],
        take: &mut impl FnMut(Record<'_>),
    ) -> Result<usize, Failure> {
        let Some(parser) = &mut self.parser else {
            let (after, parser) = PcapNgParser::new(bytes)?;
            self.parser = Some(parser.into());
            return Ok(bytes.len() - after.len());
        };
        let (after, raw) = parser.next_raw_block(bytes)?;
        let size = bytes.len() - after.len();
        let is_packet =
            [ENHANCED_PACKET_BLOCK, SIMPLE_PACKET_BLOCK, PACKET_BLOCK].contains(&raw.type_);
        let interfaces = parser.interfaces();
        let mut packet = |interface: usize, date, data: Cow<'_, [u8]>, id| {
            let link = interfaces.get(interface).ok_or(Failure::Packet(size))?.linktype;
            let packet = Packet::new(date, Content::Link(link, data));
            take(Record::Packet(Packet { interface, id, ..packet }));
            Ok::<_, Failure>(())
        };
        match raw.try_into_block(parser.state()) {
            Ok(Block::EnhancedPacket(fields)) => {
                let id = fields.options.iter().find_map(packet_id);
                packet(fields.interface_id as usize, Some(fields.timestamp), fields.data, id)?;
            }
            Ok(Block::Packet(fields)) => {
                packet(fields.interface_id.into(), Some(fields.timestamp), fields.data, None)?;
            }
            Ok(Block::SimplePacket(fields)) => packet(0, None, fields.data, None)?,
            Ok(Block::InterfaceDescription(_)) if interfaces.len() > MOST_INTERFACES => {
                return Err(Failure::Block);
            }
            Ok(Block::InterfaceDescription(fields)) => {
                take(Record::Interface(interfaces.len().saturating_sub(1)));
                fields.options.iter().filter_map(recording).map(Record::Recording).for_each(take);
            }
            Ok(
                Block::SystemdJournalExport(_)
                | Block::CustomCopiable(_)
                | Block::CustomNonCopiable(_),
            ) => take(Record::Other(Omission::OtherTraffic)),
            Err(_) if is_packet => return Err(Failure::Packet(size)),
            _ => {}
        }
        Ok(size)
    }

    /// A copy of the first block in which no option can be wrong, but for those on its times. The
    /// parser refuses a whole block for one text that is not UTF-8.
    fn without_options(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let is_big_endian = match &self.parser {
            Some(parser) if !bytes.starts_with(&MAGIC) => {
                parser.state().endianness() == Endianness::Big
            }
            _ => number_at(bytes, 8, true)? == BYTE_ORDER_MARK,
        };
        let field = |at| number_at(bytes, at, is_big_endian);
        let mut block = bytes.get(..field(4)? as usize)?.to_vec();
        let mut at = match field(0)? {
            SECTION_HEADER_BLOCK => 24,
            INTERFACE_DESCRIPTION_BLOCK => 16,
            ENHANCED_PACKET_BLOCK | PACKET_BLOCK => {
                (field(20)? as usize).checked_next_multiple_of(4)?.checked_add(28)?
            }
            _ => return None,
        };
        while at < block.len().saturating_sub(7) {
            let (high, low) = field(at).map(|both| ((both >> 16) as u16, both as u16))?;
            let (code, length) = if is_big_endian { (high, low) } else { (low, high) };
            if code != 0 && !TIME_OPTIONS.contains(&code) {
                block[at..at + 2].copy_from_slice(&LOCAL_OPTION);
            }
            at += 4 + usize::from(length).next_multiple_of(4);
        }
        Some(block)
    }
}

fn recording(option: &InterfaceDescriptionOption<'_>) -> Option<Recording> {
    match option {
        InterfaceDescriptionOption::IfDescription(text) => Recording::parse(text),
        _ => None,
    }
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

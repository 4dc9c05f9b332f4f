//! The pcap format, with the longer records that some routers write.

use std::time::Duration;

use pcap_file::DataLink;

use crate::capture::packet::{Content, Packet, Record};

pub const HEADER_SIZE: usize = 24;
/// Each magic number, with the nanoseconds in one step of its times and the size of a record's header.
const KINDS: [(u32, u32, usize); 3] =
    [(0xA1B2_C3D4, 1000, 16), (0xA1B2_3C4D, 1, 16), (0xA1B2_CD34, 1000, 24)];
const MAJOR_VERSION: u16 = 2;
/// The bits of the header's last field that give the link type. The rest of the field says whether
/// frames end in a checksum.
const LINK_TYPE_BITS: u32 = 0xFFFF;

#[derive(Clone, Copy)]
pub struct Pcap {
    is_big_endian: bool,
    nanoseconds_per_step: u32,
    record_header_size: usize,
    link: DataLink,
}

/// The 32-bit number at this place.
pub fn number_at(bytes: &[u8], at: usize, is_big_endian: bool) -> Option<u32> {
    let field = *bytes.get(at..)?.first_chunk()?;
    Some(if is_big_endian { u32::from_be_bytes(field) } else { u32::from_le_bytes(field) })
}

impl Pcap {
    /// The format of a file with this start, if that has a magic number and the version.
    pub fn starting_with(start: &[u8; 6]) -> Option<Self> {
        let is_big_endian = start[4..] == MAJOR_VERSION.to_be_bytes();
        if !is_big_endian && start[4..] != MAJOR_VERSION.to_le_bytes() {
            return None;
        }
        let magic = number_at(start, 0, is_big_endian)?;
        let (_, nanoseconds_per_step, record_header_size) =
            KINDS.into_iter().find(|kind| kind.0 == magic)?;
        let link = DataLink::ETHERNET;
        Some(Self { is_big_endian, nanoseconds_per_step, record_header_size, link })
    }

    pub fn with_header(self, header: &[u8; HEADER_SIZE]) -> Self {
        let field = number_at(header, 20, self.is_big_endian).unwrap_or_default();
        Self { link: (field & LINK_TYPE_BITS).into(), ..self }
    }

    /// Takes one record, and returns its size. `None` if there is no whole one.
    pub fn next(&self, bytes: &[u8], take: &mut impl FnMut(Record<'_>)) -> Option<usize> {
        let field = |at| number_at(bytes, at, self.is_big_endian);
        let end = self.record_header_size.checked_add(field(8)? as usize)?;
        let data = bytes.get(self.record_header_size..end)?;
        let fraction = Duration::from_nanos(field(4)?.into()) * self.nanoseconds_per_step;
        let date = Duration::from_secs(field(0)?.into()) + fraction;
        take(Record::Packet(Packet::new(Some(date), Content::Link(self.link, data.into()))));
        Some(end)
    }
}

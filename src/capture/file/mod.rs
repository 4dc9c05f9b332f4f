//! Cuts a file into records, however its bytes arrive. It may be pcap, pcapng or a log.

mod first_date;
mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;
mod text;

pub use first_date::FirstDate;
use pcap::Pcap;
use pcapng::PcapNg;
use text::Text;

use super::omission::Omission;
use super::packet::Record;
use crate::model::Calendar;

/// The size of the largest record. One that claims more is damaged.
const LARGEST_RECORD: usize = 4 << 20;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("it is neither pcap nor pcapng, nor a log with the frames of evcc, pymodbus or libmodbus")]
pub struct NoCapture;

enum Format {
    Unknown,
    Pcap(Pcap),
    PcapNg(PcapNg),
    Text(Text),
    Damaged,
}

pub struct FileReader {
    calendar: Calendar,
    format: Format,
    /// The start of a record.
    rest: Vec<u8>,
    /// Whether anything has shown that it is a capture.
    is_capture: bool,
    packets: u64,
    /// How many bytes have come after a damaged place.
    skipped: u64,
}

/// How a file has ended.
#[derive(Debug, PartialEq)]
pub struct Ending {
    pub omission: Option<Omission>,
    pub unread_bytes: u64,
}

impl FileReader {
    /// `calendar` is for a log whose times have no zone.
    pub fn new(calendar: Calendar) -> Self {
        let (format, rest) = (Format::Unknown, Vec::new());
        Self { calendar, format, rest, is_capture: false, packets: 0, skipped: 0 }
    }

    pub fn feed(&mut self, bytes: &[u8], mut take: impl FnMut(Record<'_>)) {
        let mut buffer = std::mem::take(&mut self.rest);
        buffer.extend(bytes);
        let mut used = 0;
        while let Some(size) = self.next(&buffer[used..], &mut take) {
            used += size;
        }
        buffer.drain(..used);
        if buffer.len() > LARGEST_RECORD || matches!(self.format, Format::Damaged) {
            self.format = Format::Damaged;
            self.skipped += buffer.len() as u64;
            buffer.clear();
        }
        self.rest = buffer;
    }

    /// Takes one record, and returns its size. `None` if there is no whole one.
    fn next(&mut self, bytes: &[u8], take: &mut impl FnMut(Record<'_>)) -> Option<usize> {
        let is_text = matches!(self.format, Format::Text(_));
        if !is_text && let Some(header_size) = self.begin_file(bytes)? {
            return Some(header_size);
        }
        let Self { format, packets, is_capture, .. } = self;
        let mut take = |mut record: Record<'_>| {
            *packets += u64::from(matches!(record, Record::Packet(_) | Record::Other(_)));
            if let (Record::Packet(packet), false) = (&mut record, is_text) {
                packet.number = *packets;
            }
            *is_capture = true;
            take(record);
        };
        match format {
            Format::Pcap(pcap) => pcap.next(bytes, &mut take),
            Format::PcapNg(pcapng) => match pcapng.next(bytes, &mut take) {
                Ok(size) => size.inspect(|_| *is_capture = true),
                Err(pcapng::Damaged) => {
                    *format = Format::Damaged;
                    None
                }
            },
            Format::Text(text) => text.next(bytes, &mut take),
            Format::Unknown | Format::Damaged => None,
        }
    }

    /// Takes on the format of a file that starts here, and gives the size of what that has used. A
    /// file may start anywhere, since `cat` joins them. The outer `None` asks for more bytes.
    fn begin_file(&mut self, bytes: &[u8]) -> Option<Option<usize>> {
        let start = bytes.first_chunk()?;
        self.format = match self.format {
            Format::Damaged => return None,
            _ if let Some(pcap) = Pcap::starting_with(start) => {
                self.format = Format::Pcap(pcap.with_header(bytes.first_chunk()?));
                self.is_capture = true;
                return Some(Some(pcap::HEADER_SIZE));
            }
            Format::Unknown | Format::Pcap(_) if start.starts_with(&pcapng::MAGIC) => {
                Format::PcapNg(PcapNg::default())
            }
            Format::Unknown => Format::Text(Text::new(self.calendar.clone())),
            _ => return Some(None),
        };
        Some(Some(0))
    }

    /// Ends the file. The last line of a log may lack its line break.
    pub fn end(mut self, take: impl FnMut(Record<'_>)) -> Result<Ending, NoCapture> {
        if matches!(self.format, Format::Text(_)) {
            self.feed(b"\n", take);
        }
        let omission = match self.format {
            _ if !self.is_capture => return Err(NoCapture),
            Format::Damaged => Some(Omission::DamagedFile),
            _ => (!self.rest.is_empty()).then_some(Omission::CutFile),
        };
        Ok(Ending { omission, unread_bytes: self.skipped + self.rest.len() as u64 })
    }
}

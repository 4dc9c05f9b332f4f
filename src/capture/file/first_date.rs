//! Finds when a file starts, so that several can be put in order.

use std::time::Duration;

use super::{FileReader, NoCapture};
use crate::capture::packet::Record;
use crate::model::Calendar;

pub struct FirstDate {
    reader: FileReader,
    /// The date of the first packet, once that has come. A log may have none.
    found: Option<Option<Duration>>,
}

fn note(found: &mut Option<Option<Duration>>, record: Record<'_>) {
    if let Record::Packet(packet) = record {
        found.get_or_insert(packet.date);
    }
}

impl FirstDate {
    pub fn new(calendar: Calendar) -> Self {
        Self { reader: FileReader::new(calendar), found: None }
    }

    /// `None` asks for more bytes.
    pub fn feed(&mut self, bytes: &[u8]) -> Option<Option<Duration>> {
        self.reader.feed(bytes, |record| note(&mut self.found, record));
        self.found
    }

    pub fn end(mut self) -> Result<Option<Duration>, NoCapture> {
        self.reader.end(|record| note(&mut self.found, record))?;
        Ok(self.found.flatten())
    }
}

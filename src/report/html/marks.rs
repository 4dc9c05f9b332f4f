//! Which bytes of the replies show a fault.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::checks::client;
use crate::run::{Counterexample, Evidence};
use crate::wire::{Request, Span, Table, rtu};

const HEADER: usize = 7;
const CRC: usize = 2;

/// The places of the faulty bytes in each exchange's reply.
pub fn faulty_bytes(saved: &Counterexample) -> Vec<BTreeSet<usize>> {
    // The replies to a faulty client are sound.
    if saved.check.starts_with(client::FAMILY) {
        return vec![BTreeSet::new(); saved.exchanges.len()];
    }
    let replies =
        Vec::from_iter(saved.exchanges.iter().map(|exchange| Reply::of(exchange, saved.over_rtu)));
    let misframed = replies.iter().map(|reply| reply.iter().flat_map(Reply::misframed).flatten());
    let mut marks = Vec::from_iter(misframed.map(BTreeSet::from_iter));
    // An earlier reply may show the same point while it was still right.
    for span in saved.findings.iter().filter_map(|finding| finding.span) {
        let mut latest_first = replies.iter().zip(&mut marks).rev();
        let holding =
            latest_first.find_map(|(reply, marks)| Some((reply.as_ref()?.place_of(span)?, marks)));
        holding.into_iter().for_each(|(place, marks)| marks.extend(place));
    }
    if marks.iter().all(BTreeSet::is_empty)
        && let Some((Some(reply), marks)) = replies.last().zip(marks.last_mut())
    {
        marks.extend(reply.pdu.clone());
    }
    marks
}

struct Reply<'a> {
    request: &'a [u8],
    bytes: &'a [u8],
    is_rtu: bool,
    pdu: Range<usize>,
}

impl<'a> Reply<'a> {
    fn of(exchange: &'a Evidence, is_rtu: bool) -> Option<Self> {
        let bytes = &exchange.reply.as_ref()?.0;
        let pdu = if is_rtu { 1..bytes.len().saturating_sub(CRC) } else { HEADER..bytes.len() };
        Some(Self { request: &exchange.request.0, bytes, is_rtu, pdu })
    }

    /// What the request asks for, if the reply gives data.
    fn read(&self) -> Option<Span> {
        let end = self.request.len().checked_sub(if self.is_rtu { CRC } else { 0 })?;
        let start = self.pdu.start;
        match Request::parse(self.request.get(start..end)?) {
            Ok(Request::Read(span)) if self.bytes.get(start) == self.request.get(start) => {
                Some(span)
            }
            _ => None,
        }
    }

    fn place_of(&self, point: Span) -> Option<Range<usize>> {
        let read = self.read().filter(|read| read.contains(point))?;
        let (before, data) = (usize::from(point.address - read.address), self.pdu.start + 2);
        Some(match point.table {
            Table::Coil | Table::Discrete => data + before / 8..data + before / 8 + 1,
            Table::Holding | Table::Input => {
                data + before * 2..data + before * 2 + point.byte_count()
            }
        })
    }

    /// The fields that are wrong whatever the registers hold.
    fn misframed(&self) -> Vec<Range<usize>> {
        let (start, size) = (self.pdu.start, self.bytes.len());
        let differs =
            |field: &Range<usize>| self.bytes.get(field.clone()) != self.request.get(field.clone());
        let byte = |place: usize| self.bytes.get(place).map(|&byte| usize::from(byte));
        let mut fields = Vec::from_iter(Some(start - 1..start).filter(differs));
        if self.is_rtu {
            let checksum = rtu::decode(self.bytes).map(|(.., checksum)| checksum);
            fields.extend((checksum != Some(rtu::Checksum::Right)).then_some(self.pdu.end..size));
        } else {
            fields.extend([0..2, 2..4].into_iter().filter(differs));
            let length = byte(4).zip(byte(5)).map(|(high, low)| high << 8 | low);
            fields.extend((length != size.checked_sub(HEADER - 1)).then_some(4..6));
        }
        let function = |bytes: &[u8]| bytes.get(start).map(|code| code & 0x7F);
        fields.extend((function(self.bytes) != function(self.request)).then_some(start..start + 1));
        if let Some(read) = self.read() {
            fields.extend(
                (byte(start + 1) != Some(read.byte_count())).then_some(start + 1..start + 2),
            );
            fields.push(start + 2 + read.byte_count()..self.pdu.end);
        }
        fields
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::bytes;

    const READ: &str = "00 01 00 00 00 06 01 03 00 0A 00 02";

    fn with_reply<T>(reply: &str, look: impl Fn(Reply<'_>) -> T) -> T {
        let (request, bytes) = (&bytes(READ), &bytes(reply));
        look(Reply { request, bytes, is_rtu: false, pdu: HEADER..bytes.len() })
    }

    fn marked(reply: &str) -> Vec<usize> {
        with_reply(reply, |reply| reply.misframed().into_iter().flatten().collect())
    }

    #[test]
    fn only_the_wrong_field_is_marked() {
        assert!(marked("00 01 00 00 00 07 01 03 04 00 01 00 02").is_empty());
        assert!(marked("00 01 00 00 00 03 01 83 02").is_empty());
        assert_eq!(marked("00 09 00 00 00 07 01 03 04 00 01 00 02"), [0, 1]);
        assert_eq!(marked("00 01 00 00 00 04 01 83 02"), [4, 5]);
        assert_eq!(marked("00 01 00 00 00 05 01 03 02 00 01"), [8]);
    }

    #[test]
    fn a_point_is_found_in_its_block() {
        let place = |address| {
            let point = Span::new(Table::Holding, address, 1);
            with_reply("00 01 00 00 00 07 01 03 04 00 01 00 02", |reply| reply.place_of(point))
        };
        assert_eq!([place(11), place(12)], [Some(11..13), None]);
    }
}

//! The addresses that a write could change.

use super::table::{Span, Table};
use super::{function, word_at};

/// The addresses that a PDU could change, if it is a write.
pub fn write_reach(pdu: &[u8]) -> Option<Span> {
    reach(pdu).map(|(span, _)| span)
}

/// Every address that a careless device might write for this PDU, whichever count it believes.
pub fn reach(pdu: &[u8]) -> Option<(Span, &[u8])> {
    let address = word_at(pdu, 1)?;
    let quantity = word_at(pdu, 3)?;
    let (table, quantity, data) = match *pdu {
        [function::WRITE_COIL, _, _, _, _] => (Table::Coil, 1, &pdu[3..]),
        [function::WRITE_REGISTER, _, _, _, _] => (Table::Holding, 1, &pdu[3..]),
        [function::WRITE_COILS, _, _, _, _, count, ref data @ ..]
            if data.len() == usize::from(count) =>
        {
            let expected = Span::new(Table::Coil, address, quantity).byte_count();
            (Table::Coil, if data.len() > expected { u16::from(count) * 8 } else { quantity }, data)
        }
        [function::WRITE_REGISTERS, _, _, _, _, count, ref data @ ..]
            if data.len() == usize::from(count) =>
        {
            (Table::Holding, quantity.max(u16::from(count).div_ceil(2)), data)
        }
        _ => return None,
    };
    Some((Span::new(table, address, quantity.max(1)), data))
}

/// The bytes that a well-formed write gives to `point`, if it writes all of it.
pub fn value_in(point: Span, written: Span, data: &[u8]) -> Option<Vec<u8>> {
    if !written.contains(point) {
        return None;
    }
    let offset = usize::from(point.address.checked_sub(written.address)?);
    if point.table.holds_bits() {
        Some(vec![data.get(offset / 8)? >> (offset % 8) & 1])
    } else {
        data.get(offset * 2..offset * 2 + point.byte_count()).map(<[u8]>::to_vec)
    }
}

//! Modbus TCP frames to and from bytes, bad ones included.

mod describe;
mod frame;
mod reach;
mod reply;
mod request;
pub mod rtu;
mod stream;
mod table;
#[cfg(test)]
mod tests;

pub use describe::{Bytes, describe_reply, describe_request};
pub use frame::{Frame, HEADER_SIZE, Header, MAX_FRAME_SIZE, frame};
pub use reach::{reach, value_in, write_reach};
pub use reply::{Exception, Reply};
pub use request::{Request, RequestFlaw, counted_write_pdu, short_pdu};
pub mod function;
pub use stream::{Cut, cut_reply, cut_request};
pub use table::{Span, Table};

/// The big-endian word at `offset`, if the bytes reach that far.
pub fn word_at(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// Packs bits as coil requests and replies carry them: the first in the lowest bit.
pub fn pack_bits(bits: impl IntoIterator<Item = bool>) -> Vec<u8> {
    let mut packed = Vec::new();
    for (index, bit) in bits.into_iter().enumerate() {
        if index % 8 == 0 {
            packed.push(0);
        }
        packed[index / 8] |= u8::from(bit) << (index % 8);
    }
    packed
}

pub fn unpack_bits(packed: &[u8], count: u16) -> impl Iterator<Item = bool> {
    packed.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1)).take(count.into())
}

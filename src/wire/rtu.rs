//! RTU frames: an address, a PDU and a CRC, with only silence between them.

use crc::{CRC_16_MODBUS, Crc};

use super::{Cut, function};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
pub const BROADCAST: u8 = 0;

pub fn encode(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut bytes = [&[unit], pdu].concat();
    bytes.extend(CRC.checksum(&bytes).to_le_bytes());
    bytes
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checksum {
    Right,
    /// The CRC has its high byte first. The frame is whole all the same.
    Swapped,
    Wrong,
}

/// The address and the PDU, if there are bytes enough for them.
pub fn decode(bytes: &[u8]) -> Option<(u8, &[u8], Checksum)> {
    let (body, crc) = bytes.split_last_chunk::<2>().filter(|(body, _)| body.len() > 1)?;
    let checksum = match CRC.checksum(body) {
        right if right.to_le_bytes() == *crc => Checksum::Right,
        right if right.to_be_bytes() == *crc => Checksum::Swapped,
        _ => Checksum::Wrong,
    };
    Some((body[0], &body[1..], checksum))
}

/// Adapters and networks blur the silence, so a frame's own layout and CRC go first.
/// `Broken` leaves it to the silence.
pub fn cut_reply(stream: &[u8]) -> Cut {
    cut(
        stream,
        match *stream {
            [_, code, ..] if code & function::EXCEPTION_FLAG != 0 => Some(5),
            [_, 1..=4, count, ..] => Some(5 + usize::from(count)),
            [_, 5 | 6 | 15 | 16, ..] => Some(8),
            [] | [_] | [_, 1..=4] => return Cut::NeedMore,
            _ => None,
        },
    )
}

/// The size of a frame of an unknown layout, if a whole reply follows it. Both have to have a right CRC.
pub fn own_frame_before_a_reply(stream: &[u8]) -> Option<usize> {
    (4..stream.len().min(256)).find(|&size| {
        let (own, rest) = stream.split_at(size);
        matches!(cut_reply(rest), Cut::Frame(_))
            && matches!(decode(own), Some((.., Checksum::Right)))
    })
}

pub fn cut_request(stream: &[u8]) -> Cut {
    cut(
        stream,
        match *stream {
            [_, 15 | 16, _, _, _, _, count, ..] => Some(9 + usize::from(count)),
            [_, 1..=6, ..] => Some(8),
            [] | [_] | [_, 15 | 16, ..] => return Cut::NeedMore,
            _ => None,
        },
    )
}

fn cut(stream: &[u8], size: Option<usize>) -> Cut {
    match size.map(|size| (size, stream.get(..size))) {
        Some((_, None)) => Cut::NeedMore,
        Some((size, Some(frame)))
            if decode(frame).is_some_and(|(.., checksum)| checksum != Checksum::Wrong) =>
        {
            Cut::Frame(size)
        }
        _ => Cut::Broken,
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::{bytes, for_all};

    #[test]
    fn the_crc_is_low_byte_first() {
        assert_eq!(encode(1, &bytes("03 0000 000A")), bytes("01 03 0000 000A C5CD"));
        assert_eq!(encode(2, &[7]), bytes("02 07 41 12"));
    }

    #[rstest]
    #[case("01 83 02 C0F1 01", Cut::Frame(5))]
    #[case("01 83 02 C0", Cut::NeedMore)]
    #[case("01 83 02 C0F2", Cut::Broken)]
    #[case("01 37 00", Cut::Broken)]
    fn a_reply_ends_where_its_layout_and_crc_agree(#[case] stream: &str, #[case] cut: Cut) {
        assert_eq!(cut_reply(&bytes(stream)), cut);
    }

    #[test]
    fn a_makers_own_frame_is_parted_from_the_reply_behind_it() {
        let [own, reply] = [&[0x41, 0x33, 4][..], &[0x83, 2]].map(|pdu| encode(1, pdu));
        assert_eq!(own_frame_before_a_reply(&[&own[..], &reply].concat()), Some(own.len()));
        assert_eq!(own_frame_before_a_reply(&[&own[1..], &reply].concat()), None);
    }

    #[test]
    fn any_frame_decodes_to_what_was_encoded() {
        for_all(proptest::collection::vec(0..=255u8, 2..200), |bytes| {
            assert_eq!(
                decode(&encode(bytes[0], &bytes[1..])),
                Some((bytes[0], &bytes[1..], Checksum::Right))
            );
        });
    }
}

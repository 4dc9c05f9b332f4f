//! Finds the frame that a remote mirror has wrapped: in TZSP, VXLAN, ERSPAN or plain GRE.

use pcap_file::DataLink;

use crate::wire::word_at;

const TZSP_PORT: u16 = 37_008;
/// The assigned port, and the one that Linux has used from before that.
const VXLAN_PORTS: [u16; 2] = [4789, 8472];
/// The flags of GRE that each add four bytes: a checksum, a key, and a sequence number.
const GRE_FIELDS: u16 = 0xB000;
const GRE_SEQUENCE: u16 = 0x1000;

type Inner<'a> = Option<(DataLink, &'a [u8])>;

pub fn in_udp(port: u16, payload: &[u8]) -> Inner<'_> {
    let frame = match port {
        TZSP_PORT => in_tzsp(payload)?,
        _ if VXLAN_PORTS.contains(&port) => payload.get(8..)?,
        _ => return None,
    };
    Some((DataLink::ETHERNET, frame))
}

/// The header says version 1 and Ethernet. Tagged fields follow it.
fn in_tzsp(payload: &[u8]) -> Option<&[u8]> {
    const PADDING: u8 = 0;
    const END: u8 = 1;
    let mut rest = match payload {
        [1, 0 | 1, 0, 1, fields @ ..] => fields,
        _ => return None,
    };
    loop {
        rest = match rest {
            [END, frame @ ..] => return Some(frame),
            [PADDING, rest @ ..] => rest,
            [_, size, rest @ ..] => rest.get(usize::from(*size)..)?,
            _ => return None,
        };
    }
}

pub fn in_gre(payload: &[u8]) -> Inner<'_> {
    let flags = word_at(payload, 0)?;
    let inner = payload.get(4 + 4 * (flags & GRE_FIELDS).count_ones() as usize..)?;
    let header_size = match word_at(payload, 2)? {
        0x0800 | 0x86DD => return Some((DataLink::RAW, inner)),
        // Bridged Ethernet, and then the three types of ERSPAN.
        0x6558 => 0,
        0x88BE if flags & GRE_SEQUENCE == 0 => 0,
        0x88BE => 8,
        0x22EB => 12 + 8 * usize::from(inner.get(11)? & 1),
        _ => return None,
    };
    Some((DataLink::ETHERNET, inner.get(header_size..)?))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::bytes;

    const FRAME: Inner<'_> = Some((DataLink::ETHERNET, &[0xAA, 0xBB]));

    #[rstest]
    #[case::tzsp(TZSP_PORT, "01 00 0001 01")]
    #[case::tzsp_with_fields(TZSP_PORT, "01 00 0001 00 0A 02 0101 01")]
    #[case::vxlan(4789, "08000000 00000700")]
    fn udp_gives_its_frame(#[case] port: u16, #[case] header: &str) {
        assert_eq!(in_udp(port, &bytes(&format!("{header} AABB"))), FRAME);
        assert_eq!(in_udp(53, &bytes(&format!("{header} AABB"))), None);
    }

    #[rstest]
    #[case::bridged_with_a_key("2000 6558 00000001")]
    #[case::erspan_1("0000 88BE")]
    #[case::erspan_2("1000 88BE 00000001 10000001 00000000")]
    #[case::erspan_3("1000 22EB 00000001 20000001 00000000 00000000")]
    #[case::erspan_3_with_more("1000 22EB 00000001 20000001 00000000 00000001 0000000000000000")]
    fn gre_gives_its_frame(#[case] header: &str) {
        assert_eq!(in_gre(&bytes(&format!("{header} AABB"))), FRAME);
    }
}

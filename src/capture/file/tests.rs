use std::time::Duration;

use rstest::rstest;

use super::*;
use crate::testing::bytes;

const HEADER: &str = "D4C3B2A1 0200 0400 00000000 00000000 FFFF0000 01000000";
/// A packet of two bytes, at 7 s and 5 microseconds.
const PACKET: &str = "07000000 05000000 02000000 02000000 AABB";
const DATE: Duration = Duration::from_micros(7_000_005);
/// The same in pcapng. The section, the interface and the packet each have a text in Latin-1.
const PCAPNG: &str = "0A0D0D0A 24000000 4D3C2B1A 0100 0000 FFFFFFFFFFFFFFFF 0100 0100 FC000000 24000000 \
    01000000 1C000000 0100 0000 00000000 0300 0100 FC000000 1C000000 \
    06000000 2C000000 00000000 00000000 C5CF6A00 02000000 02000000 AABB0000 0100 0100 FC000000 2C000000";
const LINE: &str = "[pv] TRACE 1970/01/01 00:00:07.000005 modbus: send 00 01 00 00 00 02 01 07";

/// The numbers of a file's packets, and how the file ends, when it comes byte by byte.
fn read(file: &[u8]) -> Result<(Vec<u64>, Option<Omission>), NoCapture> {
    let (mut reader, mut numbers) = (FileReader::new(Calendar::default()), Vec::new());
    let mut take = |record: Record<'_>| {
        if let Record::Packet(packet) = record {
            assert_eq!(packet.date, Some(DATE));
            numbers.push(packet.number);
        }
    };
    file.chunks(1).for_each(|byte| reader.feed(byte, &mut take));
    let ending = reader.end(take)?;
    Ok((numbers, ending.omission))
}

#[rstest]
#[case::pcap(format!("{HEADER} {PACKET} {PACKET}"))]
#[case::joined_by_cat(format!("{HEADER} {PACKET} {HEADER} {PACKET}"))]
#[case::pcap_then_pcapng(format!("{HEADER} {PACKET} {PCAPNG}"))]
#[case::pcapng_then_pcap(format!("{PCAPNG} {HEADER} {PACKET}"))]
#[case::two_sections(format!("{PCAPNG} {PCAPNG}"))]
#[case::of_a_router(format!(
    "34CDB2A1 0200 0400 00000000 00000000 FFFF0000 01000000 {0} {0}",
    "07000000 05000000 02000000 02000000 0102030405060708 AABB"
))]
#[case::big_endian_in_nanoseconds(format!(
    "A1B23C4D 0002 0004 00000000 00000000 0000FFFF 00000001 {0} {0}",
    "00000007 00001388 00000002 00000002 AABB"
))]
fn a_file_may_come_in_pieces_of_any_size(#[case] file: String) {
    assert_eq!(read(&bytes(&file)).unwrap(), (vec![1, 2], None));
}

#[test]
fn a_log_counts_its_lines_in_any_encoding() {
    let log = format!("Süd\r\n{LINE}\r\n{}{LINE}\n{LINE}", "x".repeat(9000));
    let wide = Vec::from_iter(format!("\u{FEFF}{log}").encode_utf16().flat_map(u16::to_le_bytes));
    for file in [log.as_bytes(), &wide] {
        assert_eq!(read(file).unwrap(), (vec![2, 4], None));
    }
}

#[test]
fn a_file_that_is_cut_keeps_its_whole_packets() {
    let read = read(&bytes(&format!("{HEADER} {PACKET} 07 00 00")));
    assert_eq!(read.unwrap(), (vec![1], Some(Omission::CutFile)));
}

#[test]
fn a_record_that_claims_too_much_ends_the_file() {
    let mut reader = FileReader::new(Calendar::default());
    let endless = bytes(&format!("{HEADER} 00000000 00000000 FFFFFF7F FFFFFF7F"));
    reader.feed(&[endless, vec![0; LARGEST_RECORD]].concat(), |_| panic!());
    let unread_bytes = LARGEST_RECORD as u64 + 16;
    let ending = Ending { omission: Some(Omission::DamagedFile), unread_bytes };
    assert_eq!(reader.end(|_| {}).unwrap(), ending);
}

#[test]
fn a_text_without_frames_and_an_empty_file_are_no_captures() {
    assert!(read(&[b'x'; 40]).is_err() && read(&[]).is_err());
}

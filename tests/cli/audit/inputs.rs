//! Several files, logs, serial sniffers and mirrored traffic all give the same verdict.

use std::time::Duration;

use etherparse::PacketBuilder;
use rstest::rstest;
use serde_json::json;

use super::curtailments::curtailed;
use super::played::Way;
use super::{assert_accused, column, left_out, totals};
use crate::harness::capture::*;
use crate::harness::{Ended, folder};

const RPC: &str = "--profile bluelog-rpc --all-clients";

pub fn not_followed() -> Vec<Packet> {
    curtailed(Way::Rpc, &[], Some("setpoint-inert")).talk.packets
}

/// The audit of `not_followed` has all its frames, and that one finding.
#[track_caller]
pub fn assert_whole(audit: &Ended) {
    assert_accused(audit, &["plant.within-limits"]);
    assert_eq!((column(audit, "verdict"), totals(audit)), (json!(["not-followed"]), [91, 91, 0]));
}

/// The frames of `not_followed`, each with its date and whether it is a request.
fn frames() -> Vec<(Duration, bool, Vec<u8>)> {
    let frame = |(date, data): Packet| {
        let end = 14 + usize::from(u16::from_be_bytes([data[16], data[17]]));
        (end > 54).then(|| (date, data[36..38] == 502u16.to_be_bytes(), data[54..end].to_vec()))
    };
    not_followed().into_iter().filter_map(frame).collect()
}

fn with_crc(frame: &[u8]) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&frame[6..]);
    [&frame[6..], &crc.to_le_bytes()].concat()
}

#[test]
fn rotated_files_are_one_capture_in_any_order() {
    let packets = not_followed();
    let mut files = folder();
    for (part, name) in packets.chunks(70).zip(["b", "c", "a"]) {
        files = files.with_file(name, pcap(ETHERNET, 65_535, part));
    }
    let audit = files.then(&format!("audit a b c {RPC} --out out")).exits(1);
    assert_whole(&audit);
    let listed = audit.report()["files"].clone();
    assert_eq!([0, 1, 2].map(|at| listed[at]["name"].clone()), ["b", "c", "a"]);
    files.then("audit a - b").exits(2).says("only be audited alone");
    files.with_file("notes", "Monday").then("audit a notes").exits(2).says("notes is not a valid");
}

#[test]
fn the_two_directions_may_be_in_two_files() {
    let (sent, received): (Vec<_>, Vec<_>) =
        not_followed().into_iter().partition(|(_, data)| data[29] == 1);
    let files = folder()
        .with_file("rx", pcap(ETHERNET, 65_535, &received))
        .with_file("tx", pcap(ETHERNET, 65_535, &sent));
    assert_whole(&files.then(&format!("audit rx tx {RPC} --out out")));
}

fn clock(date: Duration) -> String {
    humantime::format_rfc3339_millis(std::time::UNIX_EPOCH + date).to_string()[..23]
        .replace('T', " ")
}

fn spelled(bytes: &[u8], byte: impl Fn(u8) -> String) -> String {
    bytes.iter().copied().map(byte).collect()
}

fn evcc(date: Duration, is_sent: bool, bytes: &[u8]) -> String {
    let (date, way) = (clock(date)[..19].replace('-', "/"), if is_sent { "send" } else { "recv" });
    format!(
        "[pv    ] TRACE {date} modbus: {way}{}\n",
        spelled(bytes, |byte| format!(" {byte:02x}"))
    )
}

fn pymodbus(date: Duration, is_sent: bool, bytes: &[u8]) -> String {
    let (date, way) = (clock(date).replace('.', ","), if is_sent { "send" } else { "recv" });
    format!(
        "{date} DEBUG {way}:{}\r\n{date} DEBUG Processing\r\n",
        spelled(bytes, |byte| format!(" {byte:#x}"))
    )
}

fn libmodbus(_: Duration, is_sent: bool, bytes: &[u8]) -> String {
    spelled(bytes, |byte| if is_sent { format!("[{byte:02X}]") } else { format!("<{byte:02X}>") })
        + "\n"
}

type Style = fn(Duration, bool, &[u8]) -> String;

fn log(style: Style, is_rtu: bool, keeps: fn(bool) -> bool) -> String {
    let line = |(date, is_sent, frame): (_, _, Vec<u8>)| {
        style(date, is_sent, &if is_rtu { with_crc(&frame) } else { frame })
    };
    frames().into_iter().filter(|(_, is_sent, _)| keeps(*is_sent)).map(line).collect()
}

#[rstest]
fn a_log_with_times_shows_as_much_as_a_capture(
    #[values(evcc, pymodbus)] style: Style,
    #[values(false, true)] is_rtu: bool,
) {
    let audit =
        audit_of(log(style, is_rtu, |_| true), RPC).exits(1).says("This is a client's log.");
    assert_whole(&audit);
    assert!(column(&audit, "start")[0].as_str().unwrap().starts_with("2023-11-14T22:14:20"));
}

#[test]
fn no_break_spaces_cut_no_frame_short() {
    assert_whole(&audit_of(log(evcc, false, |_| true).replace(" 0a ", "\u{A0}0a\u{A0}"), RPC));
}

#[test]
fn a_log_without_times_or_replies_is_judged_as_far_as_it_can_be() {
    let untimed =
        audit_of(log(libmodbus, false, |_| true), RPC).exits(0).says("The log has no times.");
    assert_eq!((column(&untimed, "verdict"), totals(&untimed)), (json!(["unknown"]), [91, 91, 0]));
    assert_eq!(untimed.verdicts()["modbus.reply-format"], "pass");
    let requests = log(evcc, false, |is_sent| is_sent);
    assert_accused(&audit_of(&requests, RPC).exits(3).says("The log has no replies."), &[]);
    let of_client = audit_of(&requests, &format!("{RPC} --only 'client.*'")).exits(0);
    assert_eq!(of_client.verdicts()["client.illegal-value"], "pass");
}

#[test]
fn a_serial_sniffer_may_hear_stray_bytes_and_other_units() {
    let mut packets = Vec::new();
    for (date, is_sent, frame) in frames() {
        let bytes = [with_crc(&frame), vec![0; usize::from(!is_sent)]].concat();
        packets.extend(bytes.chunks(32).map(|piece| (date, piece.to_vec())));
    }
    // With its stray 00, the reply of unit 3 has the size and the CRC of a request.
    let other = |pdu: &[u8]| with_crc(&[&[0, 0, 0, 0, 0, 0, 3], pdu].concat());
    let start = packets[0].0 - Duration::from_secs(1);
    let others = [other(&head(3, 7, 1)), [other(&[3, 2, 0, 9]), vec![0]].concat()];
    packets.splice(..0, others.map(|bytes| (start, bytes)));
    let audit = audit_of(pcap(147, 65_535, &packets), RPC).exits(1);
    assert_accused(&audit, &["plant.within-limits"]);
    assert_eq!((totals(&audit), &audit.report()["target"]), ([92, 92, 0], &json!("serial-0")));
}

fn in_udp(port: u16, header: &[u8], inner: &[u8]) -> Vec<u8> {
    let mut data = Vec::new();
    let packet = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([127, 0, 0, 8], [127, 0, 0, 9], 64);
    packet.udp(40_000, port).write(&mut data, &[header, inner].concat()).unwrap();
    data
}

fn in_gre(header: &[u8], inner: &[u8]) -> Vec<u8> {
    let mut data = Vec::new();
    let packet = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([127, 0, 0, 8], [127, 0, 0, 9], 64);
    packet.write(&mut data, etherparse::IpNumber::GRE, &[header, inner].concat()).unwrap();
    data
}

#[rstest]
#[case::tzsp(|inner: &[u8]| in_udp(37_008, &[1, 0, 0, 1, 1], inner))]
#[case::vxlan(|inner: &[u8]| in_udp(4789, &[8, 0, 0, 0, 0, 0, 7, 0], inner))]
#[case::erspan(|inner: &[u8]| in_gre(&[0x10, 0, 0x88, 0xBE, 0, 0, 0, 1, 0x10, 0, 0, 1, 0, 0, 0, 0], inner))]
fn mirrored_traffic_is_unwrapped(#[case] wrap: fn(&[u8]) -> Vec<u8>) {
    let packets = Vec::from_iter(not_followed().iter().map(|(date, data)| (*date, wrap(data))));
    assert_whole(&audit_of(pcap(ETHERNET, 65_535, &packets), RPC));
}

#[test]
fn a_routers_modified_pcap_is_read() {
    let mut file = pcap(ETHERNET, 65_535, &[]);
    file[..4].copy_from_slice(&0xA1B2_CD34u32.to_le_bytes());
    for packet in not_followed() {
        let record = pcap(ETHERNET, 65_535, &[packet]).split_off(24);
        file.extend([&record[..16], &[0; 8], &record[16..]].concat());
    }
    let audit = audit_of(file, RPC);
    assert_whole(&audit);
    assert_eq!(left_out(&audit, "unreadable"), 0);
}

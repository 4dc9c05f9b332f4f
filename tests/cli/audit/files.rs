//! The forms that a capture comes in, and what comes out.

use std::io::Write;

use flate2::write::GzEncoder;

#[cfg(unix)]
use nix::sys::signal::Signal;
use rstest::rstest;

use super::{assert_accused, left_out, totals};
use crate::harness::capture::*;
use crate::harness::{Simulator, folder, regcheck, start_with_input, wait_until};

fn three_reads() -> Talk {
    let mut talk = Talk::new(1);
    talk.read(0, &[1, 2]).read(5, &[3; 40]).exchange(&head(3, 900, 1), &[0x83, 2]);
    talk
}

fn with_a_short_reply() -> Talk {
    let mut talk = three_reads();
    talk.exchange(&head(3, 7, 2), &[3, 2, 0, 0]);
    talk
}

fn as_ipv6(ip: &[u8]) -> Vec<u8> {
    let length = u16::from_be_bytes([ip[2], ip[3]]) - 20;
    let address = |at: usize| [&[0; 15][..], &ip[at + 3..at + 4]].concat();
    [&[0x60, 0, 0, 0][..], &length.to_be_bytes(), &[6, 64], &address(12), &address(16), &ip[20..]]
        .concat()
}

#[rstest]
#[case::vlan(1, |ip: &[u8]| [&[2; 12][..], &[0x81, 0, 0, 7, 8, 0], ip].concat())]
#[case::two_vlans(1, |ip: &[u8]| [&[2; 12][..], &[0x88, 0xA8, 0, 7, 0x81, 0, 0, 8, 8, 0], ip].concat())]
#[case::ipv6(1, |ip: &[u8]| [&[2; 12][..], &[0x86, 0xDD], &as_ipv6(ip)].concat())]
#[case::linux_cooked(113, |ip: &[u8]| [&[0; 14][..], &[8, 0], ip].concat())]
#[case::linux_cooked_2(276, |ip: &[u8]| [&[8, 0][..], &[0; 18], ip].concat())]
#[case::loopback(0, |ip: &[u8]| [&[2, 0, 0, 0][..], ip].concat())]
#[case::openbsd_loopback(108, |ip: &[u8]| [&[0, 0, 0, 2][..], ip].concat())]
#[case::raw(101, <[u8]>::to_vec)]
#[case::raw_ipv6(229, as_ipv6)]
fn each_link_gives_the_same_frames(#[case] link: u32, #[case] wrap: fn(&[u8]) -> Vec<u8>) {
    let packets =
        Vec::from_iter(three_reads().packets.iter().map(|(time, data)| (*time, wrap(&data[14..]))));
    let audit = audit_of(pcap(link, 65_535, &packets), "").exits(0);
    assert_eq!(totals(&audit), [3, 3, 1]);
    assert_eq!(audit.verdicts()["modbus.reply-format"], "pass");
}

#[test]
fn a_file_that_is_cut_anywhere_is_judged_as_far_as_it_goes() {
    let file = three_reads().file();
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::none());
    packed.write_all(&file).unwrap();
    let packed = packed.finish().unwrap();
    assert_eq!(totals(&audit_of(&packed, "").exits(0)), [3, 3, 1]);
    for whole in [file, packed] {
        let audit = audit_of(&whole[..whole.len() - 20], "").exits(0).says("cut off at the end");
        assert_eq!((totals(&audit), left_out(&audit, "truncated-file")), ([3, 2, 0], 1));
    }
}

#[test]
fn a_short_snap_length_is_named_and_accuses_no_one() {
    let audit = audit_of(pcap(ETHERNET, 68, &three_reads().packets), "--strict")
        .exits(0)
        .says("snap length");
    assert_eq!((totals(&audit), left_out(&audit, "snap-length")), ([3, 3, 1], 1));
}

#[rstest]
#[case(b"")]
#[case(b"address,name\n40000,Power\n40002,Energy\n")]
#[case(b"\x1F\x8B\x08 and then nothing that gzip could unpack")]
#[case(b"\x0A\x0D\x0D\x0A and then no section header at all")]
fn a_file_that_is_no_capture_is_exit_2(#[case] bytes: &[u8]) {
    audit_of(bytes, "").exits(2).says("capture is not a valid packet capture");
}

#[test]
fn a_capture_without_modbus_is_no_pass_and_names_the_port_that_has_some() {
    regcheck("audit absent.pcap").exits(2).says("cannot read absent.pcap");
    audit_of(pcap(ETHERNET, 100, &[]), "").exits(3).says("no Modbus request");
    three_reads().audit("--port 1502").exits(3).says("add --port 502");
    three_reads().audit("--profile bluelog-rpc").exits(3).says("the requests go to unit 1");
    audit_of(pcap(146, 100, &three_reads().packets), "").exits(3).says("unknown link type 146");
}

#[test]
fn a_finding_has_its_time_and_its_packets_in_every_output() {
    let audit =
        with_a_short_reply().audit("").exits(1).says("2023-11-14T22:13:20.011Z, packets 10, 11");
    assert_eq!(
        audit.check("modbus.reply-format")["findings"][0]["packets"],
        serde_json::json!([10, 11])
    );
    for file in ["junit.xml", "127.0.0.2_502/junit.xml", "127.0.0.2_502/report.html"] {
        let text = std::fs::read_to_string(audit.path(&format!("out/{file}"))).unwrap();
        assert!(text.contains("packets 10, 11"), "{file}");
    }
    assert_eq!(audit.verdicts()["modbus.read-quantity"], "skip");
    audit
        .then("replay out/127.0.0.2_502/counterexamples/modbus.reply-format.json --target sim")
        .exits(0);
}

#[test]
fn waivers_and_baselines_work_as_for_a_run() {
    let first = with_a_short_reply().audit("").exits(1).with_file("clean", three_reads().file());
    let waivers = first.then("waivers out/127.0.0.2_502 --reason known").exits(0).stdout;
    let first = first.with_file("waivers.toml", waivers);
    first.then("audit capture --waivers waivers.toml").exits(0).says("1 waived");
    first.then("audit capture --baseline out --out out").exits(0).says("KNOWN");
    first.then("audit clean --out before").exits(0);
    first.then("audit capture --baseline before").exits(1).says("1 regression");
    first.then("audit capture --skip modbus.reply-format").exits(0);
    first.then("audit capture --only 'client.*'").exits(0);
}

#[cfg(unix)]
#[test]
fn a_stream_tells_findings_as_they_come_and_ctrl_c_writes_the_report() {
    let (audit, mut input) = start_with_input("audit - --out out");
    with_a_short_reply().file().chunks(7).for_each(|bytes| input.write_all(bytes).unwrap());
    wait_until("the finding is told", || audit.read("stdout").contains("FAIL modbus.reply-format"));
    audit.signal(Signal::SIGINT);
    let audit = audit.wait().exits(130);
    assert_eq!(totals(&audit), [4, 4, 1]);
    assert_accused(&audit, &["modbus.reply-format"]);
}

#[test]
fn what_the_simulator_records_needs_neither_its_port_nor_its_time_scale() {
    let simulator = Simulator::rpc("--record sim.pcapng --time-scale 600");
    simulator.set_float(5000, 30.0);
    assert_eq!(simulator.float(8), 30.0);
    wait_until("the setpoint lapses", || {
        std::thread::sleep(std::time::Duration::from_millis(300));
        simulator.float(8).is_nan()
    });
    let audit = simulator
        .kill()
        .then("audit sim.pcapng --profile bluelog-rpc --skip client.connections --out out")
        .exits(0);
    assert_accused(&audit, &["client.lapsed-curtailment"]);
    folder()
        .then("sim --profile modbus --listen 127.0.0.1:0 --record no/such/folder")
        .exits(2)
        .says("--record");
}

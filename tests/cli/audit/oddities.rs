//! Captures as they come. None of their oddities accuses anyone, or hides a fault.

use std::time::Duration;

use rstest::rstest;

use super::curtailments::curtailed;
use super::inputs::{assert_whole, not_followed};
use super::played::Way;
use super::{assert_accused, column, left_out};
use crate::harness::capture::*;

const RPC: &str = "--profile bluelog-rpc --all-clients";

#[rstest]
fn a_clock_that_jumps_forward_makes_no_lapse(
    #[values(Way::Rpc, Way::Model123)] way: Way,
    #[values(400, 3600, 40_000_000)] seconds: u64,
    #[values(0, 1)] inside_an_exchange: usize,
) {
    let mut packets = curtailed(way, &[], None).talk.packets;
    let middle = packets.len() * 2 / 3 / 2 * 2 + inside_an_exchange;
    packets[middle..].iter_mut().for_each(|(date, _)| *date += Duration::from_secs(seconds));
    let options = format!("--profile {} --all-clients --timeout 2s --strict", way.profile());
    let audit = audit_of(pcap(ETHERNET, 65_535, &packets), &options).exits(0);
    assert!(column(&audit, "fault").as_array().unwrap().iter().all(|fault| fault.is_null()));
}

#[test]
fn files_may_be_joined_by_cat() {
    let parts = Vec::from_iter(not_followed().chunks(50).map(|part| pcap(ETHERNET, 65_535, part)));
    assert_whole(&audit_of(parts.concat(), RPC));
}

#[test]
fn a_packet_that_is_seen_before_and_after_a_nat_counts_once() {
    let both = |(date, data): Packet| {
        let mut translated = data.clone();
        let client = if data[29] == 1 { 29 } else { 33 };
        translated[client] = 77;
        let [first, second] = if client == 29 { [data, translated] } else { [translated, data] };
        [(date, first), (date + Duration::from_micros(40), second)]
    };
    let packets = Vec::from_iter(not_followed().into_iter().flat_map(both));
    let audit = audit_of(pcap(ETHERNET, 65_535, &packets), RPC);
    assert_whole(&audit);
    assert!(left_out(&audit, "second-copy") >= 182);
}

#[test]
fn a_capture_that_is_mostly_lost_is_never_ok() {
    let talk = curtailed(Way::Rpc, &[], None).talk;
    let audit =
        audit_of(pcap(ETHERNET, 96, &talk.packets), RPC).exits(3).says("more than a quarter");
    assert_accused(&audit, &[]);
    let mut file = talk.file();
    let tenth_header = pcap(ETHERNET, 65_535, &talk.packets[..10]).len();
    file[tenth_header..][..16].fill(0xFF);
    audit_of(file, RPC).exits(3);
}

//! TCP as it really is. None of it may change the counts, or make an accusation.

use rstest::rstest;

use super::{assert_accused, left_out, totals};
use crate::harness::capture::*;
use crate::harness::seeds;

fn rtu(bytes: &[u8]) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(bytes);
    [bytes, &crc.to_le_bytes()].concat()
}

/// Reads of several lengths, of which the last reply is short by a register.
fn play(random: &mut fastrand::Rng, is_rtu: bool) -> Talk {
    let mut talk = Talk::new(1);
    let mut number = 0;
    while number < 40 {
        let together = if is_rtu { 1 } else { random.u16(1..4).min(40 - number) };
        let (mut requests, mut replies) = (Vec::new(), Vec::new());
        for _ in 0..together {
            number += 1;
            let quantity = random.usize(2..9);
            let given = quantity - usize::from(number == 40);
            let reply = [vec![3, given as u8 * 2], vec![0; given * 2]].concat();
            let framed = |pdu: &[u8]| {
                if is_rtu { rtu(&[&[1], pdu].concat()) } else { talk.frame(number, pdu) }
            };
            requests.extend(framed(&head(3, 0, quantity)));
            replies.extend(framed(&reply));
        }
        for (from, bytes) in [(CLIENT, requests), (DEVICE, replies)] {
            for part in bytes.chunks(random.choice([1, 5, 9, 300, 300]).unwrap()) {
                talk.send(from, part);
            }
        }
    }
    talk
}

#[rstest]
fn splits_joins_repeats_and_reordering_change_nothing(#[values(false, true)] is_rtu: bool) {
    for seed in seeds(0..25) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut packets = play(&mut random, is_rtu).packets;
        for _ in 0..20 {
            let place = random.usize(3..packets.len() - 3);
            let other = place + random.usize(1..3);
            let data = packets[place].1.clone();
            match random.bool() {
                true => packets.insert(other, (packets[other].0, data)),
                false => packets[place].1 = std::mem::replace(&mut packets[other].1, data),
            }
        }
        let audit = audit_of(pcap(ETHERNET, 65_535, &packets), "");
        assert_eq!((totals(&audit), left_out(&audit, "gap")), ([40, 40, 0], 0), "seed {seed}");
        assert_accused(&audit, &["modbus.reply-format"]);
    }
}

#[rstest]
fn no_loss_makes_an_accusation(#[values(false, true)] is_rtu: bool) {
    for seed in seeds(0..40) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut packets = play(&mut random, is_rtu).packets;
        packets.drain(..random.usize(..30));
        packets.retain(|_| random.u8(..20) > 0);
        let audit = audit_of(pcap(ETHERNET, 65_535, &packets), "--skip modbus.reply-format");
        assert_eq!(audit.accused(), [""; 0], "seed {seed}\n{}", audit.stdout);
    }
}

#[test]
fn a_client_that_uses_one_transaction_id_gets_no_late_reply_taken_for_the_next() {
    let mut talk = Talk::new(1);
    let [short, long] = [1, 2].map(|quantity| talk.frame(0, &head(3, 0, quantity)));
    let [one, two] = [&[3, 2, 0, 0][..], &[3, 4, 0, 0, 0, 0]].map(|pdu| talk.frame(0, pdu));
    talk.send(CLIENT, &short).wait(1).send(CLIENT, &short).send(DEVICE, &one);
    talk.send(CLIENT, &long).send(DEVICE, &one).send(DEVICE, &two);
    talk.wait(1).send(CLIENT, &long).send(DEVICE, &two);
    let audit = talk.audit("--strict").exits(0);
    assert_eq!(totals(&audit), [4, 4, 0]);
}

#[test]
fn a_request_without_a_reply_counts_only_if_the_capture_proves_it() {
    let lone = Talk::new(1).frame(900, &head(3, 0, 1));
    let mut dropped = Talk::new(1);
    dropped.read(0, &[1]).send(CLIENT, &lone).wait(3).read(0, &[1]);
    assert_accused(&dropped.audit(""), &["modbus.answers"]);
    let mut lost = Talk::new(1);
    let reply = lost.frame(900, &[3, 2, 0, 1]);
    lost.read(0, &[1])
        .send(CLIENT, &lone)
        .unseen(|talk| talk.send(DEVICE, &reply))
        .wait(3)
        .read(0, &[1]);
    assert_eq!(left_out(&lost.audit("--strict").exits(0), "gap"), 1);
    let mut slow = Talk::new(1);
    slow.send(CLIENT, &lone)
        .wait(3)
        .send(DEVICE, &reply)
        .read(0, &[1])
        .send(CLIENT, &lone)
        .wait(3)
        .send(DEVICE, &reply);
    slow.audit("--strict").exits(0);
    assert_accused(&slow.audit("--timeout 2s"), &["modbus.answers"]);
}

#[test]
fn other_protocols_and_functions_are_counted_and_named() {
    let mut talk = Talk::new(1);
    talk.send(CLIENT, b"GET / HTTP/1.1\r\n\r\n")
        .send(DEVICE, b"GET \0\x03\x54\xD0\x01")
        .close(CLIENT)
        .connect();
    for function in [7, 8, 17, 20, 21, 22, 23, 24, 43, 90] {
        talk.exchange(&[function, 0, 1], &[function, 9, 9, 9]);
    }
    let audit = talk.audit("--strict").exits(0).says("requests with function 90");
    assert_eq!(
        (totals(&audit), left_out(&audit, "other-function"), left_out(&audit, "not-modbus")),
        ([10, 10, 0], 10, 2)
    );
}

#[test]
fn an_adapters_echo_and_stray_bytes_are_no_fault_and_a_habit_of_wrong_crcs_is() {
    let (request, reply) = (rtu(&[1, 3, 0, 0, 0, 2]), rtu(&[1, 3, 4, 0, 1, 0, 2]));
    let mut talk = Talk::new(1);
    talk.send(CLIENT, &request).send(DEVICE, &request).send(DEVICE, &reply);
    talk.send(CLIENT, &request).send(DEVICE, &[&[0][..], &reply, &[0xFF]].concat());
    talk.send(CLIENT, &request).send(DEVICE, &reply);
    assert_eq!(totals(&talk.audit("--strict").exits(0).says("rtu+tcp://")), [3, 3, 0]);
    for _ in 0..3 {
        talk.send(CLIENT, &request).send(DEVICE, &[&reply[..8], &[0x55]].concat());
    }
    let audit = talk.audit("").says("a wrong CRC in 3 of 6");
    assert_eq!(audit.accused().len(), 1);
}

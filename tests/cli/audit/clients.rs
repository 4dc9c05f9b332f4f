//! The client's own mistakes, and what is learned from its reads.

use rstest::rstest;

use super::assert_accused;
use crate::harness::capture::*;
use crate::harness::{Simulator, regcheck};

#[test]
fn each_check_on_the_client_catches_its_seeded_client_and_nothing_else_does() {
    for check in regcheck("list clients --json").json().as_array().unwrap() {
        for client in check["clients"].as_array().filter(|clients| !clients.is_empty()).unwrap() {
            let selftest = regcheck(&format!("selftest --fault {}", client["name"])).exits(0);
            assert!(
                selftest.stdout.contains(&format!("caught by {}\n", check["id"].as_str().unwrap())),
                "{}",
                selftest.stdout
            );
        }
    }
}

#[rstest]
#[case::a_long_length_field(&[0, 1, 0, 0, 0, 9, 10, 3, 0, 0, 0, 2])]
#[case::a_short_length_field(&[0, 1, 0, 0, 0, 5, 10, 3, 0, 0, 0, 2])]
#[case::another_protocol_id(&[0, 1, 0, 1, 0, 6, 10, 3, 0, 0, 0, 2])]
#[case::too_many_registers(&[0, 1, 0, 0, 0, 6, 10, 3, 0, 0, 0, 126])]
#[case::a_wrong_byte_count(&[0, 1, 0, 0, 0, 9, 10, 16, 19, 136, 0, 2, 2, 0, 0])]
fn a_malformed_frame_is_the_clients_fault_alone(#[case] request: &[u8]) {
    let mut talk = Talk::new(10);
    talk.send(CLIENT, request).wait(3).read(4000, &floats(&[1e6]));
    assert_accused(&talk.audit("--profile bluelog-rpc").exits(1), &["client.malformed-frame"]);
}

#[rstest]
#[case::a_measurement(0, floats(&[1.0]), "client.unwritable-address")]
#[case::one_register_too_far(5001, floats(&[30.0]), "client.partial-write")]
#[case::above_the_range(5000, floats(&[126.0]), "client.illegal-value")]
#[case::not_a_number(5000, floats(&[f32::NAN]), "client.illegal-value")]
#[case::swapped(5000, vec![0x41F0, 0], "client.swapped-float")]
#[case::swapped_and_so_out_of_range(5006, vec![0x4120, 0], "client.swapped-float")]
fn one_mistake_makes_one_finding(
    #[case] address: u16,
    #[case] words: Vec<u16>,
    #[case] check: &str,
) {
    let mut talk = Talk::new(10);
    for _ in 0..10 {
        talk.write(address, &words);
    }
    let audit = talk.audit("--profile bluelog-rpc").says("from 127.0.0.1; 10 times");
    assert_accused(&audit, &[check]);
}

#[rstest]
#[case(CLIENT, &["client.connections"])]
#[case(DEVICE, &[])]
fn a_connection_for_each_request_is_the_fault_of_the_one_who_closes(
    #[case] by: usize,
    #[case] accused: &[&str],
) {
    let mut talk = Talk::new(1);
    for _ in 0..40 {
        talk.read(0, &[1]).close(by).connect();
    }
    assert_accused(&talk.audit(""), accused);
}

#[rstest]
#[case(20, &[])]
#[case(40, &["client.inactive-setpoint"])]
fn a_setpoint_may_be_activated_soon_after(#[case] seconds: u64, #[case] accused: &[&str]) {
    let mut talk = Talk::new(10);
    talk.read(10100, &floats(&[0.0]))
        .write(10102, &floats(&[40.0]))
        .wait(seconds)
        .write(10100, &floats(&[1.0]));
    assert_accused(
        &talk.wait(60).read(4000, &floats(&[1e6])).audit("--profile bluelog-hybrid"),
        accused,
    );
}

/// Model 103 with its header, whose state is `state`.
fn inverter(state: u16) -> Vec<u16> {
    let mut words = [vec![103, 50], vec![0; 50]].concat();
    words[38] = state;
    words
}

#[rstest]
#[case(4, "pass")]
#[case(77, "fail")]
fn a_model_is_learned_from_a_scan_or_from_a_read_of_all_of_it(
    #[case] state: u16,
    #[case] verdict: &str,
) {
    let mut scanned = Talk::new(126);
    scanned
        .read(40_000, &[0x5375, 0x6E53])
        .read(40_002, &[103, 50])
        .read(40_004, &inverter(state)[2..]);
    let mut midway = Talk::new(3);
    midway.read(40_070, &inverter(state));
    for talk in [scanned, midway] {
        assert_eq!(talk.audit("--profile sunspec").verdicts()["sunspec.MOD-1"], verdict);
    }
}

#[test]
fn a_layout_that_the_client_does_not_read_comes_from_an_image() {
    let simulator = Simulator::start("--profile sunspec");
    let read = regcheck(&format!(
        "read --profile sunspec --target {} --save image.json --json",
        simulator.address
    ))
    .exits(0);
    let points = read.json();
    let state = points.as_array().unwrap().iter().find(|point| point["name"] == "St").unwrap();
    let mut talk = Talk::new(1);
    talk.read(state["address"].as_u64().unwrap() as u16, &[77]);
    let read = read.with_file("capture", talk.file());
    read.then("audit capture --profile sunspec").exits(3).says("--image");
    assert_accused(
        &read.then("audit capture --profile sunspec --image image.json --out out").exits(1),
        &["sunspec.MOD-1"],
    );
}

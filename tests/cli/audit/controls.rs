//! Whose fault it is when a plant does not do as it was told.

use rstest::rstest;

use super::assert_accused;
use crate::harness::capture::*;

const RPC: &str = "--profile bluelog-rpc";
const MISSING: f32 = f32::NAN;

/// Registers 4 to 14, with the trader's level or without.
fn poll(talk: &mut Talk, level: Option<f32>) -> &mut Talk {
    let values = match level {
        Some(level) => [level, 100.0, level, 1e6, level * 1e4, 5.0],
        None => [100.0, 100.0, MISSING, 1e6, MISSING, 4.0],
    };
    talk.read(4, &floats(&values))
}

/// To 30 %, under a valid time of two minutes.
fn curtailed() -> Talk {
    let mut talk = Talk::new(10);
    talk.write(5006, &floats(&[2.0])).write(5000, &floats(&[30.0]));
    poll(talk.wait(10), Some(30.0));
    talk
}

fn watchdog(talk: &mut Talk) -> &mut Talk {
    talk.write(5008, &floats(&[1.0]))
}

#[test]
fn a_client_that_renews_in_time_and_a_device_that_obeys_both_pass() {
    let mut talk = curtailed();
    for _ in 0..5 {
        poll(watchdog(talk.wait(60)).wait(10), Some(30.0));
    }
    let audit = talk.audit(&format!("{RPC} --strict")).exits(0);
    let verdicts =
        ["rpc.watchdog-restarts-timer", "client.lapsed-curtailment", "rpc.valid-time-expiry"]
            .map(|id| audit.verdicts()[id].clone());
    assert_eq!(verdicts, ["pass", "pass", "skip"]);
    assert_eq!(audit.report()["controls"][0]["events"][2]["times"], 5);
}

#[test]
fn a_lapse_on_time_is_the_clients_fault_and_is_on_the_timeline() {
    let mut talk = curtailed();
    poll(talk.wait(130), None);
    let audit = talk.audit(RPC).exits(0);
    assert_accused(&audit, &["client.lapsed-curtailment"]);
    assert_eq!(audit.verdicts()["rpc.valid-time-expiry"], "pass");
    let page = std::fs::read_to_string(audit.path("out/127.0.0.2_502/report.html")).unwrap();
    assert!(
        ["PPC_P_SET_RPC_REL (5000) = 30 %", "seen to have lapsed", "127.0.0.1", "<svg"]
            .iter()
            .all(|text| page.contains(text))
    );
}

#[test]
fn a_client_that_has_stopped_polling_is_not_blamed_when_another_sees_the_lapse() {
    let mut talk = curtailed();
    talk.close(CLIENT).client = [127, 0, 0, 9];
    poll(talk.connect().wait(130), None);
    talk.audit(&format!("{RPC} --strict")).exits(0);
}

#[rstest]
#[case::too_early(|talk: &mut Talk| { poll(talk.wait(30), None); }, "rpc.valid-time-expiry")]
#[case::in_spite_of_the_watchdog(|talk: &mut Talk| { poll(watchdog(talk.wait(90)).wait(40), None); }, "rpc.watchdog-restarts-timer")]
fn a_lapse_before_its_time_is_the_devices_fault(#[case] play: fn(&mut Talk), #[case] check: &str) {
    let mut talk = curtailed();
    play(&mut talk);
    assert_accused(&talk.audit(RPC).exits(1), &[check]);
}

#[test]
fn a_setpoint_that_outlasts_its_time_fails_only_if_nothing_could_be_hidden() {
    let mut talk = curtailed();
    poll(talk.wait(130), Some(30.0));
    assert_accused(
        &talk.audit(RPC).exits(0).says("a client that the capture lacks"),
        &["rpc.valid-time-expiry"],
    );
    assert_accused(
        &talk.audit(&format!("{RPC} --all-clients")).exits(1),
        &["rpc.valid-time-expiry"],
    );
}

#[rstest]
#[case::a_lost_watchdog(|talk: &mut Talk| { poll(talk.wait(60).unseen(watchdog).wait(70), Some(30.0)); })]
#[case::the_lost_end_of_a_connection(|talk: &mut Talk| { poll(talk.wait(60).unseen(|talk| watchdog(talk).close(CLIENT)).connect().wait(70), Some(30.0)); })]
#[case::a_lost_valid_time(|talk: &mut Talk| { poll(talk.unseen(|talk| talk.write(5006, &floats(&[1.0]))).wait(70), None); })]
#[case::another_traders_value(|talk: &mut Talk| { poll(talk.wait(20), Some(55.0)); })]
fn what_the_capture_lacks_accuses_no_one(#[case] play: fn(&mut Talk)) {
    let mut talk = curtailed();
    play(&mut talk);
    talk.audit(&format!("{RPC} --all-clients --strict")).exits(0);
}

#[test]
fn a_client_that_only_watches_gets_no_device_accused() {
    let mut talk = Talk::new(10);
    talk.read(5006, &floats(&[2.0]));
    for _ in 0..10 {
        poll(talk.wait(60), Some(30.0));
    }
    talk.audit(&format!("{RPC} --strict")).exits(0);
}

#[test]
fn a_watchdog_after_expiry_is_the_clients_fault_and_a_revival_the_devices() {
    let mut talk = curtailed();
    poll(watchdog(talk.wait(200)).wait(10), Some(30.0));
    let audit = talk.audit(&format!("{RPC} --all-clients --skip client.lapsed-curtailment"));
    assert_accused(&audit, &["rpc.watchdog-after-expiry", "client.late-watchdog"]);
}

#[test]
fn a_setpoint_that_never_shows_fails_only_if_the_device_is_set_up_for_it() {
    let mut talk = Talk::new(10);
    poll(talk.write(5000, &floats(&[30.0])).wait(10), None);
    talk.audit(RPC).exits(3).says("--set setpoint");
    assert_accused(
        &talk.audit(&format!("{RPC} --set setpoint=relative")).exits(1),
        &["rpc.sequences"],
    );
}

#[rstest]
#[case::obeys(290e3, "pass")]
#[case::disobeys(800e3, "fail")]
fn an_active_limit_has_to_hold_the_plant(#[case] power: f32, #[case] verdict: &str) {
    let mut talk = Talk::new(10);
    talk.read(4000, &floats(&[1e6]))
        .write(10100, &floats(&[0.0]))
        .write(10104, &floats(&[1.0]))
        .write(10106, &floats(&[300e3]));
    for _ in 0..50 {
        talk.wait(10).read(5212, &floats(&[power]));
    }
    let audit = talk.audit("--profile bluelog-hybrid --all-clients");
    assert_eq!(audit.verdicts()["hybrid.activation-sequences"], verdict, "{}", audit.stdout);
}

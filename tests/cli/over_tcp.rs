//! The served simulator gives the verdicts of the embedded one.

use rstest::rstest;

use crate::harness::{Simulator, regcheck};

const EVERYTHING: &str = "--allow write,actuate,malformed --seed 1 --cases 2 --out out";

#[rstest]
#[case("modbus", "")]
#[case("bluelog-rpc", "")]
#[case("bluelog-hybrid", "--fault pv-relative-always-processed")]
#[case("bluelog-power-control", "")]
#[case("bluelog-rpc", "--fault watchdog-revival")]
fn the_verdicts_are_the_same_at_time_scale_30(#[case] profile: &str, #[case] fault: &str) {
    let simulator = Simulator::start(&format!("--profile {profile} --time-scale 30 {fault}"));
    // At a request a second, all of Power Control would take minutes even so.
    let some = if profile == "bluelog-power-control" {
        "--only 'modbus.*' --only '*.active-*' --only '*.overfrequency'"
    } else {
        ""
    };
    let run = format!("run --profile {profile} {EVERYTHING} --budget 30s {some}");
    let served = regcheck(&format!("{run} --target {} --time-scale 30", simulator.address))
        .says("TIME SCALE 30");
    let [mut over_tcp, mut embedded] =
        [served.verdicts(), regcheck(&format!("{run} {fault}")).verdicts()];
    // It runs only on a bench, which the embedded simulator is.
    if embedded.remove("settings.stay").is_some() {
        assert_eq!(over_tcp.remove("settings.stay").unwrap(), "skip");
    }
    assert_eq!(over_tcp, embedded, "{}", served.stdout);
    assert_eq!(served.report()["time_scale"], 30);
}

#[test]
fn a_counterexample_replays_over_tcp_only_when_allowed() {
    let run = regcheck(
        "run --profile bluelog-rpc --fault watchdog-revival --only '*watchdog-after*' --out out",
    );
    let replay =
        "replay out/counterexamples/rpc.watchdog-after-expiry.json --time-scale 30 --target";
    let (faulty, fixed) = (
        Simulator::rpc("--time-scale 30 --fault watchdog-revival"),
        Simulator::rpc("--time-scale 30"),
    );
    run.then(&format!("{replay} {}", faulty.address)).exits(2).says("--allow write");
    run.then(&format!("{replay} {} --allow write", faulty.address)).exits(1);
    run.then(&format!("{replay} {} --allow write", fixed.address)).exits(0);
    assert_eq!((faulty.float(8), faulty.float(5006)), (100.0, 10.0));
}

#[test]
fn read_decodes_values_and_marks_missing_ones() {
    let simulator = Simulator::rpc("");
    simulator.set_float(5000, 42.5);
    let read = format!("read --profile bluelog-rpc --target {}", simulator.address);
    regcheck(&read).exits(0).says("425000 W").says("5 (Remote Power Control)");
    let points = regcheck(&format!("{read} --json")).json();
    let at = |address: u16| {
        points.as_array().unwrap().iter().find(|point| point["address"] == address).unwrap()
    };
    assert_eq!((&at(8)["value"], &at(8)["raw"]), (&42.5.into(), &"00 00 42 2A".into()));
    assert!(at(32)["value"].is_null() && at(32)["state"] == "missing");
}

//! Every seeded fault is caught, with a short counterexample that replays.

use rstest::rstest;

use serde_json::{Value, json};

use crate::harness::{Ended, regcheck};

#[rstest]
fn selftest_catches_every_fault(#[values("modbus", "bluelog-rpc")] profile: &str) {
    assert_selftest_passes(profile);
}

pub fn assert_selftest_passes(profile: &str) {
    let selftest = regcheck(&format!("selftest --profile {profile}")).exits(0).says("caught by ");
    assert!(!selftest.stdout.contains("SURVIVED"));
    assert!(
        profile != "bluelog-rpc" || selftest.stdout.contains("caught by rpc.watchdog-after-expiry")
    );
}

#[test]
fn selftest_fails_when_a_fault_survives() {
    regcheck("selftest --fault shorter-valid-time-ignored --cases 0")
        .exits(1)
        .says("SURVIVED rpc.sequences");
}

#[test]
fn generated_sequences_alone_shrink_the_watchdog_revival_to_six_operations() {
    for seed in 0..40 {
        let options =
            format!("--fault watchdog-revival --only rpc.sequences --seed {seed} --out out");
        let run = regcheck(&format!("run --profile bluelog-rpc {options}")).exits(1);
        let operations = run.file("out/counterexamples/rpc.sequences.json")["operations"].clone();
        assert!(operations.as_array().unwrap().len() <= 6, "seed {seed}: {operations}");
    }
}

#[rstest]
fn each_counterexample_fails_on_its_fault_and_passes_without(
    #[values("modbus", "bluelog-rpc")] profile: &str,
) {
    assert_each_counterexample_replays(profile);
}

/// Runs only the checks that are meant for a fault of `list faults`.
pub fn run_with_fault(profile: &str, fault: &Value) -> Ended {
    let checks = fault["caught_by"].as_array().unwrap().iter();
    // It judges the writes of other checks.
    let checks = checks.filter(|id| *id != "modbus.write-echo");
    let only = String::from_iter(checks.map(|id| format!("--only {id} ")));
    let soak = if ["soak.", "physics.", "within-limits"].iter().any(|id| only.contains(id)) {
        "--soak 6m"
    } else {
        ""
    };
    let name = &fault["name"];
    regcheck(&format!(
        "run --profile {profile} --fault {name} {only} {soak} --strict --seed 1 --out out"
    ))
}

pub fn assert_each_counterexample_replays(profile: &str) {
    for fault in
        regcheck(&format!("list faults --profile {profile} --json")).json().as_array().unwrap()
    {
        let name = fault["name"].as_str().unwrap();
        let caught_by = fault["caught_by"].to_string();
        if caught_by.contains("diff.")
            || caught_by.contains("fuzz.")
            || profile == "bluelog" && !name.ends_with("differs") && !name.ends_with("revival")
        {
            continue;
        }
        let run = run_with_fault(profile, fault).exits(1);
        for id in fault["caught_by"].as_array().unwrap() {
            let check = run.check(id.as_str().unwrap());
            run.then(check["replay"].as_str().unwrap().strip_prefix("regcheck ").unwrap()).exits(1);
            // These faults also set the simulator up, so that they can show.
            let site = if profile == "bluelog-rpc" && name.starts_with("absolute-setpoint") {
                "--set sim.setpoint=absolute"
            } else if name == "plant-passes-grid-operator" {
                "--set sim.grid-operator=60"
            } else if name == "export-negative" {
                "--set sim.clouds=yes"
            } else if name.starts_with("missing-count") || name == "missing-id-wrong" {
                "--set sim.protocol=2"
            } else {
                ""
            };
            run.then(&format!(
                "replay out/{} --target sim {site}",
                check["counterexample"].as_str().unwrap()
            ))
            .exits(0);
        }
    }
}

#[test]
fn a_failure_leads_the_report_with_all_that_it_takes_to_act_on_it() {
    let run =
        regcheck("run --profile bluelog-rpc --fault watchdog-revival --seed 7 --out out").exits(1);
    let check = run.check("rpc.watchdog-after-expiry");
    assert_eq!((&check["level"], &check["verdict"]), (&json!("must"), &json!("fail")));
    assert_eq!(check["source"], "meteocontrol Remote Power Control 1.42, write values");
    assert_eq!(
        check["findings"],
        json!([{"unit": 10, "address": 8, "point": "PPC_P_SET_RPC_REL", "expected": "another value than 87.5 %, since that setpoint has ended", "actual": "87.5 %"}])
    );
    let lines: Vec<&str> = run.stdout.lines().filter(|line| !line.is_empty()).collect();
    assert!(lines[0].ends_with("seed 7"));
    assert_eq!(lines[1], "CONTROLS");
    let after_controls = lines[2..].iter().find(|line| !line.starts_with(' '));
    assert_eq!(after_controls, Some(&"FAIL rpc.watchdog-after-expiry"));
    assert!(!run.stdout.contains('\x1b') && !run.stderr.contains(['\x1b', '\r']));
    run.says("A watchdog write does not bring back").says("regcheck replay out/counterexamples/");
}

#[test]
fn a_warning_fails_only_under_strict() {
    let run = "run --profile modbus --fault first-frame-only --out out";
    assert_eq!(regcheck(run).exits(0).with("warn"), ["modbus.coalesced-requests"]);
    regcheck(&format!("{run} --strict")).exits(1);
}

#[rstest]
fn a_bad_or_late_reply_spoils_no_other_verdict(
    #[values(
        "late-reply",
        "dropped-requests",
        "duplicate-reply",
        "wrong-unit-id",
        "exception-length"
    )]
    fault: &str,
) {
    let run = "run --profile bluelog-rpc --seed 1 --cases 10 --out out";
    let (correct, faulty) =
        (regcheck(run).verdicts(), regcheck(&format!("{run} --fault {fault}")).verdicts());
    let differing: Vec<_> = correct.keys().filter(|id| correct[*id] != faulty[*id]).collect();
    assert_eq!(differing.len(), 1, "{differing:?}");
}

#[test]
fn findings_on_several_units_name_each() {
    let run = regcheck(
        "run --profile bluelog-rpc --unit 10-11 --fault lost-point --only '*readable' --out out",
    )
    .exits(1);
    let findings = run.check("rpc.points-readable")["findings"].clone();
    assert_eq!((&findings[0]["unit"], &findings[1]["unit"]), (&json!(10), &json!(11)));
}

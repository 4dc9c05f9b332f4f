//! The generated tests catch what only sequences and many values show, in the time that they promise.

use std::ops::Range;

use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::run::{Interrupt, Options, Verdict, block_on, execute, plans};
use regcheck::internals::sim::{Fault, SeededFault};
use rstest::rstest;
use rstest_reuse::{apply, template};

use crate::harness::{regcheck, seeds};

fn seconds(report: &serde_json::Value) -> f64 {
    report["device_seconds"].as_f64().unwrap()
}

#[template]
#[rstest]
#[case("bluelog-rpc", "watchdog-works-once", "rpc.sequences")]
#[case("bluelog-rpc", "long-valid-time-cut", "rpc.sequences")]
#[case("bluelog-hybrid", "opened-by-another", "hybrid.activation-sequences")]
#[case("bluelog-power-control", "write-resets-another", "power-control.side-effects")]
#[case("bluelog-hybrid", "write-resets-another", "hybrid.side-effects")]
pub fn each_field_fault(#[case] profile: &str, #[case] fault: &str, #[case] check: &str) {}

#[apply(each_field_fault)]
fn a_fault_from_the_field_is_caught_with_the_default_options(
    profile: &str,
    fault: &str,
    check: &str,
) {
    assert_is_caught(profile, fault, check, 0..5);
}

pub fn assert_is_caught(profile: &str, fault: &str, check: &str, usual_seeds: Range<u64>) {
    for seed in seeds(usual_seeds) {
        let run =
            regcheck(&format!("run --profile {profile} --fault {fault} --seed {seed} --out out"));
        assert_eq!(run.accused(), [check], "seed {seed}");
    }
}

#[rstest]
#[case("bluelog-rpc", 20.0)]
#[case("bluelog-hybrid", 30.0)]
#[case("bluelog-power-control", 54.0)]
#[case("sunspec", 34.4)]
#[case("deif-asc", 30.0)]
fn a_whole_run_keeps_to_its_minutes_and_its_estimate(#[case] profile: &str, #[case] most: f64) {
    let minutes = seconds(
        &regcheck(&format!("run --profile {profile} --seed 1 --out out")).exits(0).report(),
    ) / 60.0;
    assert!(minutes <= most, "{minutes}");
    let plan = regcheck(&format!(
        "run --profile {profile} --target 127.0.0.1:1 --site bench --allow write,actuate,malformed --dry-run"
    ));
    let (_, rest) = plan.stdout.split_once("Expected duration: about ").unwrap();
    let estimate: f64 = rest.split_once(" minutes").unwrap().0.parse().unwrap();
    assert!((estimate - minutes).abs() <= minutes / 4.0, "{estimate} for {minutes}");
}

#[test]
fn a_pass_says_what_it_covered_and_with_no_case_there_is_none() {
    let run = regcheck("run --profile bluelog-rpc --seed 1 --only '*sequences' --out out").exits(0);
    assert!(run.check("rpc.sequences")["note"].as_str().unwrap().contains("transitions"));
    assert!(
        run.check("rpc.write-sequences")["note"].as_str().unwrap().contains("values in 2 settings")
    );
    let run = regcheck(
        "run --profile bluelog-rpc --budget 20s --set max-writes=1 --only rpc.sequences --out out",
    );
    assert_eq!(run.with("pass"), [""; 0]);
}

#[test]
fn sequences_that_rule_nothing_out_for_one_setpoint_are_no_pass() {
    let only = "hybrid.activation-sequences";
    let run = regcheck(&format!(
        "run --profile bluelog-hybrid --only {only} --cases 1 --seed 1 --out out"
    ))
    .exits(3);
    assert_eq!(run.check(only)["skip_cause"]["kind"], "not-shown");
}

/// With this seed, the setting that is reset holds a value from an earlier sequence.
#[rstest]
#[case(5012, 5044)]
#[case(5010, 5002)]
#[case(5042, 5006)]
fn a_reset_is_confirmed_across_sequences(#[case] cause: u16, #[case] affected: u16) {
    let profile = devices::load("bluelog-power-control").unwrap();
    let [cause, reset] = [cause, affected].map(|address| profile.holding(address).unwrap());
    let options = Options { seed: 2, ..Options::default() };
    let mut plan = plans(vec![profile], &options).unwrap().remove(0);
    let (name, about, caught_by) = Default::default();
    plan.fault =
        Some(SeededFault { name, about, caught_by, fault: Fault::Resets(cause, reset), map: None });
    let run = block_on(
        &Target::Sim,
        execute(&plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}),
    )
    .unwrap();
    let findings = run.with(Verdict::Fail).flat_map(|record| &record.findings);
    assert_eq!(Vec::from_iter(findings.map(|finding| finding.address)), [Some(affected)]);
}

#[test]
fn generated_faults_are_scored_and_each_survivor_is_named() {
    assert_generated_faults_are_scored("bluelog-rpc");
}

pub fn assert_generated_faults_are_scored(profile: &str) {
    let run = regcheck(&format!("selftest --profile {profile} --generated 100 --seed 1")).exits(0);
    let (before, _) = run.stdout.split_once(" of 100 generated faults caught").unwrap();
    let caught: usize = before.rsplit('\n').next().unwrap().parse().unwrap();
    assert_eq!(caught + run.stdout.matches("SURVIVED").count(), 100);
    assert!(caught >= 90, "{}", run.stdout);
}

#[test]
fn a_profile_without_points_has_no_generated_faults() {
    regcheck("selftest --profile modbus --generated 5").exits(2).says("has none");
}

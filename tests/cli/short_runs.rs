//! `--time-limit`, `--resume` and `--require`.

use rstest::rstest;
use rstest_reuse::apply;

use crate::harness::profiles::each_profile;
use crate::harness::{Ended, Simulator, regcheck};

fn seconds(run: &Ended) -> f64 {
    run.report()["device_seconds"].as_f64().unwrap()
}

#[apply(each_profile)]
fn a_run_ends_within_its_time_limit_and_accuses_no_one(profile: &str) {
    for minutes in [1, 5] {
        let run = regcheck(&format!(
            "run --profile {profile} --seed 1 --time-limit {minutes}m --out out"
        ))
        .exits(0);
        assert!(seconds(&run) <= f64::from(minutes * 60), "{} s", seconds(&run));
        assert!(run.with("pass").len() >= 4, "{}", run.stdout);
    }
}

/// It takes over five minutes to tell a plant that does not move from one that ramps slowly.
#[rstest]
#[case("bluelog-rpc", "never-expires", 1)]
#[case("bluelog-rpc", "setpoint-inert", 3)]
#[case("bluelog-hybrid", "pv-relative-inert", 3)]
#[case("bluelog-power-control", "active-setpoint-inert", 3)]
#[case("sunspec", "limit-inert", 3)]
fn five_minutes_give_no_ok_for_a_main_fault(
    #[case] profile: &str,
    #[case] fault: &str,
    #[case] code: i32,
) {
    let command =
        format!("run --profile {profile} --seed 1 --fault {fault} --time-limit 5m --out out");
    let run = regcheck(&command).exits(code);
    assert!(seconds(&run) <= 300.0, "{} s", seconds(&run));
}

#[test]
fn a_failure_that_there_was_no_time_to_confirm_is_no_ok() {
    regcheck("run --profile bluelog-rpc --fault never-expires --only rpc.valid-time-expiry --time-limit 2m")
        .exits(3)
        .says("it failed once, and --time-limit left no time");
    regcheck("run --profile bluelog-rpc --time-limit 1s").exits(2).says("10s or longer");
}

#[test]
fn a_resumed_run_has_the_verdicts_of_a_whole_one() {
    let options = "run --profile bluelog-rpc --seed 1 --fault setpoint-nan-accepted --site-name 'North field'";
    let whole = regcheck(&format!("{options} --out out"));
    let first = regcheck(&format!("{options} --time-limit 3m --out out")).exits(1);
    assert!(first.with("pass").len() < whole.with("pass").len());
    let joined = first.then("run --resume out").exits(1);
    assert_eq!(joined.verdicts(), whole.verdicts());
    assert_eq!(joined.report()["site_name"], "North field");
    let saved = joined.check(&joined.accused()[0])["counterexample"].as_str().unwrap().to_owned();
    assert!(joined.path(&format!("out/{saved}")).exists());
    joined.then("run --resume out").exits(1).says("nothing undecided");
    joined.then("run --resume out --only 'rpc.*'").exits(2);
    assert_eq!(joined.then("history out --json").json()["devices"][0]["runs"], 1);
}

#[test]
fn another_firmware_is_not_resumed_and_the_report_stays() {
    let [old, new] = ["34.2.6", "35.0.1"]
        .map(|version| Simulator::rpc(&format!("--time-scale 200 --firmware {version}")));
    let allow = "--site bench --allow write";
    let options = format!("--time-scale 200 {allow} --time-limit 1m --only 'rpc.*' --out out");
    let first = regcheck(&format!("run --profile bluelog-rpc --target {} {options}", old.address));
    let report = first.report();
    first
        .then(&format!("run --resume out --target {} {allow}", new.address))
        .exits(2)
        .says("was 34.2.6, and is 35.0.1");
    assert_eq!(first.report(), report);
}

#[test]
fn a_required_check_that_is_skipped_is_exit_3() {
    let run = "run --profile bluelog-rpc --only 'rpc.*readable' --only 'soak.*' --out out";
    regcheck(&format!("{run} --require rpc.points-readable")).exits(0);
    let skipped = regcheck(&format!("{run} --require 'soak.*'")).exits(3).says("REQUIRED");
    assert!(skipped.text("out/junit.xml").contains("<error"));
    skipped.then("diff out out").exits(3);
    regcheck(&format!("{run} --require rpc.sequences")).exits(2).says("--require");
}

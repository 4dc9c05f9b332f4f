//! `diff`, `--baseline` and waivers.

use rstest::rstest;
use rstest_reuse::apply;
use serde_json::{Value, json};

use crate::harness::profiles::each_interface;
use crate::harness::{Ended, regcheck};

/// Two runs into `old` and `new`, and their comparison.
fn diff(both: &str, old: &str, new: &str) -> Ended {
    let first = regcheck(&format!("run {both} {old} --out old"));
    first.then(&format!("run {both} {new} --out new"));
    first.then("diff old new --json")
}

fn kinds(diff: &Ended, section: &str) -> Vec<Value> {
    diff.json()[section].as_array().unwrap().iter().map(|item| item["kind"].clone()).collect()
}

#[apply(each_interface)]
#[ignore = "slow tier"]
fn other_seeds_and_moving_values_diff_clean(profile: &str) {
    // A plain store has no plant and no firmware.
    let is_a_device = profile != "modbus";
    let noise = if is_a_device { "--set sim.plant=noisy" } else { "" };
    let diff =
        diff(&format!("--profile {profile} {noise} --cases 5"), "--seed 1", "--seed 2").exits(0);
    for section in ["regressions", "changes", "fixes", "gains", "not_observed"] {
        assert_eq!(diff.json()[section], json!([]), "{section}");
    }
    assert_eq!(diff.json()["same_firmware"], is_a_device);
}

#[rstest]
#[case("--set sim.common=65", "", "layout", "\"model 1 went from length 65 to 66; 20 models moved")]
#[case("", "--fault energy-rescaled", "counter-fell", "fell tenfold")]
fn an_update_that_conforms_is_one_regression(
    #[case] old: &str,
    #[case] new: &str,
    #[case] kind: &str,
    #[case] words: &str,
) {
    let diff = diff("--profile sunspec", old, new).exits(1).says(words);
    assert_eq!(kinds(&diff, "regressions"), [kind]);
    let mut others = [kinds(&diff, "changes"), kinds(&diff, "gains")].concat();
    // The simulator makes up a setting's value from its address, so one that has moved has another.
    others.retain(|other| kind != "layout" || other != "setting");
    assert_eq!(others, [""; 0]);
    assert_eq!(
        ["old", "new"].map(|run| diff.file(&format!("{run}/report.json"))["exit_code"].clone()),
        [0, 0]
    );
}

#[test]
fn a_known_failure_is_the_same_after_its_model_has_moved() {
    let diff = diff("--profile sunspec --fault mandatory-missing", "--set sim.common=65", "");
    assert_eq!(
        (kinds(&diff, "regressions"), kinds(&diff, "fixes")),
        (vec![json!("layout")], vec![])
    );
}

#[test]
fn a_lost_point_is_named_once_and_is_a_gain_the_other_way() {
    let diff =
        diff("--profile bluelog-rpc --only 'rpc.points-*'", "", "--fault lost-point").exits(1);
    assert_eq!(kinds(&diff, "regressions"), ["lost-point"]);
    let back = diff.then("diff new old --json").exits(0);
    assert_eq!([kinds(&back, "fixes"), kinds(&back, "gains")].concat(), ["fixed", "new-point"]);
}

#[rstest]
#[case("bluelog-rpc", "--set sim.out-of-range=clamp", "observation")]
#[case("sunspec", "--fault zero-pad", "new-warning")]
#[case("modbus", "--set sim.latency=150ms", "slower")]
fn a_change_fails_only_under_strict(#[case] profile: &str, #[case] new: &str, #[case] kind: &str) {
    let diff = diff(&format!("--profile {profile} --cases 1"), "", new).exits(0);
    assert!(kinds(&diff, "changes").contains(&json!(kind)), "{}", diff.stdout);
    diff.then("diff old new --strict").exits(1);
}

#[test]
fn a_check_that_did_not_run_is_not_observed_and_never_fixed() {
    let diff =
        diff("--profile bluelog-rpc --cases 0", "--fault watchdog-revival", "--allow malformed")
            .exits(0);
    assert_eq!(kinds(&diff, "fixes"), [""; 0]);
    diff.then("diff old new").says("not observed: the check needs --allow write");
}

#[test]
fn with_a_baseline_only_news_fails() {
    let first = regcheck("run --profile sunspec --fault mandatory-missing --out known").exits(1);
    first
        .then("run --profile sunspec --fault mandatory-missing --baseline known/report.json")
        .exits(0)
        .says("KNOWN");
    first
        .then("run --profile sunspec --fault unlisted-enum --baseline known")
        .exits(1)
        .says("sunspec.MOD-1, St (");
    first
        .then("run --profile modbus --baseline known")
        .exits(2)
        .says("the baseline is of profile sunspec");
}

/// Four points fail, of which the first is at 40101.
fn with_waiver(keys: &str) -> Ended {
    let waivers = format!("[[waiver]]\ncheck = 'sunspec.MOD-1'\n{keys}");
    crate::harness::folder().with_file("w.toml", waivers).then(
        "run --profile sunspec --only sunspec.MOD-1 --fault lost-point --waivers w.toml --out out",
    )
}

#[rstest]
#[case("reason = 'known'", 0, "WAIVED known")]
#[case("reason = 'known'\npoint = 'Hz'\nfirmware = '1.2..1.4'\nexpires = 2999-01-01", 0, "WAIVED")]
#[case("reason = 'known'\npoint = 40101", 1, "Hz (40161)")]
#[case("reason = 'known'\nfirmware = '..1.3'", 1, "UNUSED WAIVER")]
#[case("reason = 'known'\nexpires = 2020-01-01", 1, "EXPIRED WAIVER")]
#[case("reason = ' '", 2, "line 1: give the `reason`")]
#[case("", 2, "missing field `reason`")]
#[case("reason = 'known'\nexpires = 'soon'", 2, "give a day")]
fn a_waiver_holds_only_for_what_it_names(
    #[case] keys: &str,
    #[case] code: i32,
    #[case] words: &str,
) {
    with_waiver(keys).exits(code).says(words);
}

#[test]
#[ignore = "slow tier"]
fn drafted_waivers_accept_that_report_and_nothing_else() {
    let first = regcheck("run --profile sunspec --fault lost-point --out out").exits(1);
    let draft = first.then("waivers out --reason 'ticket 12'").exits(0).stdout;
    let files = first.with_file("w.toml", draft);
    assert_eq!(
        files
            .then("run --profile sunspec --fault lost-point --waivers w.toml --out out")
            .exits(0)
            .check("sunspec.MOD-1")["verdict"],
        "waived"
    );
    files
        .then("run --profile sunspec --fault unlisted-enum --waivers w.toml")
        .exits(1)
        .says("UNUSED WAIVER");
}

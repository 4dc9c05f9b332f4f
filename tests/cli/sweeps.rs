//! The sweeps of the slow tier, which `cargo sweep` and `.ci/run` run.
//!
//! `cargo test` tries each of these properties on a few seeds and profiles. Here they get all of them.

use std::ops::Range;

use rstest::rstest;
use rstest_reuse::apply;

use crate::audit::{of_runs, truth};
use crate::generated::each_field_fault;
use crate::harness::profiles::{each_interface, each_profile};
use crate::{
    approving, correct_devices, faults, generated, links, own_tests, pics, responses, sunspec,
};

#[apply(each_profile)]
#[ignore = "slow tier"]
fn seeded_faults(profile: &str) {
    faults::assert_selftest_passes(profile);
}

#[apply(each_profile)]
#[ignore = "slow tier"]
fn counterexamples(profile: &str) {
    faults::assert_each_counterexample_replays(profile);
}

#[apply(each_interface)]
#[ignore = "slow tier"]
fn counterexamples_as_own_tests(profile: &str) {
    // A test names points, and the bare protocol has none.
    own_tests::assert_own_tests_repeat_faults(profile, None, usize::from(profile != "modbus"));
}

#[apply(each_profile)]
#[ignore = "slow tier"]
fn single_readings(profile: &str, #[values(0, 1)] half: usize) {
    correct_devices::assert_each_reading_passes(profile, "--cases 25", |place| place % 2 == half);
}

#[rstest]
#[case("bluelog-rpc", 0..200)]
#[case("bluelog-hybrid", 0..60)]
#[case("bluelog-power-control", 0..60)]
#[case("bluelog-scada", 0..20)]
#[case("bluelog", 0..30)]
#[case("sunspec", 0..40)]
#[case("deif-asc", 0..40)]
#[ignore = "slow tier"]
fn mixed_readings(#[case] profile: &str, #[case] seeds: Range<u64>) {
    correct_devices::assert_no_mix_is_accused(profile, seeds);
}

#[apply(each_field_fault)]
#[ignore = "slow tier"]
fn field_faults(profile: &str, fault: &str, check: &str) {
    generated::assert_is_caught(profile, fault, check, 0..100);
}

#[rstest]
#[ignore = "slow tier"]
fn generated_faults(#[values("bluelog-hybrid", "bluelog-scada")] profile: &str) {
    generated::assert_generated_faults_are_scored(profile);
}

#[rstest]
#[case("bluelog-rpc", 2, 0..24)]
#[case("bluelog-hybrid", 2, 0..16)]
#[case("bluelog-power-control", 112, 0..12)]
#[case("sunspec", 40_121, 0..8)]
#[case("deif-asc", 40_063, 0..6)]
#[ignore = "slow tier"]
fn mixed_links(#[case] profile: &str, #[case] slow: u16, #[case] seeds: Range<u64>) {
    links::assert_links_change_no_verdict(profile, slow, seeds);
}

#[test]
#[ignore = "slow tier"]
fn weather() {
    responses::assert_no_weather_is_accused(0..100);
}

#[test]
#[ignore = "slow tier"]
fn random_sunspec_devices() {
    sunspec::assert_random_devices_are_judged(0..200);
}

#[test]
#[ignore = "slow tier"]
fn random_claims() {
    pics::random::assert_random_claims_are_judged(0..30);
}

#[apply(each_profile)]
#[ignore = "slow tier"]
fn spoilt_captures(profile: &str) {
    of_runs::assert_no_spoilt_capture_accuses(profile, 0..2);
}

#[apply(each_interface)]
#[ignore = "slow tier"]
fn audits_of_faults(profile: &str) {
    of_runs::assert_audits_find_the_faults(profile);
}

#[rstest]
#[ignore = "slow tier"]
fn comparisons(
    #[values(
        "bluelog-rpc",
        "bluelog-hybrid",
        "bluelog-power-control",
        "bluelog-scada",
        "sunspec",
        "deif-asc"
    )]
    profile: &str,
) {
    approving::assert_caught_faults_are_listed(profile, 1..2, 8);
    approving::assert_no_weather_is_a_regression(profile, 0..3);
}

#[test]
#[ignore = "slow tier"]
fn true_verdicts() {
    truth::assert_each_verdict_is_true(0..70);
}

//! The runs of the quick tier: each check passes on a correct device, and fails on a fault.

use std::collections::BTreeSet;

use rstest::rstest;
use rstest_reuse::apply;

use crate::faults::run_with_fault;
use crate::harness::profiles::{but_documented, each_interface, each_profile};
use crate::harness::regcheck;

#[apply(each_profile)]
fn a_correct_device_passes(profile: &str) {
    regcheck(&format!("run --profile {profile} --strict --seed 1 {}", but_documented(profile)))
        .exits(0);
}

#[apply(each_interface)]
fn each_check_catches_a_fault(profile: &str) {
    let faults = regcheck(&format!("list faults --profile {profile} --json")).json();
    let mut proven = BTreeSet::new();
    for fault in faults.as_array().unwrap() {
        let checks = fault["caught_by"].as_array().unwrap().iter().map(|id| id.as_str().unwrap());
        let unproven = checks.filter(|id| is_tried_here(profile, id) && proven.insert(*id));
        let unproven = Vec::from_iter(unproven);
        if !unproven.is_empty() {
            let accused = run_with_fault(profile, fault).exits(1).accused();
            assert!(unproven.iter().all(|id| accused.contains(&id.to_string())), "{fault}");
        }
    }
    assert!(proven.len() > 10, "{proven:?}");
}

/// `diff` and `fuzz` have their own commands, and one profile is enough for the checks on Modbus itself.
fn is_tried_here(profile: &str, check: &str) -> bool {
    match check.split_once('.').unwrap().0 {
        "diff" | "fuzz" => false,
        "modbus" => profile == "modbus",
        _ => true,
    }
}

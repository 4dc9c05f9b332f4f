//! No reading that the documents allow is ever accused.

use std::ops::Range;

use rstest::rstest;

use crate::harness::profiles::but_documented;
use crate::harness::{regcheck, seeds};

/// In links.rs.
const HAVE_OWN_TESTS: [&str; 6] =
    ["sim.closes", "sim.too-soon", "sim.echo", "sim.stray-byte", "sim.unsolicited", "sim.unit-ids"];

/// Each simulator setting that is a choice, with its choices. A setpoint that never acts is no longer allowed.
pub fn readings(profile: &str) -> Vec<Vec<String>> {
    let listed = regcheck(&format!("list profiles --profile {profile} --json")).json();
    let choices = |setting: &serde_json::Value| {
        let (key, choices) = setting["usage"].as_str()?.split_once('=')?;
        (choices.contains('|') && !HAVE_OWN_TESTS.contains(&key)).then(|| {
            choices
                .split('|')
                .filter(|&choice| {
                    ![("sim.absolute", "ignored"), ("sim.models", "many")].contains(&(key, choice))
                })
                .map(|choice| format!("--set {key}={choice}"))
                .collect()
        })
    };
    let mut readings: Vec<Vec<String>> =
        listed[0]["sim_settings"].as_array().unwrap().iter().filter_map(choices).collect();
    readings.push(["0s", "3ms", "150ms"].map(|time| format!("--set sim.latency={time}")).into());
    readings.push(["0s", "2s"].map(|time| format!("--set sim.reconnect-gap={time}")).into());
    readings
}

#[test]
fn with_no_arguments_every_profile_passes_into_its_own_folder() {
    let run = regcheck("run --out out").exits(0);
    for profile in regcheck("list profiles --json").json().as_array().unwrap() {
        let report = run.file(&format!("out/{}/report.json", profile["name"].as_str().unwrap()));
        assert_eq!(report["profile"], profile["name"]);
        assert!(report["summary"]["pass"].as_u64() > Some(20), "{report}");
    }
}

#[rstest]
fn each_allowed_reading_passes(#[values("modbus", "bluelog-rpc")] profile: &str) {
    assert_each_reading_passes(profile, "", |_| true);
}

/// Runs each reading whose place is wanted, so that a sweep can use both cores.
pub fn assert_each_reading_passes(profile: &str, options: &str, is_wanted: impl Fn(usize) -> bool) {
    let all = readings(profile).into_iter().flat_map(|choices| choices.into_iter().skip(1));
    let other_than_default =
        all.enumerate().filter(|(place, _)| is_wanted(*place)).map(|(_, reading)| reading);
    // In the dark a hybrid plant can show nothing, which has its own test.
    for reading in other_than_default.filter(|reading| {
        profile != "bluelog-hybrid" || !(reading.ends_with("night") || reading.ends_with("dusk"))
    }) {
        regcheck(&format!(
            "run --profile {profile} --strict --seed 1 {reading} {options} {}",
            but_documented(profile)
        ))
        .exits(0);
    }
}

#[rstest]
#[case("bluelog-rpc", 0..20)]
#[case("bluelog-hybrid", 0..10)]
#[case("bluelog-power-control", 0..6)]
#[case("bluelog-scada", 0..4)]
#[case("bluelog", 0..2)]
#[case("sunspec", 0..1)]
#[case("deif-asc", 0..1)]
#[case::a_count_that_flickers("bluelog-rpc", 582..583)]
#[case::no_nominal_power("bluelog-power-control", 237..238)]
#[case::an_absolute_limit_of_0_watts_governs("bluelog-power-control", 247..248)]
#[case::a_busy_device_drops_two_broadcasts("sunspec", 67..68)]
#[case::a_model_comes_twice("sunspec", 370..371)]
#[case::clouds_mimic_three_steps_of_a_limit("deif-asc", 384..385)]
fn no_mix_of_readings_is_accused(#[case] profile: &str, #[case] seeds: Range<u64>) {
    assert_no_mix_is_accused(profile, seeds);
}

pub fn assert_no_mix_is_accused(profile: &str, usual_seeds: Range<u64>) {
    let readings = readings(profile);
    let mut accused = Vec::new();
    for seed in seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut mix: Vec<String> =
            readings.iter().map(|choices| random.choice(choices).unwrap().clone()).collect();
        if profile.starts_with("bluelog") && profile != "bluelog-scada" {
            mix.push(format!(
                "--set sim.grid-operator={}",
                random.choice([100, 100, 60, 30, 0]).unwrap()
            ));
        }
        mix.push(
            random
                .choice(["", "", "--firmware 33.0.10", "--firmware 16.0.4", "--firmware 14.0.5"])
                .unwrap()
                .into(),
        );
        let command = format!(
            "run --profile {profile} --seed {seed} --out out {} {}",
            mix.join(" "),
            but_documented(profile)
        );
        let run = regcheck(&command);
        if !(matches!(run.code, Some(0 | 3)) && run.accused().is_empty()) {
            accused.push(format!("{command}\n{}", run.stdout));
        }
    }
    assert!(accused.is_empty(), "{}", accused.join("\n"));
}

#[rstest]
fn old_firmware_passes(
    #[values("bluelog-rpc", "bluelog-hybrid", "bluelog-power-control", "bluelog")] profile: &str,
    #[values("10.0.0", "14.0.5", "15.1.8", "16.0.4", "23.2.11", "29.0.9", "32.0.6", "33.1.12")]
    firmware: &str,
) {
    regcheck(&format!("run --profile {profile} --strict --seed 1 --firmware {firmware}")).exits(0);
}

#[rstest]
fn an_old_scada_interface_passes_whether_or_not_its_version_is_given(
    #[values("scada-version", "sim.scada-version")] key: &str,
    #[values("1.0.0", "2.5.0", "2.17.0")] version: &str,
    #[values("refuse", "filler", "zero")] newer_points: &str,
) {
    regcheck(&format!("run --profile bluelog-scada --strict --set {key}={version} --set sim.unspecified={newer_points}")).exits(0);
}

#[test]
fn the_fixed_valid_time_checks_take_at_most_six_minutes() {
    let run =
        regcheck("run --profile bluelog-rpc --only '*-expiry' --only '*-restarts-timer' --out out")
            .exits(0);
    let checks = run.report()["checks"].as_array().unwrap().clone();
    let seconds: f64 = checks.iter().map(|check| check["device_seconds"].as_f64().unwrap()).sum();
    assert_eq!(run.with("pass").len(), 6);
    assert!((120.0..=360.0).contains(&seconds), "{seconds} s");
}

#[rstest]
fn another_controller_makes_timed_checks_inconclusive_and_keeps_its_value(
    #[values("3s", "40s", "70s", "100s", "200s", "300s")] after: &str,
    #[values("", "--set sim.rival-every=20s")] every: &str,
) {
    let rival = format!("--set sim.rival=37 --set sim.rival-after={after} {every}");
    let run = regcheck(&format!("run --profile bluelog-rpc --seed 1 --out out {rival}"));
    assert_eq!(run.accused(), [""; 0], "{}", run.stdout);
    run.exits(3).says("another controller").says("37 %");
}

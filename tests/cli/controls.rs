//! Controls that users state in full: the examples, random combinations, and the earlier keys.

use rstest::rstest;

use crate::harness::{Ended, folder, random_profile};

fn with_profile(text: impl AsRef<[u8]>) -> Ended {
    folder().with_file("own.toml", text)
}

fn example(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/docs/examples/controls/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// The simulator of the profile passes every check of its controls, and `selftest` catches each fault.
fn is_proven(profile: &str, seed: u64) {
    let files = with_profile(profile);
    let selftest = files.then(&format!("selftest --profile own.toml --seed {seed}"));
    assert!(
        !selftest.stdout.contains("FAILED") && selftest.stdout.contains("OK"),
        "{profile}\n{}{}",
        selftest.stdout,
        selftest.stderr
    );
    selftest.exits(0);
}

#[rstest]
fn each_example_is_proven_and_safe_on_a_live_site(
    #[values(
        "amperes",
        "any-request",
        "commit",
        "countdown",
        "fallback",
        "fixed-timeout",
        "release-by-silence",
        "write-only"
    )]
    name: &str,
) {
    let profile = example(name);
    assert!(
        profile.contains("This example shows a pattern")
            && profile.contains("has not met the maker's device")
    );
    is_proven(&profile, 1);
    with_profile(profile)
        .then("run --profile own.toml --seed 1 --site live --allow write --skip 'modbus.*'")
        .exits(0);
}

#[rstest]
fn a_random_control_is_proven(#[values(0, 1, 2, 3, 88)] seed: u64) {
    is_proven(&random_profile(seed), seed);
}

#[rstest]
#[ignore = "slow tier"]
fn many_random_controls_are_proven(#[values(4, 16, 28, 40)] first: u64) {
    (first..first + 12).for_each(|seed| is_proven(&random_profile(seed), seed));
}

#[rstest]
#[case("fallback", "never-expires", "valid-time-expiry")]
#[case("fixed-timeout", "same-value-renews", "same-value-leaves-timer")]
#[case("amperes", "fallback-ignored", "expiry-falls-back")]
#[case("any-request", "read-ignored", "request-restarts-timer")]
#[case("commit", "limit-commit-not-needed", "limit-needs-commit")]
fn a_fault_gives_one_finding_that_replays(
    #[case] name: &str,
    #[case] fault: &str,
    #[case] check: &str,
) {
    let (files, check) = (with_profile(example(name)), format!("{name}.{check}"));
    let run = files
        .then(&format!(
            "run --profile own.toml --seed 1 --skip 'modbus.*' --fault {fault} --out out"
        ))
        .exits(1);
    let failed =
        run.verdicts().into_iter().filter(|(_, verdict)| verdict == "fail").map(|(id, _)| id);
    assert_eq!(Vec::from_iter(failed), std::slice::from_ref(&check));
    files.then(&format!("replay out/counterexamples/{check}.json --fault {fault}")).exits(1);
    files.then(&format!("replay out/counterexamples/{check}.json")).exits(0);
}

#[rstest]
fn a_correct_plant_is_not_accused_in_any_weather(
    #[values("fallback", "countdown", "amperes")] name: &str,
    #[values(
        "sim.clouds=yes",
        "sim.ramp=0.33",
        "sim.delay=12s --set sim.lag=4s",
        "sim.plant=noisy --set sim.timer=late"
    )]
    plant: &str,
) {
    let run = with_profile(example(name)).then(&format!(
        "run --profile own.toml --seed 1 --skip 'modbus.*' --set {plant} --out out"
    ));
    assert!(
        run.verdicts().iter().all(|(_, verdict)| verdict != "fail" && verdict != "warn"),
        "{}",
        run.stdout
    );
}

const LEASE: &str = r#"
format = 1
name = "leased"
source = "A made-up manual"
unit = 1
values.mode = { 3 = "off", 7 = "local", 9 = "external" }
lease = { setpoints = [{ write = 100, shows = 4 }], neutral = 100, valid-time = 110, valid-time-unit = "1s" }

[[block]]
section = "all"
type = "u16"
points = [
  { address = 0, name = "NOMINAL", unit = "W", quantity = "none" },
  { address = 2, name = "POWER", unit = "W" },
  { address = 4, name = "LIMIT_NOW", unit = "%", range = [0, 100] },
  { address = 100, name = "LIMIT", unit = "%", range = [0, 100], tier = "write", when = { point = 120, is = [9] } },
  { address = 110, name = "VALID_TIME", unit = "s", range = [5, 3600], tier = "write" },
  { address = 120, name = "MODE", values = "mode", tier = "actuate" },
]

[[control]]
quantity = "power-limit"
setpoints = [{ write = 100 }]
measured = [2]
nominal = [{ point = 0 }]
"#;

#[rstest]
fn a_lease_in_seconds_passes_beside_a_control(
    #[values("", ", when = { point = 120, is = [9] }")] when: &str,
) {
    let files = with_profile(LEASE.replace(", when = { point = 120, is = [9] }", when));
    let run = files.then("run --profile own.toml --seed 1 --skip 'modbus.*' --out out").exits(0);
    for check in ["valid-time-expiry", "sequences", "limit-acts", "limit-lets-go"] {
        assert_eq!(run.check(&format!("leased.{check}"))["verdict"], "pass", "{}", run.stdout);
    }
}

#[rstest]
#[case("bluelog-rpc", "quantity = 'power-limit'\nsetpoints = [{ write = 5000 }]\nmeasured = [0]")]
#[case(
    "bluelog-hybrid",
    "quantity = 'battery'\nsetpoints = [{ write = 10202 }]\nnominal = [{ point = 4000 }]"
)]
#[case(
    "bluelog-power-control",
    "quantity = 'power-limit'\nsetpoints = [{ write = 5000 }]\nmeasured = [90]"
)]
fn an_extension_that_restates_a_control_keeps_its_checks(
    #[case] base: &str,
    #[case] control: &str,
) {
    let files = with_profile(format!(
        "format = 1\nname = 'mine'\nextends = '{base}'\n[[control]]\n{control}"
    ));
    let ids = |profile: &str| {
        let checks = files.then(&format!("list checks --profile {profile} --json")).exits(0).json();
        std::collections::BTreeSet::from_iter(
            checks.as_array().unwrap().iter().map(|check| check["id"].to_string()),
        )
    };
    assert_eq!(ids("own.toml"), ids(base));
}

#[test]
fn profile_check_explains_and_warns() {
    let checked = with_profile(example("write-only")).then("profile check own.toml").exits(0);
    checked
        .says("LIMIT (40016) limits the power.")
        .says("Afterwards FALLBACK (41197) takes its place, if")
        .says("Warning: LIMIT (40016) cannot be read.");
}

/// Each whole profile in the manual loads.
#[test]
fn the_profiles_of_the_manual_load() {
    let pages = [include_str!("../../docs/profiles.md"), include_str!("../../docs/controls.md")];
    let blocks = pages
        .into_iter()
        .flat_map(|page| page.split("```toml\n").skip(1))
        .map(|block| block.split("```").next().unwrap());
    let whole = Vec::from_iter(blocks.filter(|block| block.starts_with("format = 1")));
    assert!(whole.len() >= 3);
    for profile in whole {
        with_profile(profile).then("profile check own.toml").exits(0);
    }
}

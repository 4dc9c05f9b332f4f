//! `--tests`, and counterexamples as such tests.

use rstest::rstest;

use crate::harness::{Ended, folder, regcheck};

const EXAMPLE: &str = include_str!("../../docs/examples/tests.toml");
const RUN: &str = "run --profile bluelog-rpc --tests tests.toml --only 'own.*' --out out";

fn with_steps(steps: &str) -> Ended {
    folder().with_file(
        "tests.toml",
        format!("[[test]]\nid = 't'\nrequirement = 'It holds.'\nsteps = [\n{steps}\n]\n"),
    )
}

#[test]
fn an_own_test_is_reported_replayed_waived_and_compared() {
    let files = folder().with_file("tests.toml", EXAMPLE);
    let good = files.then(&RUN.replace("out out", "out good")).exits(0);
    let bad = good.then(&format!("{RUN} --fault never-expires")).exits(1);
    assert_eq!(bad.accused(), ["own.curtail-and-lapse"]);
    assert_eq!(bad.addresses("own.curtail-and-lapse"), [4]);
    let replay = "replay out/counterexamples/own.curtail-and-lapse.json";
    bad.then(&format!("{replay} --fault never-expires")).exits(1);
    bad.then(replay).exits(0);
    bad.then("diff good out").exits(1).says("own.curtail-and-lapse");
    let waivers = bad.then("waivers out --reason known").exits(0).stdout;
    bad.with_file("waivers.toml", waivers)
        .then(&format!("{RUN} --fault never-expires --waivers waivers.toml"))
        .exits(0);
}

#[rstest]
#[case::outlasts_our_timer(
    "{ write = 5000, value = 40 }, { expect = 4, is = 40, for = '5m' }",
    "pass"
)]
#[case::waits_for_the_time_found(
    "{ write = 5000, value = 40 }, { wait = '11m' }, { expect = 4, min = 80 }",
    "skip"
)]
#[case::asks_for_a_long_time(
    "{ write = 5006, value = 9 }, { write = 5000, value = 40 }, { expect = 4, is = 40, for = '5m' }",
    "skip"
)]
#[case::a_harmless_value_may_last(
    "{ write = 5006, value = 9 }, { write = 5000, value = 99 }, { expect = 4, is = 99, for = '8m' }",
    "pass"
)]
#[case::does_not_stay(
    "{ write = 5006, value = 1 }, { write = 5000, value = 40 }, { expect = 4, is = 40, for = '90s' }",
    "fail"
)]
#[case::is_not_refused("{ write = 5006, value = 2, refused = true }", "fail")]
#[case::is_not_missing("{ expect = 'PPC_P_AC_INV', missing = true }", "fail")]
fn the_guards_own_timer_never_decides_a_test(#[case] steps: &str, #[case] verdict: &str) {
    let run = with_steps(steps).then(RUN);
    assert_eq!(run.check("own.t")["verdict"], verdict, "{}", run.stdout);
}

#[test]
fn a_denied_step_keeps_the_earlier_ones_from_being_sent() {
    let run = with_steps("{ write = 5006, value = 1 }, { write = 5000, value = 5 }")
        .then(&format!("{RUN} --site live"))
        .exits(3);
    assert_eq!(run.report()["write_requests"], 0);
}

#[rstest]
#[case("{ write = 'PPC_RPC_VALIDTIME', value = 1 }", "nearest names")]
#[case("{ write = 4, value = 1 }", "is not writable")]
#[case("{ write = 5000 }", "needs a `value`")]
#[case("{ expect = 4 }", "takes one of")]
#[case("{ expect = 4, is = 1, min = 0 }", "takes one of")]
#[case("{ expect = 4, is = '40 %' }", "no unit")]
#[case("{ expect = 4, min = 9, max = 1 }", "more than `max`")]
#[case("{ expect = 4, is = 1, withn = '1s' }", "withn")]
#[case("{ wait = '5s', value = 1 }", "`value` has no place")]
#[case("{ wait = '5' }", "5")]
#[case("{ wait = '7h' }", "six hours")]
fn a_mistake_is_shown_at_its_line(#[case] step: &str, #[case] words: &str) {
    let run = with_steps(&format!("{{ expect = 0, min = 0 }},\n{step}"))
        .then(&format!("{RUN} --trace"))
        .exits(2)
        .says(words)
        .says("line 6");
    assert!(!run.stderr.contains("FC03"));
}

#[test]
fn a_fleet_takes_tests_and_a_device_names_its_own_points() {
    let steps = "{ write = '704.PFWInj.PF', value = 0.95 }, { expect = 'PFWInj.PF', is = 0.95 }, { expect = 'ACType', is = 'three_phase' }, { expect = 40020, is-not = 'Other' }";
    let files = with_steps(steps).with_file(
        "site/fleet.toml",
        "[[endpoint]]\nprofile = 'sunspec'\ntarget = 'sim'\nonly = ['own.*']",
    );
    let report = files
        .then("fleet site/fleet.toml --tests tests.toml --out out")
        .exits(0)
        .file("out/sim/report.json");
    assert_eq!(report["summary"]["pass"], 1);
}

#[test]
fn a_counterexample_is_an_own_test_too() {
    assert_own_tests_repeat_faults("bluelog-rpc", Some(&["never-expires", "watchdog-revival"]), 2);
}

/// Each test that a report gives fails on its fault and passes without it. At least `least` faults have one.
pub fn assert_own_tests_repeat_faults(profile: &str, only: Option<&[&str]>, least: usize) {
    let (mut given, mut wrong) = (0, Vec::new());
    for fault in
        regcheck(&format!("list faults --profile {profile} --json")).json().as_array().unwrap()
    {
        let (name, check) =
            (fault["name"].as_str().unwrap(), fault["caught_by"][0].as_str().unwrap());
        if only.is_some_and(|names| !names.contains(&name))
            || ["modbus.", "fuzz.", "soak.", "diff."].iter().any(|it| check.starts_with(it))
        {
            continue;
        }
        let run = regcheck(&format!(
            "run --profile {profile} --fault {name} --only {check} --seed 1 --out out"
        ));
        let Some(file) = run.check(check)["test"].as_str().map(str::to_owned) else { continue };
        // These faults are those of a logger that is set up for the absolute setpoint.
        let is_absolute = profile == "bluelog-rpc" && name.starts_with("absolute-setpoint");
        let settings = if is_absolute { " --set sim.setpoint=absolute" } else { "" };
        let again = format!(
            "run --profile {profile}{settings} --tests out/{file} --only 'own.*' --seed 1 --out again"
        );
        let codes = [run.then(&format!("{again} --fault {name}")).code, run.then(&again).code];
        given += 1;
        wrong.extend(
            (codes != [Some(1), Some(0)])
                .then(|| format!("{name} {codes:?}\n{}", run.text(&format!("out/{file}")))),
        );
    }
    assert!(wrong.is_empty() && given >= least, "{given} were given:\n{}", wrong.join("\n"));
}

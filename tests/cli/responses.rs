//! What the plant does is judged, and a correct plant is not accused.

#![expect(clippy::print_stdout, reason = "the figures are for the docs")]

use std::ops::Range;

use rstest::rstest;
use serde_json::Value;

use crate::harness::profiles::but_documented;
use crate::harness::{Ended, folder, regcheck, seeds};

fn run(profile: &str, options: &str) -> Ended {
    regcheck(&command(profile, 1, options))
}

fn command(profile: &str, seed: u64, options: &str) -> String {
    let but_documented = but_documented(profile);
    format!(
        "run --profile {profile} --seed {seed} --cases 3 --out out --skip 'modbus.*' {but_documented} {options}"
    )
}

fn measurement(run: &Ended, name: &str) -> (f64, f64) {
    let all = run.report()["measurements"].as_array().unwrap().clone();
    let own = all
        .iter()
        .find(|own| own["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {all:?}"));
    (own["value"].as_f64().unwrap(), own["uncertainty"].as_f64().unwrap())
}

#[rstest]
#[case(
    "bluelog-power-control",
    "active-setpoint-inert",
    "power-control.active-setpoint-acts",
    "fail"
)]
#[case(
    "bluelog-power-control",
    "reactive-setpoint-inverted",
    "power-control.reactive-setpoint-acts",
    "fail"
)]
#[case("bluelog-power-control", "ramp-limiter-ignored", "power-control.ramp-limiter-acts", "fail")]
#[case("bluelog-power-control", "lfsm-o-reads-zero", "power-control.overfrequency", "fail")]
#[case("bluelog-rpc", "setpoint-latches", "rpc.setpoint-lets-go", "fail")]
#[case("bluelog-hybrid", "pv-absolute-inert", "hybrid.pv-absolute-acts", "fail")]
#[case("bluelog-hybrid", "pv-absolute-falls-short", "hybrid.pv-absolute-followed", "warn")]
#[case("bluelog-hybrid", "echoes-illegal", "hybrid.gcp-relative-out-of-range", "warn")]
#[case("bluelog-hybrid", "pv-relative-range-unchecked", "hybrid.pv-relative-out-of-range", "warn")]
#[case("bluelog-rpc", "zero-means-no-limit", "plant.sequences", "fail")]
#[case("bluelog-hybrid", "zero-means-no-limit", "plant.sequences", "fail")]
#[case("deif-asc", "auto-commands-ignored", "asc.auto-start-stop", "fail")]
#[case("deif-asc", "available-power-ignored", "asc.available-power-used", "fail")]
#[case("sunspec", "limit-inert", "sunspec.power-limit-acts", "fail")]
#[case("sunspec", "enable-ignored", "sunspec.enable-gates-limit", "fail")]
#[ignore = "slow tier"]
fn a_wrong_plant_is_named_once_in_any_weather(
    #[case] profile: &str,
    #[case] fault: &str,
    #[case] check: &str,
    #[case] verdict: &str,
    #[values("", "--set sim.clouds=yes --set sim.ramp=0.66")] weather: &str,
) {
    let run = run(profile, &format!("--fault {fault} {weather}"));
    assert_eq!(run.accused(), [check], "{}", run.stdout);
    assert_eq!(run.check(check)["verdict"], verdict);
}

#[test]
fn an_absolute_setpoint_that_is_only_stored_warns() {
    let run =
        run("bluelog-power-control", "--set sim.absolute=ignored --only '*.absolute-active-*'")
            .exits(0);
    assert_eq!(run.accused(), ["power-control.absolute-active-setpoint-followed"]);
}

#[rstest]
#[case("deif-asc", "--set sim.clouds=yes", "asc.power-limit-mode")]
#[case("deif-asc", "--set sim.ramp=0.33", "asc.power-limit-mode")]
#[case(
    "bluelog-rpc",
    "--set sim.ramp=0.33 --set sim.ramp-shows-in=setpoint",
    "rpc.lower-setpoint-wins"
)]
#[case(
    "bluelog-power-control",
    "--set sim.ramp=0.33 --set sim.ramp-shows-in=setpoint",
    "power-control.lower-setpoint-wins"
)]
#[case("sunspec", "--set sim.sun=66 --set sim.reversion=keeps-registers", "sunspec.REV-1")]
#[case("bluelog-hybrid", "--set sim.clouds=yes", "hybrid.pv-relative-needs-activation")]
fn a_slow_or_clouded_plant_passes(#[case] profile: &str, #[case] plant: &str, #[case] check: &str) {
    let run = run(profile, plant);
    assert_eq!(run.accused(), [""; 0], "{}", run.stdout);
    assert_eq!(run.check(check)["verdict"], "pass", "{}", run.stdout);
}

#[test]
fn an_inverter_is_not_stopped_at_dusk() {
    let run = run("bluelog-scada", "--set sim.plant=dusk --only scada.stop-and-start");
    assert!(
        run.check("scada.stop-and-start")["reason"].as_str().unwrap().contains("not stopped"),
        "{}",
        run.stdout
    );
}

#[test]
fn a_run_that_saw_no_live_value_is_no_plain_ok() {
    let nothing = [0, 0x7FC0].repeat(200);
    let image = serde_json::json!({"unit": 1, "holding": {"0": nothing, "5000": nothing}});
    let run = folder().with_file("nan.json", image.to_string());
    run.then("run --profile bluelog-power-control --target image:nan.json --only 'physics.*' --only '*.word-order' --only '*.points-readable'")
        .exits(3)
        .says("nothing of the plant was seen");
}

#[test]
fn no_weather_or_pace_gets_a_correct_plant_accused() {
    assert_no_weather_is_accused(0..5);
}

pub fn assert_no_weather_is_accused(usual_seeds: Range<u64>) {
    let (mut runs, mut decided, mut accusations) = (0, 0, Vec::new());
    for seed in seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pick = |choices: &[&'static str]| *random.choice(choices).unwrap();
        let (profile, main) = [
            ("bluelog-rpc", "rpc.setpoint-acts"),
            ("bluelog-hybrid", "hybrid.pv-relative-acts"),
            ("bluelog-power-control", "power-control.active-setpoint-acts"),
            ("sunspec", "sunspec.power-limit-acts"),
            ("deif-asc", "sunspec.power-limit-acts"),
        ][(seed / 2 % 5) as usize];
        let plant =
            pick(&["calm", "calm", "calm", "calm", "noisy", "noisy", "noisy", "dusk", "night"]);
        let mut settings = vec![
            ("plant", plant),
            ("sun", pick(&["100", "100", "80", "60", "45"])),
            ("clouds", pick(&["no", "yes"])),
            ("ramp", pick(&["0.33", "0.33", "0.66", "2", "10", "0"])),
            ("delay", pick(&["0s", "1s", "5s", "12s"])),
            ("lag", pick(&["0s", "1s", "4s"])),
        ];
        if profile.starts_with("bluelog") {
            settings.push(("grid-operator", pick(&["100", "100", "60", "30"])));
        }
        if ["bluelog-rpc", "bluelog-power-control"].contains(&profile) {
            settings.extend([
                ("own-use", pick(&["0", "3", "10", "25"])),
                ("limited-at", pick(&["inverters", "meter"])),
                ("ramp-shows-in", pick(&["power", "setpoint"])),
            ]);
        }
        let options: String =
            settings.iter().map(|(key, value)| format!(" --set sim.{key}={value}")).collect();
        let command = command(profile, seed, &options);
        let run = regcheck(&command);
        accusations.extend(
            run.accused()
                .iter()
                .map(|id| format!("{id} {}\n    {command}", run.check(id)["findings"])),
        );
        if ["calm", "noisy"].contains(&plant) {
            let is_decided = run.code == Some(0) && run.check(main)["verdict"] == "pass";
            if !is_decided {
                println!(
                    "no verdict: {:?} {} {command}",
                    run.with("inconclusive"),
                    run.check(main)["reason"]
                );
            }
            (runs, decided) = (runs + 1, decided + u32::from(is_decided));
        }
    }
    println!("{decided} of {runs} daytime runs reach a verdict");
    assert!(accusations.is_empty(), "{}", accusations.join("\n"));
    assert!(decided * 10 >= runs * 9, "{decided} of {runs}");
}

#[test]
fn own_use_under_a_limit_of_0_is_not_accused_without_a_meter_or_a_nominal_power() {
    let site = "--set sim.sensors=missing --set sim.limited-at=meter --set sim.grid-operator=0";
    let options = format!("{site} --set sim.plant=dusk --only '*.active-setpoint-acts'");
    let run = run("bluelog-power-control", &options).says("--set nominal-power");
    assert_eq!(run.check("power-control.active-setpoint-acts")["verdict"], "skip");
}

#[test]
fn the_measurements_are_those_of_the_plant() {
    let plant = "--set sim.ramp=0.5 --set sim.delay=6s --set sim.droop=4 --set sim.threshold=0.3";
    let run = run(
        "bluelog-power-control",
        &format!("{plant} --only '*.active-setpoint-acts' --only '*frequency'"),
    )
    .exits(0);
    for (name, truth) in [
        ("delay", 6.0),
        ("gradient-down", 0.5),
        ("gradient-up", 0.5),
        ("settling-time", 36.0),
        ("steady-error", 0.0),
        ("lfsm-o-droop", 4.0),
        ("lfsm-o-threshold", 50.3),
        ("lfsm-u-threshold", 49.7),
    ] {
        let (value, uncertainty) = measurement(&run, name);
        assert!((value - truth).abs() <= uncertainty, "{name}: {value} ± {uncertainty}");
    }
    let samples =
        std::fs::read_to_string(run.path("out/responses/power-control.active-setpoint-acts.csv"))
            .unwrap();
    assert!(
        samples.starts_with("seconds,setpoint,computed,measured,available")
            && samples.lines().count() > 20
    );
}

#[test]
fn a_new_droop_is_a_changed_characteristic() {
    let options = "run --profile bluelog-power-control --only '*.overfrequency' --out";
    let runs =
        regcheck(&format!("{options} old")).then(&format!("{options} new --set sim.droop=4"));
    let diff = runs.then("diff old/report.json new/report.json --json").json();
    let kinds = Vec::from_iter(
        diff["changes"].as_array().unwrap().iter().map(|change| change["kind"].clone()),
    );
    assert_eq!(kinds, [Value::from("characteristic")], "{diff}");
}

#[rstest]
#[case("0.5", 0)]
#[case("2", 1)]
fn a_grid_code_makes_a_gradient_a_requirement(#[case] ramp: &str, #[case] code: i32) {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/grid-codes/vde-ar-n-4110.toml");
    let only = "--only '*.active-setpoint-acts' --only '*.overfrequency' --only 'grid-code.*'";
    let run =
        run("bluelog-power-control", &format!("--grid-code {file} --set sim.ramp={ramp} {only}"))
            .exits(code);
    assert_eq!(run.with("fail").len(), 2 * code as usize, "{}", run.stdout);
    assert_eq!(run.check("grid-code.lfsm-o-droop")["verdict"], "pass");
}

#[test]
fn each_example_grid_code_loads_and_says_that_it_is_second_hand() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/grid-codes");
    for file in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let checks = regcheck(&format!(
            "run --profile bluelog-power-control --grid-code {} --only 'grid-code.*' --out out",
            file.display()
        ))
        .exits(3)
        .report()["checks"]
            .clone();
        assert!(checks[0]["source"].as_str().unwrap().contains("second hand"), "{checks}");
    }
}

#[rstest]
#[case("[limits]\ndelay = { max = 2 }", "source")]
#[case("source = 'x'", "no [limits]")]
#[case("source = 'x'\n[limits]\ndellay = { max = 2 }", "no such measurement")]
#[case("source = 'x'\n[limits]\ndelay = { min = 3, max = 2 }", "above")]
#[case("source = 'x'\n[limits]\ndelay = 2", "a limit such as")]
fn a_bad_grid_code_is_a_usage_error(#[case] text: &str, #[case] words: &str) {
    folder()
        .with_file("code.toml", text)
        .then("run --profile sunspec --grid-code code.toml")
        .exits(2)
        .says(words);
}

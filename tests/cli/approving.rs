//! An update is approved only on evidence, and a waiver or a baseline hides nothing worse.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::report::{Diff, Report};
use regcheck::internals::run::{
    Catch, Interrupt, Options, Plan, Status, block_on, execute, plans, score,
};
use rstest::rstest;
use serde_json::{Value, json};

use crate::harness::{Ended, Simulator, folder, mock, regcheck, seeds};

const TIMERS: &str = "run --profile bluelog-rpc --seed 1 --only 'rpc.*expiry' --only 'rpc.*timer' --only rpc.sequences";
const TWO_POINTS: &str = "format = 1\nname = 'own'\nsource = 'Ours 1.0'\nunit = 1\n[[block]]\nsection = '1'\ntype = 'u16'\npoints = [{ address = 0, name = 'A', range = [0, 100] }, { address = 1, name = 'B' }]";

fn kinds(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item["kind"].as_str().unwrap()).collect()
}

#[test]
fn a_slow_timer_is_measured_and_the_checks_that_build_on_it_are_judged() {
    let run = regcheck(&format!("{TIMERS} --fault timer-runs-slow --out out")).exits(1);
    assert_eq!(
        (run.accused(), run.with("inconclusive")),
        (vec!["rpc.valid-time-expiry".into()], vec![])
    );
    let finding = &run.check("rpc.valid-time-expiry")["findings"][0];
    let length = run.report()["measurements"][0]["value"].as_f64().unwrap();
    assert!(
        finding["nature"] == "late" && (6.0..8.5).contains(&finding["size"].as_f64().unwrap()),
        "{finding}"
    );
    assert!((63.5..65.0).contains(&length), "{length}");
}

#[rstest]
#[case("timer-runs-slow", 0)]
#[case("never-expires", 1)]
#[case("expires-early", 1)]
fn a_waiver_and_a_baseline_hold_only_for_what_was_seen(#[case] fault: &str, #[case] code: i32) {
    let first = regcheck(&format!("{TIMERS} --fault timer-runs-slow --out old"));
    let drafted = first.then("waivers old --reason Known").says("nature = \"late\"").stdout;
    let first = first.with_file("waivers.toml", drafted);
    first.then(&format!("{TIMERS} --fault {fault} --waivers waivers.toml")).exits(code);
    first.then(&format!("{TIMERS} --fault {fault} --baseline old --out new")).exits(code);
    let diff = first.then("diff old new --json").exits(code).json();
    assert_eq!(kinds(&diff["regressions"]).first(), Some(&"worse").filter(|_| code == 1));
}

#[rstest]
#[case("", 0)]
#[case("nature = 'slow'", 2)]
#[case("size = 5", 2)]
#[case("nature = 'never'", 0)]
fn a_waiver_without_a_nature_holds_for_any(#[case] more: &str, #[case] code: i32) {
    let waiver = format!("[[waiver]]\ncheck = 'rpc.valid-time-expiry'\nreason = 'Known'\n{more}");
    let command = "run --profile bluelog-rpc --only rpc.valid-time-expiry --fault never-expires --waivers w.toml";
    folder().with_file("w.toml", waiver).then(command).exits(code);
}

#[test]
fn a_stored_setting_and_the_firmware_are_changes_and_a_setpoint_is_none() {
    let simulator = Simulator::rpc("--time-scale 10");
    let run = |out, firmware| {
        format!(
            "run --profile bluelog-rpc --only rpc.points-readable --delay 0s --target {} --firmware {firmware} --out {out}",
            simulator.address
        )
    };
    let old = regcheck(&run("old", "34.2.6"));
    simulator.set_float(5006, 5.0);
    simulator.set_float(5000, 40.0);
    old.then(&run("new", "35.0.1"));
    let diff = old.then("diff old new --json").exits(0).says("was 10 min, and is 5 min").json();
    assert_eq!(kinds(&diff["changes"]), ["firmware", "setting"]);
    old.then("diff old new --strict").exits(1);
}

/// A night on a device with these two registers. With none, nothing answers.
fn night(files: &Ended, registers: &[u16], options: &str) -> Ended {
    let is_down = registers.is_empty();
    let address = mock(registers.into(), move |_, reply| reply.is_gone = is_down);
    files.then(&format!(
        "run --profile own.toml --only 'own.*' --target {address} --timeout 200ms {options}"
    ))
}

#[test]
fn a_night_without_an_answer_neither_hides_a_loss_nor_revives_a_finding() {
    let files = folder().with_file("own.toml", TWO_POINTS);
    night(&files, &[200, 7], "--out first").exits(1);
    night(&files, &[], "--baseline first --out down").exits(3);
    files.then("diff first down").exits(3).says("The new run is unfinished");
    night(&files, &[200, 7], "--baseline down --out same").exits(0);
    let lost = night(&files, &[200], "--baseline down --out out").exits(1).says("Required:");
    assert_eq!(kinds(&lost.report()["baseline"]["regressions"]), ["lost-point"]);
    files.then("diff down out").exits(1);
}

#[test]
fn a_lost_point_can_be_waived() {
    let files = folder().with_file("own.toml", format!("sentinels = 'Ours 1.0'\n{TWO_POINTS}"));
    night(&files, &[1, 7], "--out first").exits(0);
    night(&files, &[1, 0xFFFF], "--baseline first --out second").exits(1);
    let drafted = files.then("waivers second --reason Known").says("diff.lost-point").stdout;
    let files = files.with_file("waivers.toml", drafted);
    files.then("diff first second --waivers waivers.toml").exits(0).says("WAIVED");
    let waived =
        night(&files, &[1, 0xFFFF], "--baseline first --waivers waivers.toml --out out").exits(0);
    assert_eq!(waived.report()["waivers"][0]["state"], "used");
}

#[test]
fn a_device_that_falls_silent_has_its_last_request_named() {
    let address = mock(vec![0; 100], |number, reply| reply.is_gone = number >= 3);
    let run = regcheck(&format!(
        "run --profile modbus --target {address} --timeout 200ms --set recovery=1s"
    ));
    run.exits(3).says("the last request that it answered was");
}

#[test]
fn a_map_that_also_appears_at_a_second_base_is_a_gain() {
    let files =
        regcheck("read --profile sunspec --target sim --set edition=legacy --save at-40000.json");
    let mut image = files.file("at-40000.json");
    let moved = |(address, words): (&String, &Value)| {
        ((address.parse::<u16>().unwrap() + 10_000).to_string(), words.clone())
    };
    let first = image["holding"].as_object().unwrap().clone();
    let second = serde_json::Map::from_iter(first.iter().map(moved));
    image["holding"] = json!(second);
    let files = files.with_file("old.json", image.to_string());
    image["holding"] = first.into_iter().chain(second).collect();
    let files = files.with_file("new.json", image.to_string());
    for name in ["old", "new", "at-40000"] {
        files.then(&format!("run --profile sunspec --target image:{name}.json --out {name}"));
    }
    assert_eq!(kinds(&files.then("diff old new --json").exits(0).json()["gains"]), ["new-base"]);
    assert_eq!(
        kinds(&files.then("diff old at-40000 --json").exits(1).json()["regressions"]),
        ["layout"]
    );
}

fn report_of(plan: &Plan) -> Report {
    let run = block_on(
        &Target::Sim,
        execute(plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}),
    );
    Report::new(plan, &run.unwrap(), Path::new(""))
}

fn plan_of(profile: &str, options: &Options) -> Plan {
    plans(vec![devices::load(profile).unwrap()], options).unwrap().remove(0)
}

/// No generated fault that a run catches gives an OK with nothing listed.
pub fn assert_caught_faults_are_listed(profile: &str, usual_seeds: Range<u64>, count: usize) {
    for seed in seeds(usual_seeds) {
        let options = Options { seed, ..Options::default() };
        let correct = plan_of(profile, &options);
        let old = report_of(&correct);
        let trials = score(&correct.site.profile, &options, count).unwrap().unwrap().trials;
        let caught =
            Vec::from_iter(trials.into_iter().filter(|trial| trial.catch != Catch::Survived));
        assert!(!caught.is_empty());
        for trial in caught {
            let about = trial.mutant.about.clone();
            let mut faulty = correct.clone();
            faulty.mutant = Some(Arc::new(trial.mutant));
            let diff = Diff::between(&old, &report_of(&faulty));
            let is_listed = diff.changes.iter().any(|item| item.check.is_some());
            assert!(diff.status(false) != Status::Fine || is_listed, "seed {seed}: {about}");
        }
    }
}

/// Two runs of one correct simulator, under other seeds and other weather, give no regression.
pub fn assert_no_weather_is_a_regression(profile: &str, usual_seeds: Range<u64>) {
    let mut failures = Vec::new();
    for seed in seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let known = regcheck(&format!("list profiles --profile {profile} --json")).stdout;
        let mut day = || {
            #[rustfmt::skip]
            let weather: [(&str, &[&str]); 3] = [
                ("sim.clouds", &["no", "yes"]), ("sim.sun", &["100", "60", "25", "5"]), ("sim.plant", &["calm", "noisy"]),
            ];
            let settings = weather.into_iter().filter(|(key, _)| known.contains(key));
            let settings = settings
                .map(|(key, values)| (key.into(), random.choice(values).unwrap().to_string()));
            Options {
                settings: settings.collect(),
                seed: random.u64(..1 << 32),
                ..Options::default()
            }
        };
        let days = [day(), day()];
        let [old, new] = days.each_ref().map(|options| report_of(&plan_of(profile, options)));
        let regressions =
            [Diff::between(&old, &new), Diff::between(&new, &old)].map(|diff| diff.regressions);
        let about = days.map(|options| options.as_arguments().join(" "));
        failures
            .extend(regressions.iter().flatten().map(|item| format!("{about:?}: {}", item.line())));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_caught_fault_is_listed_and_the_weather_is_no_regression() {
    assert_caught_faults_are_listed("bluelog-rpc", 0..1, 12);
    assert_no_weather_is_a_regression("bluelog-rpc", 0..3);
}

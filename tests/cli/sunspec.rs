//! Any SunSpec device.

use std::ops::Range;

use rstest::rstest;

use crate::harness::{Simulator, folder, regcheck, seeds};

#[test]
fn a_device_of_random_models_passes_and_one_random_corruption_is_found() {
    assert_random_devices_are_judged(0..10);
}

pub fn assert_random_devices_are_judged(usual_seeds: Range<u64>) {
    for seed in seeds(usual_seeds) {
        let run = format!("run --profile sunspec --set sim.models=random --seed {seed} --strict");
        regcheck(&run).exits(0);
        regcheck(&format!("{run} --fault random-corruption --only sunspec.MOD-1")).exits(1);
    }
}

#[test]
fn all_24_procedures_have_a_check() {
    let listed = regcheck("list checks --profile sunspec").stdout;
    for (group, count) in [
        ("DEV", 2),
        ("MOD", 3),
        ("CRV", 3),
        ("REV", 3),
        ("RTU", 5),
        ("TCP", 3),
        ("MB", 2),
        ("EXC", 3),
    ] {
        assert!(
            (1..=count).all(|number| listed.contains(&format!("sunspec.{group}-{number} "))),
            "{group}"
        );
    }
}

#[test]
fn a_map_elsewhere_fails_discovery_and_is_still_judged() {
    let run = regcheck("run --profile sunspec --fault marker-elsewhere --set base=41000 --out out")
        .exits(1);
    assert_eq!(run.accused(), ["sunspec.DEV-1"]);
    assert_eq!(run.check("sunspec.MOD-1")["verdict"], "pass");
}

#[rstest]
#[case("no-end-model", "sunspec.DEV-1")]
#[case("wrong-length", "sunspec.MOD-1")]
#[case("no-block-read", "sunspec.MOD-2")]
#[case("lost-point", "sunspec.MOD-1")]
#[ignore = "slow tier"]
fn a_broken_model_hides_no_other(#[case] fault: &str, #[case] id: &str) {
    let run = regcheck(&format!("run --profile sunspec --fault {fault} --out out")).exits(1);
    assert_eq!(run.accused(), [id]);
    assert!(run.addresses(id).len() <= 4);
    assert!(run.check("sunspec.MOD-1")["note"].as_str().unwrap().contains("in 21 models"));
}

#[test]
fn no_refusal_test_passes_on_a_device_that_drops_writes() {
    let run = regcheck("run --profile sunspec --fault dropped-write --out out").exits(1);
    assert_eq!(run.accused(), ["sunspec.MOD-3"]);
    assert_eq!(run.check("sunspec.MOD-3")["findings"].as_array().unwrap().len(), 1);
    let run = run.says("a switch or a password");
    assert!(
        run.with("pass")
            .iter()
            .all(|id| !["sunspec.EXC-1", "sunspec.EXC-2", "sunspec.CRV-1"].contains(&id.as_str()))
    );
}

#[test]
fn a_device_without_fc16_fails_once_and_is_tested_by_fc06() {
    let run = regcheck("run --profile sunspec --fault no-fc16 --seed 1 --out out").exits(1);
    assert_eq!(run.accused(), ["sunspec.MB-1"]);
    for id in ["sunspec.EXC-2", "sunspec.CRV-1", "sunspec.power-limit-acts"] {
        assert_eq!(run.check(id)["verdict"], "pass", "{id}");
    }
}

#[test]
fn a_model_that_cannot_be_read_does_not_pass_the_read_of_whole_models() {
    let run = "run --profile sunspec --fault model-asleep --out out --only '*.MOD-2'";
    regcheck(run).exits(1).says("all of model 103");
    let both = regcheck(&format!("{run} --only '*.MOD-1'")).exits(1);
    assert_eq!((both.with("fail"), both.with("pass").len()), (vec!["sunspec.MOD-1".into()], 0));
}

#[test]
fn an_enum_that_cannot_be_written_hides_no_other() {
    let run = regcheck("run --profile sunspec --fault unlisted-setting --only '*.EXC-1' --out out");
    assert_eq!(run.exits(0).with("pass"), ["sunspec.EXC-1"]);
}

#[test]
fn a_vendors_own_model_is_decoded_from_its_json() {
    let point = |name, kind| format!(r#"{{"name": "{name}", "type": "{kind}", "size": 1}}"#);
    let points =
        [point("ID", "uint16"), point("L", "uint16"), point("FanSpeed", "uint16")].join(",");
    let model = format!(
        r#"{{"id": 64999, "group": {{"name": "fan", "type": "group", "points": [{points}]}}}}"#
    );
    let files = folder()
        .with_file("models/model_64999.json", &model)
        .with_file("bad/model.json", model.replace("uint16", "word"));
    files.then("read --profile sunspec --models models").exits(0).says("64999.FanSpeed");
    files.then("read --profile sunspec --models bad").exits(2).says("`word` is no SunSpec type");
}

#[rstest]
#[case("--profile sunspec --unit 126", "--profile sunspec", "--unit 126")]
#[case("--profile sunspec --set sim.base=50000", "--profile sunspec", "--unit 1")]
#[case("--profile deif-asc", "--profile deif-asc", "--unit 1")]
fn detect_names_the_profile_and_the_unit(
    #[case] served: &str,
    #[case] profile: &str,
    #[case] unit: &str,
) {
    let sim = Simulator::start(served);
    regcheck(&format!("detect --target {} --timeout 1s", sim.address))
        .exits(0)
        .says(&format!("{profile} --target tcp://{} {unit}", sim.address));
}

#[rstest]
#[case("limit-refuses-all", &["sunspec.MOD-3"], &[])]
#[case("scale-factor-writable", &["sunspec.EXC-2"], &[])]
#[case("time-alone-ignored", &["sunspec.REV-2", "sunspec.REV-3"], &[])]
#[case("never-reverts", &["sunspec.REV-1"], &["sunspec.REV-2", "sunspec.REV-3"])]
#[case("header-reads-apart", &["sunspec.MOD-2"], &[])]
#[case("two-long-models", &["sunspec.MOD-1"], &[])]
#[case("scale-factor-moves", &["sunspec.steady-scale-factors"], &[])]
fn a_fault_fails_its_own_procedures_and_no_other(
    #[case] fault: &str,
    #[case] failing: &[&str],
    #[case] open: &[&str],
) {
    let run =
        regcheck(&format!("run --profile sunspec --fault {fault} --cases 0 --seed 1 --out out"))
            .exits(1);
    assert_eq!(run.with("fail"), failing);
    assert_eq!(run.with("inconclusive"), open);
}

#[rstest]
#[case("no-fc06", "1.2", "sunspec.MB-1", "fail")]
#[case("no-fc06", "1.1", "sunspec.MB-1", "pass")]
#[case("scale-factor-moves", "1.1", "sunspec.steady-scale-factors", "fail")]
#[case("scale-factor-moves", "legacy", "sunspec.steady-scale-factors", "warn")]
fn the_edition_decides(
    #[case] fault: &str,
    #[case] edition: &str,
    #[case] id: &str,
    #[case] verdict: &str,
) {
    let run = regcheck(&format!(
        "run --profile sunspec --fault {fault} --set edition={edition} --only {id} --out out"
    ));
    assert_eq!(run.check(id)["verdict"], verdict);
}

#[test]
fn the_ieee_1547_profile_needs_its_models() {
    let run = "run --profile sunspec --set standard=ieee-1547 --only sunspec.MOD-4";
    regcheck(run).exits(0);
    let without = Simulator::start("--profile sunspec");
    regcheck(&format!("{run} --target {}", without.address))
        .exits(1)
        .says("model 703 in the chain");
}

#[test]
fn a_chain_of_252_models_is_followed_to_its_end() {
    let run = regcheck(
        "run --profile sunspec --set sim.models=many --only '*DEV-1' --only '*MOD-1' --out out",
    )
    .exits(0);
    assert!(run.check("sunspec.MOD-1")["note"].as_str().unwrap().contains("in 252 models"));
}

#[test]
fn a_point_with_a_count_and_a_pad_with_a_size_take_their_room() {
    let model = r#"{"id": 64999, "group": {"name": "fan", "type": "group", "points": [
        {"name": "ID", "type": "uint16"}, {"name": "L", "type": "uint16"},
        {"name": "Speed", "type": "uint16", "size": 1, "count": 4}, {"name": "Pad", "type": "pad", "size": 2}]}}"#;
    // Without the definition, the simulator gives this model six registers.
    let sim = Simulator::start("--profile sunspec");
    let files = folder().with_file("models/model_64999.json", model);
    files
        .then(&format!(
            "run --profile sunspec --models models --only '*MOD-1' --target {}",
            sim.address
        ))
        .exits(0);
    files.then("read --profile sunspec --models models").says("64999.Speed[4]");
}

#[test]
fn on_a_line_no_check_that_runs_cites_the_guide_to_tcp() {
    let run =
        regcheck("run --profile sunspec --set sim.line=rtu --allow malformed --out out").exits(0);
    assert!(
        run.with("pass").iter().all(|id| !run.check(id)["source"].to_string().contains("TCP/IP"))
    );
}

//! Any SunSpec device.

use rstest::rstest;

use crate::harness::{Simulator, folder, regcheck};

#[rstest]
fn a_device_of_random_models_passes_and_one_random_corruption_is_found(
    #[values(0, 1, 2, 3)] batch: u64,
) {
    for seed in batch * 50..(batch + 1) * 50 {
        let run = format!(
            "run --profile sunspec --set sim.models=random --seed {seed} --cases 1 --strict"
        );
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
fn a_broken_model_hides_no_other(#[case] fault: &str, #[case] id: &str) {
    let run = regcheck(&format!("run --profile sunspec --fault {fault} --out out")).exits(1);
    assert_eq!(run.accused(), [id]);
    assert!(run.addresses(id).len() <= 4);
    assert!(run.check("sunspec.MOD-1")["note"].as_str().unwrap().contains("in 21 models"));
}

#[test]
fn no_refusal_test_passes_on_a_device_that_drops_writes() {
    let run = regcheck("run --profile sunspec --fault dropped-write --out out").exits(1);
    assert!(
        run.with("pass")
            .iter()
            .all(|id| !["sunspec.EXC-1", "sunspec.EXC-2", "sunspec.CRV-1"].contains(&id.as_str()))
    );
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

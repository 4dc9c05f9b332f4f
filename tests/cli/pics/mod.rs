//! A SunSpec device against its maker's PICS.

pub mod random;
mod workbook;

use std::collections::BTreeSet;

use rstest::rstest;
use workbook::{Pics, Row};

use crate::harness::{Ended, Simulator, folder, regcheck};

const SMALL: &[&str] = &["1", "701", "702", "704"];

/// Runs the procedures that a PICS bears on, against the simulator of another one.
fn compare(device: &Pics, claim: &Pics, options: &str) -> Ended {
    let files =
        folder().with_file("device.xlsx", device.bytes()).with_file("claim.xlsx", claim.bytes());
    let served = Simulator::start(&format!(
        "--pics '{}' --time-scale 50",
        files.path("device.xlsx").display()
    ));
    files.then(&format!(
        "run --profile sunspec --pics claim.xlsx --target {} --time-scale 50 --out out {options} \
         --only '*.DEV-*' --only '*.MOD-[123]' --only '*.EXC-[12]'",
        served.address
    ))
}

const ON_A_BENCH: &str = "--site bench --allow write,actuate";

/// The points that the findings name, with their addresses.
fn named(run: &Ended) -> BTreeSet<(String, u64)> {
    let checks = run.accused().into_iter().map(|id| run.check(&id));
    let findings = checks.flat_map(|check| check["findings"].as_array().unwrap().clone());
    let places = findings.flat_map(|it| it["affects"].as_array().cloned().unwrap_or(vec![it]));
    places
        .map(|it| (it["point"].as_str().unwrap_or("").into(), it["address"].as_u64().unwrap_or(0)))
        .collect()
}

/// A device may lack a point, or lock it. The check then passes or skips, and all is put back.
#[rstest]
#[case::a_mode_with_no_enable("704", "VarSetEna", false, "reversion-sequences")]
#[case::two_setpoints_with_no_mode("704", "VarSetMod", false, "reactive-power-acts")]
#[case::a_locked_enable("704", "WMaxLimPctEna", true, "reversion-sequences")]
#[case::a_gap_in_the_curve("706", "Crv.1.Pt.2.W", false, "volt-watt-acts")]
#[case::a_locked_point_of_the_spare_curve("712", "Crv.2.DeptRef", true, "watt-var-acts")]
#[case::active_power_in_another_model("701", "W", false, "power-factor-acts")]
fn a_device_with_less_is_not_accused(
    #[case] sheet: &str,
    #[case] point: &str,
    #[case] is_locked: bool,
    #[case] check: &str,
) {
    let claim = Pics::of_models(&["1", "103", "701", "702", "704", "706", "712"]);
    let claim = claim.with(sheet, point, |row| match is_locked {
        true => row.access = "R".into(),
        false => row.implement(false),
    });
    folder()
        .with_file("claim.xlsx", claim.bytes())
        .then(&format!(
            "run --profile sunspec --pics claim.xlsx --only '*.DEV-1' --only '*.{check}' --seed 1 --out out"
        ))
        .exits(0);
}

#[test]
fn a_refused_part_of_a_claimed_range_is_named_by_its_values_and_its_model() {
    let limit = |min| {
        Pics::of_models(SMALL).with("704", "WMaxLimPct", |row| row.range = Some((min, 100.0)))
    };
    let run = compare(&limit(30.0), &limit(0.0), ON_A_BENCH)
        .exits(1)
        .says("for 0 Pct, 25 Pct")
        .says("--pics claim.xlsx");
    assert_eq!(run.accused(), ["sunspec.MOD-3"]);
    let procedures = run.report()["procedures"].clone();
    assert_eq!(procedures.as_array().unwrap().len(), 24);
    let by_model = procedures[4]["models"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{} {}", it["model"], it["verdict"]));
    assert_eq!(
        Vec::from_iter(by_model),
        [r#"1 "skip""#, r#"701 "skip""#, r#"704 "fail""#, r#"702 "pass""#]
    );
    let page = run.text("out/report.html");
    assert!(page.contains("fail: 704; pass: 702") && page.contains("100</td><td>0, 25"));
    assert!(!page.contains("Any SunSpec device") && !page.contains("PERSONAL"));
    run.then("replay out/counterexamples/sunspec.MOD-3.json --target sim")
        .exits(2)
        .says("needs --pics");
}

#[test]
fn models_are_compared_in_both_directions() {
    let run =
        compare(&Pics::of_models(&["1", "103", "120"]), &Pics::of_models(&["1", "103", "160"]), "");
    assert_eq!(
        run.exits(1).says("model 160 in the chain").says("model 120").accused(),
        ["sunspec.DEV-1"]
    );
}

#[test]
fn another_size_of_the_product_and_a_placeholder_do_not_fail() {
    let sized = |watts: f64| {
        let pics =
            Pics::of_models(SMALL).with("702", "WMaxRtg", |row| row.value = watts.to_string());
        pics.with("704", "WSet", |row| row.range = Some((0.0, watts)))
    };
    let claim = sized(12_000.0).with("1", "Md", |row| row.value = "Model".into());
    let run = compare(&sized(8000.0), &claim, ON_A_BENCH).exits(0).says("another size");
    assert_eq!(run.with("warn"), ["sunspec.MOD-1", "sunspec.MOD-3"]);
}

#[test]
fn a_point_that_is_claimed_as_unimplemented_has_to_refuse_a_write() {
    let claim = Pics::of_models(SMALL).with("704", "WRmp", |row| row.implement(false));
    let files = folder().with_file("claim.xlsx", claim.bytes());
    let run = "run --pics claim.xlsx --profile sunspec --only '*.EXC-2' --out out";
    files.then(run).exits(0);
    files
        .then(&format!("{run} --set sim.unset-write=acknowledged"))
        .exits(1)
        .says("claims it as unimplemented");
}

#[test]
fn on_a_live_site_a_claim_widens_nothing() {
    let claim =
        Pics::of_models(SMALL).with("704", "WMaxLimPct", |row| row.range = Some((0.0, 100.0)));
    let claim = claim.with("702", "VNom", |row| row.range = Some((100.0, 300.0)));
    let run =
        compare(&claim, &claim, "--site live --allow write").exits(0).says("were not all tried");
    let points = run.report()["inventory"][0]["points"].as_array().unwrap().clone();
    let took = |name| points.iter().find(|point| point["point"] == name).unwrap()["took"].clone();
    assert!(took("VNom").is_null() && took("WMaxLimPct")[0].as_f64().unwrap() >= 20.0);
}

#[rstest]
#[case("run --profile sunspec --pics bad.xlsx", "sheet 704, row 4: the value `yes`")]
#[case("run --profile sunspec --pics text.xlsx", "not an xlsx")]
#[case("run --profile deif-asc --pics bad.xlsx", "--pics needs --profile sunspec")]
#[case("pics --out bad.xlsx", "is there already")]
#[case("pics --out draft.csv", "end in .xlsx")]
fn a_mistake_ends_with_exit_2(#[case] command: &str, #[case] words: &str) {
    let spoil = |row: &mut Row| row.value = "yes".into();
    let bad = Pics::of_models(SMALL).with("704", "PFWInjEna", spoil);
    folder()
        .with_file("bad.xlsx", bad.bytes())
        .with_file("text.xlsx", "Point,Value")
        .then(command)
        .exits(2)
        .says(words);
}

#[test]
fn a_fleet_finds_the_workbook_beside_its_file() {
    let fleet = "[[endpoint]]\nname = 'a'\nprofile = 'sunspec'\ntarget = 'sim'\npics = 'claim.xlsx'\nonly = ['*.DEV-1']";
    let files = folder()
        .with_file("site/claim.xlsx", Pics::of_models(SMALL).bytes())
        .with_file("site/fleet.toml", fleet);
    let report = files.then("fleet site/fleet.toml --out out").exits(0).file("out/a/report.json");
    assert_eq!(report["inventory"][0]["models"].as_array().unwrap().len(), SMALL.len());
}

#[rstest]
fn the_simulated_values_fit_each_other(#[values("generic", "storage")] models: &str) {
    let read = regcheck(&format!("read --profile sunspec --json --set sim.models={models}")).json();
    let value = |model: u64, name: &str| {
        let mut points = read.as_array().unwrap().iter();
        points.find(|it| it["model"] == model && it["name"] == name).unwrap()["value"]
            .as_f64()
            .unwrap()
    };
    let watts = value(103, "W");
    for (one, other) in [
        (value(103, "DCW") * 0.97, watts),
        (value(103, "DCA") * value(103, "DCV"), value(103, "DCW")),
        (value(160, "module[1].DCW") * value(160, "N"), value(103, "DCW")),
        (value(160, "module[2].DCSt"), value(103, "St")),
        (value(701, "TotWhInjL1") * 3.0, value(701, "TotWhInj")),
        (value(702, "AMaxRtg") * 3.0 * value(702, "VNomRtg"), value(702, "VAMaxRtg")),
        (value(120, "MaxChaRte"), if models == "storage" { value(120, "WRtg") } else { 0.0 }),
        (value(707, "Crv[1].MustTrip.ActPt"), value(707, "NPt")),
    ] {
        assert!((one - other).abs() <= other.abs() * 0.01, "{one} against {other}");
    }
    assert!(watts > 8000.0 && value(705, "Crv[1].Pt[1].V") < value(705, "Crv[1].Pt[2].V"));
}

//! `regcheck history`, and a fleet from night to night.

use serde_json::{Value, json};

use crate::harness::{Ended, folder, regcheck};

/// The reports of one device. In each night, `x` has the finding, `.` has not, and a space is unjudged.
fn nights(pattern: &str) -> Ended {
    let mut files = folder();
    for (day, night) in (10..).zip(pattern.chars()) {
        let (verdict, findings) = match night {
            'x' => ("fail", json!([{ "unit": 1, "address": 4, "point": "P" }])),
            '.' => ("pass", json!([])),
            _ => ("inconclusive", json!([])),
        };
        let report = json!({
            "format": 1, "profile": "own", "target": "sim", "started": format!("2026-06-{day}T02:00:00Z"),
            "firmware": if day < 12 { "1.0" } else { "1.1" },
            "checks": [{ "id": "own.a", "verdict": verdict, "findings": findings }],
            "measurements": [{ "name": "delay", "value": day, "unit": "s" }],
        });
        files = files.with_file(&format!("out/earlier/{day}/report.json"), report.to_string());
    }
    files
}

#[test]
fn a_finding_is_dated_by_the_first_run_that_has_it() {
    let history = nights("..x x").then("history out out/earlier --json --html page.html").exits(0);
    let device = &history.json()["devices"][0];
    let of_finding = |key: &str| device["findings"][0][key].clone();
    let found = ["point", "state", "first_seen", "firmware", "seen", "judged"].map(of_finding);
    assert_eq!(Value::from(found), json!(["P", "standing", "2026-06-12T02:00:00Z", "1.1", 2, 4]));
    assert_eq!(
        (&device["runs"], &device["firmwares"][1]["since"]),
        (&json!(5), &json!("2026-06-12T02:00:00Z"))
    );
    let page = history.text("page.html");
    assert!(
        ["own.a, P", "<polyline", "Firmware 1.1 since 2026-06-12"]
            .iter()
            .all(|it| page.contains(it))
    );
}

#[test]
fn a_damaged_report_is_named_and_passed_over() {
    let files = nights("x.").with_file("out/report.json", "{\"format\": 1, \"prof");
    let history = files.then("history out").exits(0).says("fixed").says("2 runs of 1 device");
    assert!(history.stderr.contains("report.json is not a valid report"), "{}", history.stderr);
    regcheck("history .").exits(2).says("no report.json");
    regcheck("history absent").exits(2).says("cannot read absent");
}

fn fleet_file(fault: &str) -> String {
    let defaults =
        "[defaults]\nprofile = 'modbus'\ntarget = 'sim'\nonly = ['modbus.read-quantity']";
    format!("{defaults}\n[[endpoint]]\nname = 'east'\n[[endpoint]]\nname = 'west'\n{fault}")
}

#[test]
fn a_fleet_leads_with_what_is_new_and_keeps_its_old_links() {
    let files = folder()
        .with_file("old.toml", fleet_file(""))
        .with_file("new.toml", fleet_file("fault = 'oversize-read-fails'"));
    files.then("fleet old.toml --out out").exits(0);
    files.then("fleet new.toml --baseline out --out out").exits(1);
    let page = files.text("out/index.html");
    assert!(page.find("<h2>New since the baseline") == page.find("<h2>"));
    assert!(page.contains(files.file("out/fleet.json")["started"].as_str().unwrap()));
    let earlier = files.path("out/earlier").read_dir().unwrap().next().unwrap().unwrap().path();
    let old_page = std::fs::read_to_string(earlier.join("index.html")).unwrap();
    let link = old_page
        .split("href=\"")
        .find(|rest| rest.starts_with("../../west"))
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    assert!(std::fs::read_to_string(earlier.join(link)).unwrap().contains("No check failed."));
    let earlier = format!("out/earlier/{}", earlier.file_name().unwrap().display());
    files
        .then(&format!("diff {earlier} out --html diff.html"))
        .exits(1)
        .says("1 of 2 endpoints have regressions");
    files.then("diff out out/west").exits(2).says("not one of each");
    let devices = files.then("history out --json").json()["devices"].clone();
    assert_eq!([&devices[1]["name"], &devices[1]["findings"][0]["state"]], ["west", "new"]);
}

#[test]
fn shards_of_different_nights_are_not_merged() {
    let files = folder().with_file("fleet.toml", fleet_file(""));
    for shard in 1..=2 {
        files.then(&format!("fleet fleet.toml --shard {shard}/2 --out shards/{shard}")).exits(0);
    }
    files.then("merge shards").exits(0);
    let mut stale = files.file("shards/2/fleet.json");
    stale["started"] = json!("2020-01-01T02:00:00Z");
    files
        .with_file("shards/2/fleet.json", stale.to_string())
        .then("merge shards")
        .exits(2)
        .says("different nights");
}

//! What a new user sees, and what a reader of the pages is given.

use base64::Engine;
use rstest::rstest;

use crate::harness::{folder, regcheck};

#[test]
fn a_bare_run_fits_one_screen() {
    let run = regcheck("run --seed 1 --out out").exits(0).says("Try next:");
    let lines = Vec::from_iter(run.stderr.lines().chain(run.stdout.lines()));
    assert!(lines.len() <= 24, "{}", lines.join("\n"));
    for profile in regcheck("list profiles --json").json().as_array().unwrap() {
        let name = profile["name"].as_str().unwrap();
        assert!(
            lines.iter().any(|line| line.starts_with("OK") && line.contains(&format!(" {name} ")))
        );
        assert!(run.path(&format!("out/{name}/report.html")).exists());
    }
}

#[rstest]
#[case("--allow malformed", "With --allow ")]
#[case("--only \"soak.*\"", "With --soak 10m, regcheck would try")]
fn the_last_lines_say_what_was_not_tested(#[case] options: &str, #[case] advice: &str) {
    let run = regcheck(&format!("run --profile bluelog-rpc --seed 1 --out out {options}"));
    let line = run.stdout.trim_end().lines().nth_back(1).unwrap();
    let counts =
        format!("Not tested: {} of {} checks.", run.with("skip").len(), run.verdicts().len());
    assert!(line.starts_with(&counts) && line.contains(advice), "{line}");
    // The advice keeps the tiers that were given.
    assert_eq!(line.contains("write,malformed"), options.contains("malformed"));
}

#[test]
fn an_earlier_report_is_moved_aside() {
    let command = "run --profile modbus --only modbus.unit-id --seed 1 --out out";
    let failed = regcheck(&format!("{command} --fault wrong-unit-id")).exits(1);
    let first = failed.report();
    let passed =
        failed.then(command).exits(0).says("The earlier report is now in").then(command).exits(0);
    assert!(!passed.path("out/counterexamples").exists());
    let mut earlier = Vec::from_iter(
        passed.path("out/earlier").read_dir().unwrap().map(|entry| entry.unwrap().path()),
    );
    earlier.sort();
    assert_eq!(earlier.len(), 2);
    assert_eq!(passed.file(&earlier[0].join("report.json").to_string_lossy()), first);
    assert!(earlier[0].join("counterexamples/modbus.unit-id.json").exists());
}

#[test]
fn the_page_stands_alone_as_evidence() {
    let given =
        "--site-name \"Field <2>\" --tester \"Test crew\" --bound WMaxLimPct=20..100 --timeout 3s";
    let run = regcheck(&format!(
        "run --profile sunspec --fault broken-utf-8 --seed 1 --only sunspec.MOD-1 {given} --out out"
    ))
    .exits(1);
    let (page, report) = (run.text("out/report.html"), run.report());
    let plate = ["maker", "model", "serial"]
        .map(|key| report["inventory"][0]["device"][key].as_str().unwrap());
    let facts = [
        "Field &lt;2&gt;",
        "Test crew",
        "--bound WMaxLimPct=20..100",
        "--timeout 3s",
        env!("CARGO_PKG_VERSION"),
    ];
    for fact in plate.iter().chain(&facts).filter(|fact| fact.is_ascii()) {
        assert!(page.contains(fact), "{fact}");
    }
    let order = ["What failed", ">Required<", ">Seen<", "Coverage by section", "How it was tested"];
    assert!(order.map(|text| page.find(text).unwrap()).is_sorted());
    let held = page.split("base64,").nth(1).unwrap().split('"').next().unwrap();
    let held: serde_json::Value =
        serde_json::from_slice(&base64::prelude::BASE64_STANDARD.decode(held).unwrap()).unwrap();
    assert_eq!(held, run.file("out/counterexamples/sunspec.MOD-1.json"));
}

#[rstest]
#[case::header("modbus", "reply-protocol-id", "modbus.protocol-id", &[2, 3])]
#[case::checksum("modbus", "crc-swapped", "modbus.crc", &[5, 6])]
#[case::value("bluelog-rpc", "swapped-words", "rpc.word-order", &[])]
fn the_faulty_bytes_are_marked(
    #[case] profile: &str,
    #[case] fault: &str,
    #[case] check: &str,
    #[case] places: &[usize],
) {
    let run = regcheck(&format!(
        "run --profile {profile} --fault {fault} --only {check} --seed 1 --out out"
    ))
    .exits(1);
    let page = run.text("out/report.html");
    let reply = page
        .split("<code>")
        .find(|code| code.contains("<mark>"))
        .unwrap()
        .split("</code>")
        .next()
        .unwrap();
    let bytes = Vec::from_iter(reply.split_whitespace());
    let marked = Vec::from_iter((0..bytes.len()).filter(|&place| bytes[place].contains("mark")));
    if places.is_empty() {
        let saved = run.file(&format!("out/counterexamples/{check}.json"));
        let request =
            hex::decode(saved["exchanges"][0]["request"].as_str().unwrap().replace(' ', ""))
                .unwrap();
        let before = saved["findings"][0]["address"].as_u64().unwrap() as usize
            - usize::from(u16::from_be_bytes([request[8], request[9]]));
        assert_eq!(marked, Vec::from_iter(9 + before * 2..13 + before * 2));
    } else {
        assert_eq!(marked, places);
    }
}

#[test]
fn a_fleet_has_an_index_that_says_how_many_failed() {
    let endpoint = |name, more| format!("[[endpoint]]\nname = '{name}'\n{more}\n");
    let fleet = "[defaults]\nprofile = 'bluelog-rpc'\ntarget = 'sim'\nonly = ['rpc.word-order']\n"
        .to_owned()
        + &endpoint("north", "fault = 'swapped-words'")
        + &["south", "east", "west"].map(|name| endpoint(name, "")).concat();
    let run = folder().with_file("fleet.toml", fleet).then("fleet fleet.toml --out out").exits(1);
    let heading = "1 of 4 endpoints failed, 3 passed";
    let index = run.text("out/index.html");
    for text in [
        heading,
        "By failing check",
        "<td>rpc.word-order</td><td>1</td>",
        "By firmware",
        "href=\"west/report.html\"",
    ] {
        assert!(index.contains(text), "{text}");
    }
    let merged = run.says(heading).then("merge out --out all").exits(1);
    assert!(merged.text("all/index.html").contains("href=\"../out/north/report.html\""));
}

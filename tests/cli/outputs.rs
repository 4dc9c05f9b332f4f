//! The files beside report.json, and those that earlier releases wrote.

use std::fs;

use rstest::rstest;
use serde_json::json;

use crate::harness::{Simulator, folder, regcheck};

#[test]
fn markup_in_a_model_name_stays_text() {
    let saved = regcheck("read --profile sunspec --save image.json").exits(0);
    let mut image = saved.file("image.json");
    // Md, and Vr with a byte that is not UTF-8.
    for (start, bytes) in [(20, &b"<script>[a](b)\x1b[2J</script>"[..]), (44, b"<b>1\xC2")] {
        for (place, pair) in (start..).zip([bytes, b"\0\0"].concat().chunks_exact(2)) {
            image["holding"]["40000"][place] = json!(u16::from_be_bytes([pair[0], pair[1]]));
        }
    }
    let files = saved.with_file("image.json", image.to_string());
    let run = files
        .then("run --profile sunspec --target image:image.json --out out")
        .exits(1)
        .says("<script>");
    let diff = files.then("diff out out --html diff.html").exits(0).says("<script>");
    assert!(![run.stdout.as_str(), &diff.stdout].concat().contains('\x1b'));
    for file in ["out/report.html", "diff.html", "out/summary.md", "out/junit.xml"] {
        let text = run.text(file);
        assert!(
            text.contains("&lt;b&gt;1") && !text.contains("<script") && !text.contains("<b>1"),
            "{file}"
        );
    }
    assert!(run.text("out/summary.md").contains("\\[a\\](b)"));
}

#[rstest]
#[case("bluelog-rpc", "watchdog-revival", "when it may lapse")]
#[case("bluelog-hybrid", "pv-relative-always-processed", "time for the plant to follow")]
#[case("bluelog-scada", "outputs-never-expire", "when it may lapse")]
#[case("sunspec", "never-reverts", "when it may lapse")]
fn a_timing_or_setpoint_failure_has_a_picture(
    #[case] profile: &str,
    #[case] fault: &str,
    #[case] window: &str,
) {
    let run =
        regcheck(&format!("run --profile {profile} --fault {fault} --cases 0 --out out")).exits(1);
    let page = run.text("out/report.html");
    assert!(page.contains("<svg") && page.contains(window) && !page.contains("http://"));
}

#[test]
fn what_format_1_stored_still_opens() {
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1");
    regcheck(&format!("diff '{stored}/report.json' '{stored}/report.json'")).exits(0);
    regcheck(&format!("run --profile bluelog-rpc --fault watchdog-revival --only 'rpc.watchdog-*' --baseline '{stored}/report.json'")).exits(0).says("KNOWN");
    regcheck(&format!("replay '{stored}/counterexample.json' --fault watchdog-revival")).exits(1);
    regcheck(&format!("run --profile sunspec --target 'image:{stored}/image.json' --waivers '{stored}/waivers.toml'")).exits(0).says("WAIVED");
    let sim = Simulator::rpc("");
    sim.set_float(5000, 87.5);
    let journal =
        folder().with_file("out/journal.json", fs::read(format!("{stored}/journal.json")).unwrap());
    journal.then(&format!("restore out --target {}", sim.address)).exits(0);
    assert_eq!(sim.float(8), 60.0);
}

#[rstest]
#[case("report.json", "diff report.json report.json")]
#[case("image.json", "read --profile sunspec --target image:image.json")]
#[case("waivers.toml", "run --waivers waivers.toml")]
#[case("journal.json", "restore .")]
#[case("counterexample.json", "replay counterexample.json")]
fn a_newer_format_gets_a_clear_message(#[case] file: &str, #[case] command: &str) {
    let stored =
        fs::read_to_string(format!("{}/fixtures/format-1/{file}", env!("CARGO_MANIFEST_DIR")))
            .unwrap();
    let newer = stored.replacen("\"format\": 1", "\"format\": 2, \"new\": 0", 1).replacen(
        "format = 1",
        "format = 2\nnew = 0",
        1,
    );
    folder()
        .with_file(file, newer)
        .then(command)
        .exits(2)
        .says("format 2")
        .says("upgrade regcheck");
}

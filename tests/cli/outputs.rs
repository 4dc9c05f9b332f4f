//! The files beside report.json.

use rstest::rstest;
use serde_json::json;

use crate::harness::regcheck;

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

use rstest::rstest;

use super::*;
use crate::testing::rpc_profile;

const RPC: &str = include_str!("../../conformance/bluelog-rpc/profile.toml");

fn mistake_in(text: &str) -> String {
    Library::default().parse(text, "test").unwrap_err().to_string()
}

fn range(min: f64, max: f64) -> Option<Range> {
    Some(Range { min, max })
}

#[rstest]
#[case(None, range(0.0, 100.0), range(-10_000.0, 125.0))]
#[case(Some("14.0.5"), range(0.0, 100.0), range(0.0, 100.0))]
#[case(Some("15.0.0"), range(0.0, 100.0), range(-10_000.0, 125.0))]
#[case(Some("15.1.8"), range(0.0, 125.0), range(-10_000.0, 125.0))]
#[case(Some("23.2.9"), range(0.0, 125.0), range(-10_000.0, 125.0))]
#[case(Some("23.2.11"), range(-10_000.0, 125.0), range(-10_000.0, 125.0))]
fn the_setpoint_range_follows_the_firmware(
    #[case] firmware: Option<&str>,
    #[case] required: Option<Range>,
    #[case] permitted: Option<Range>,
) {
    let profile = rpc_profile();
    let firmware = firmware.map(|text| text.parse().unwrap());
    let ranges = &profile[profile.point_at(Table::Holding, 5000).unwrap()].ranges;
    assert_eq!((ranges.required(firmware), ranges.permitted(firmware)), (required, permitted));
}

#[rstest]
#[case("34.2.6", Some("34.2.6"))]
#[case("XC 2 V34.2.6-1 (stable)", Some("34.2.6"))]
#[case("V2.10", Some("2.10"))]
#[case("4.1.0.2207", Some("4.1.0.2207"))]
#[case("Model 5", None)]
#[case("192.168.0.1", None)]
#[case("", None)]
fn a_version_is_found_in_a_devices_wording(#[case] text: &str, #[case] version: Option<&str>) {
    assert_eq!(Version::find_in(text, None).map(String::from).as_deref(), version);
}

#[rstest]
#[case("50..100", range(50.0, 100.0))]
#[case("-5.5..", range(-5.5, f64::INFINITY))]
#[case("100..50", None)]
#[case("0...5", None)]
#[case("nan..1", None)]
#[case("50", None)]
fn bounds_parse_or_are_refused(#[case] text: &str, #[case] expected: Option<Range>) {
    assert_eq!(text.parse().ok(), expected);
}

#[rstest]
#[case("format = 1", "format = 2", "upgrade regcheck")]
#[case("address = 2,", "address = 1,", "overlaps PPC_P_AC_INV (0)")]
#[case("range = [1, 255]", "range = [255, 1]", "is empty")]
#[case("range = \"power\"", "range = \"powr\"", "[ranges] has no `powr`")]
#[case("write = 5008", "write = 5009", "no numeric point starts at register 5009")]
#[case("write = 5008", "write = 8", "is read-only")]
#[case("watchdog-revives", "wachdog-revives", "unknown field `wachdog-revives`")]
#[case("offset = 100", "offset = 102", "has no twin at 146")]
#[case("family = \"rpc\"", "family = \"../rpc\"", "only letters, digits and hyphens")]
#[case("last = 99", "last = 100", "the reserved range overlaps")]
fn a_mistake_in_a_profile_is_named(
    #[case] right: &str,
    #[case] wrong: &str,
    #[case] message: &str,
) {
    let error = mistake_in(&RPC.replacen(right, wrong, 1));
    assert!(error.contains(message), "{error}");
}

#[test]
fn a_mistake_is_given_with_its_line() {
    let text = RPC.replacen("points = [6]", "points = [7]", 1);
    let line = text.lines().position(|line| line.contains("points = [7]")).unwrap() + 1;
    assert!(mistake_in(&text).starts_with(&format!("test is not a valid profile: line {line}:")));
}

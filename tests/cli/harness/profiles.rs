//! Templates for the tests that run once for each built-in profile.

use rstest_reuse::template;

#[template]
#[rstest]
pub fn each_profile(
    #[values(
        "modbus",
        "bluelog-rpc",
        "bluelog-hybrid",
        "bluelog-power-control",
        "bluelog-scada",
        "bluelog",
        "sunspec",
        "deif-asc"
    )]
    profile: &str,
) {
}

// Without the whole logger, which repeats its interfaces.
#[template]
#[rstest]
pub fn each_interface(
    #[values(
        "modbus",
        "bluelog-rpc",
        "bluelog-hybrid",
        "bluelog-power-control",
        "bluelog-scada",
        "sunspec",
        "deif-asc"
    )]
    profile: &str,
) {
}

#[test]
fn the_templates_name_every_built_in_profile() {
    let templates = Vec::from_iter(include_str!("profiles.rs").split("#[values(\n").skip(1));
    let [profiles, interfaces] = [0, 1].map(|place| templates[place].split_once(')').unwrap().0);
    for profile in super::regcheck("list profiles --json").json().as_array().unwrap() {
        let name = profile["name"].to_string();
        assert!(profiles.contains(&name), "add {name} to each_profile");
        assert!(
            interfaces.contains(&name) || name == "\"bluelog\"",
            "add {name} to each_interface"
        );
    }
}

/// A correct ASC is warned of what its manual documents.
pub fn but_documented(profile: &str) -> &'static str {
    if profile == "deif-asc" { "--skip asc.documented-deviations" } else { "" }
}

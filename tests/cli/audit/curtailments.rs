//! What an audit says of each curtailment, and of timers, batteries and settings.

use rstest::rstest;
use serde_json::json;

use super::played::{Site, Way};
use super::{assert_accused, column};
use crate::harness::Ended;
use crate::harness::capture::*;

const FOLDER: &str = "out/127.0.0.2_502";

/// A minute of polling, and then a limit of 30 % that is renewed for 12 minutes.
pub fn curtailed(way: Way, settings: &[&str], fault: Option<&str>) -> Site {
    let mut site = Site::new(way, settings, fault, 1);
    site.write(way.timer());
    site.poll_for(60);
    for _ in 0..12 {
        site.write(way.limit(30.0));
        site.poll_for(60);
    }
    site
}

fn audit(site: &Site, options: &str) -> Ended {
    site.talk.audit(&format!("--profile {} --delay 0s {options}", site.way.profile()))
}

#[test]
fn a_plant_that_does_not_move_fails_only_if_no_client_can_be_hidden() {
    let site = curtailed(Way::Rpc, &[], Some("setpoint-inert"));
    for (options, code) in [("", 0), ("--all-clients", 1)] {
        let audit = audit(&site, options).exits(code).says("1 curtailment: 1 not-followed");
        assert_accused(&audit, &["plant.within-limits"]);
        let excess = column(&audit, "excess_wh")[0].as_f64().unwrap();
        assert!((95_000.0..106_000.0).contains(&excess), "about 500 kW for 12 minutes: {excess}");
    }
}

#[test]
fn only_a_grid_code_makes_a_time_a_requirement() {
    let site = curtailed(Way::Rpc, &["sim.ramp=0.33"], None);
    let plain = audit(&site, "--all-clients --strict").exits(0);
    assert_eq!(column(&plain, "verdict"), json!(["followed"]));
    let under = |limit: &str| {
        let file = format!("source = \"Ours\"\n[limits]\n{limit}");
        let command = "audit capture --profile bluelog-rpc --grid-code code.toml --out out";
        plain.then("list profiles").with_file("code.toml", file).then(command)
    };
    assert_accused(&under("settling-time = { max = 60 }").exits(1), &["grid-code.settling-time"]);
    assert_eq!(
        under("settling-time = { max = 300 }").exits(0).verdicts()["grid-code.settling-time"],
        "pass"
    );
    under("settling-time = { min = 1, max = 300 }").exits(3);
}

#[test]
fn a_client_that_never_reads_the_power_is_told_which_register_it_needs() {
    let mut talk = Talk::new(10);
    for _ in 0..10 {
        talk.write(5000, &floats(&[30.0])).wait(60).read(4000, &floats(&[1e6]));
    }
    let audit =
        talk.audit("--profile bluelog-rpc").exits(0).says("would have to read PPC_P_AC_INV (0)");
    assert_eq!(column(&audit, "verdict"), json!(["unknown"]));
}

#[test]
fn the_page_and_the_table_are_evidence() {
    let site = curtailed(Way::Rpc, &[], Some("setpoint-overshoots"));
    let audit =
        audit(&site, "--time-zone Europe/Berlin --site-name 'North field' --all-clients").exits(0);
    let table = audit.text(&format!("{FOLDER}/curtailments.csv"));
    assert!(table.starts_with("start,end,client,point,limit,reached_after,excess_wh,verdict,"));
    assert!(
        table.contains("\n2023-11-14T23:14:20.") && table.contains(",partly,device,"),
        "{table}"
    );
    let digest = <sha2::Sha256 as sha2::Digest>::digest(site.talk.file());
    let page = audit.text(&format!("{FOLDER}/report.html"));
    for text in [
        &hex::encode(digest),
        "North field",
        "--time-zone Europe/Berlin --all-clients",
        ">23:20<",
        "800 kW",
        "available power",
    ] {
        assert!(page.contains(text), "{text}");
    }
    assert!(page.find("<h2>Curtailments") == page.find("<h2>"));
}

#[test]
fn only_the_chosen_period_is_judged() {
    let mut site = curtailed(Way::PowerControl, &[], None);
    site.write(site.way.limit(60.0));
    site.poll_for(300);
    let limits = |options| column(&audit(&site, options).exits(0), "limit");
    assert_eq!(limits(""), json!([30.0, 60.0]));
    assert_eq!(limits("--until '2023-11-14 22:20'"), json!([30.0]));
    assert_eq!(limits("--from '2023-11-14 23:26' --time-zone Europe/Berlin"), json!([60.0]));
    audit(&site, "--from noon").exits(2).says("`noon` is no time");
    audit(&site, "--time-zone Mars").exits(2).says("time zone is not known");
    audit(&site, "--from 2024-01-02 --until 2024-01-01").exits(2).says("before --until");
    audit(&site, "--from 2024-01-01").exits(3).says("outside --from and --until");
}

#[rstest]
#[case(Way::Model123, None, "client.lapsed-curtailment")]
#[case(Way::Model704, None, "client.lapsed-curtailment")]
#[case(Way::Model704, Some("never-reverts"), "audit.limit-ends")]
fn a_reversion_timer_is_judged(#[case] way: Way, #[case] fault: Option<&str>, #[case] check: &str) {
    let mut site = curtailed(way, &[], fault);
    site.poll_for(600);
    assert_accused(&audit(&site, "--all-clients"), &[check]);
}

#[rstest]
#[case(None, "pass")]
#[case(Some("battery-relative-inert"), "fail")]
fn a_battery_is_judged(#[case] fault: Option<&str>, #[case] verdict: &str) {
    let mut site = Site::new(Way::Hybrid, &[], fault, 1);
    site.write([(10_200, floats(&[1.0])), (10_202, floats(&[50.0]))]);
    for _ in 0..40 {
        site.poll_for(10);
        site.read(5300, 24);
        site.read(10_200, 8);
    }
    assert_eq!(audit(&site, "--all-clients").verdicts()["audit.battery-follows"], verdict);
}

#[rstest]
#[case::by_itself(|_: &mut Talk| {}, &["audit.settings-stay"])]
#[case::by_a_write(|talk: &mut Talk| { talk.write(5006, &floats(&[5.0])); }, &[])]
#[case::in_a_gap(|talk: &mut Talk| { talk.unseen(|talk| talk.write(5006, &floats(&[5.0]))); }, &[])]
fn a_setting_that_changes_is_named_only_if_nothing_explains_it(
    #[case] between: fn(&mut Talk),
    #[case] accused: &[&str],
) {
    let mut talk = Talk::new(10);
    let poll = |talk: &mut Talk, minutes| {
        for _ in 0..10 {
            talk.wait(30).read(5006, &floats(&[minutes]));
        }
    };
    poll(&mut talk, 10.0);
    between(&mut talk);
    poll(&mut talk, 5.0);
    assert_accused(&talk.audit("--profile bluelog-rpc --all-clients").exits(0), accused);
}

#[test]
fn values_that_are_written_back_unchanged_blame_no_one() {
    let mut site = Site::new(Way::Model123, &[], None, 1);
    for _ in 0..100 {
        let mut block = site.read(40_307, 21);
        (block[3], block[7]) = (300, 1);
        site.write([(40_307, block)]);
        site.poll_for(10);
    }
    let audit = audit(&site, "--only 'client.*' --strict").exits(0);
    assert_eq!(column(&audit, "verdict"), json!(["followed"]));
}

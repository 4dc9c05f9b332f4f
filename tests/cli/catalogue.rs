//! `regcheck list`.

use serde_json::{Value, json};

use crate::harness::regcheck;

fn listed(what: &str) -> Vec<Value> {
    regcheck(&format!("list {what} --json")).exits(0).json().as_array().unwrap().clone()
}

#[test]
fn points_have_the_published_fields() {
    let points = listed("points --profile bluelog-rpc");
    let setpoint = points.iter().find(|point| point["address"] == 5000).unwrap();
    let expected = json!({"name": "PPC_P_SET_RPC_REL", "table": "holding", "words": 2, "type": "f32", "access": "rw"});
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&setpoint[key], value);
    }
}

#[test]
fn every_check_has_a_fault_and_a_source() {
    let faults = listed("faults");
    // A correct ASC is warned by the first. The second never accuses, and only keeps a run from ending in OK.
    let exempt = ["asc.documented-deviations", "physics.live-values"];
    for check in
        listed("checks").into_iter().filter(|check| exempt.iter().all(|id| check["id"] != *id))
    {
        assert!(
            faults
                .iter()
                .any(|fault| fault["caught_by"].as_array().unwrap().contains(&check["id"])),
            "{check}"
        );
        assert!(check["source"].as_str().unwrap().contains(", "), "{check}");
    }
}

#[test]
fn the_tables_show_names_and_settings() {
    regcheck("list profiles").exits(0).says("--set tolerance=DURATION");
    regcheck("list checks").exits(0).says("rpc.watchdog-after-expiry");
    regcheck("list faults").exits(0).says("watchdog-revival");
    regcheck("list points --profile bluelog-rpc").exits(0).says("1..255 min");
}

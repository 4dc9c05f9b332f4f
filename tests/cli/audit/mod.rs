//! `regcheck audit`.

mod clients;
mod controls;
mod curtailments;
mod files;
mod inputs;
mod oddities;
pub mod of_runs;
mod played;
mod streams;
pub mod truth;

use crate::harness::Ended;

/// Requests, replies and exceptions.
fn totals(audit: &Ended) -> [u64; 3] {
    let summary = audit.file("out/audit.json");
    ["requests", "replies", "exceptions"].map(|key| summary[key].as_u64().unwrap())
}

/// How many of this kind the audit has named as not judged.
fn left_out(audit: &Ended, kind: &str) -> u64 {
    let summary = audit.file("out/audit.json");
    let all = summary["not_judged"].as_array().unwrap().iter();
    all.filter(|own| own["kind"] == kind).map(|own| own["count"].as_u64().unwrap()).sum()
}

/// One field of each curtailment.
fn column(audit: &Ended, field: &str) -> serde_json::Value {
    audit.report()["curtailments"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row[field].clone())
        .collect()
}

#[track_caller]
fn assert_accused(audit: &Ended, ids: &[&str]) {
    assert_eq!(audit.accused(), ids, "{}", audit.stdout);
}

//! `regcheck audit`.

mod clients;
mod controls;
mod files;
pub mod of_runs;
mod streams;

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

#[track_caller]
fn assert_accused(audit: &Ended, ids: &[&str]) {
    assert_eq!(audit.accused(), ids, "{}", audit.stdout);
}

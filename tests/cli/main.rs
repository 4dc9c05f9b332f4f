//! The `regcheck` binary, as its users run it. All traffic stays on loopback.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a panic is how a test helper fails")]
#![cfg_attr(
    not(unix),
    allow(unused_imports, dead_code, reason = "the tests of signals are left out")
)]

mod approving;
mod audit;
mod by_hand;
mod catalogue;
mod controls;
mod correct_devices;
mod deif;
mod example_property;
mod faults;
mod first_run;
mod fleet;
mod fuzzing;
mod generated;
mod harm;
mod harness;
mod history;
mod hostile;
mod images;
mod importing;
mod layout;
mod links;
mod logger;
mod manual;
mod observers;
mod outputs;
mod over_tcp;
mod own_device;
mod own_tests;
mod ownership;
mod peers;
mod pics;
mod quick;
mod released;
mod responses;
mod restoring;
mod safety;
#[cfg(unix)]
mod serial;
mod short_runs;
mod sites;
mod soak;
mod stored;
mod sunspec;
mod sweeps;
mod updates;
mod usage;

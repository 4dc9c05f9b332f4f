//! What users stored with a release still opens. Each fixture was written by that release.

use std::fs;
use std::time::{Duration, SystemTime};

use rstest::rstest;

use crate::harness::{Simulator, folder, regcheck};

const OF_0E81A4B: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/0e81a4b");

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

#[rstest]
#[case("diff 'STORED/report.json' 'STORED/report.json'", "0 regressions")]
#[case("run FAULTY --baseline 'STORED/report.json'", "KNOWN")]
#[case("run FAULTY --waivers 'STORED/waivers.toml'", "WAIVED")]
#[case("read --profile bluelog-rpc --target 'image:STORED/image.json'", "PPC_P_AV_E")]
#[case("run --profile 'STORED/profile.toml'", "RESTORE unit 1, LIMIT")]
#[case("fleet 'STORED/fleet.toml' --baseline 'STORED/fleet'", "2 of 2 endpoints passed")]
#[case("merge 'STORED/fleet' --out out", "2 of 2 endpoints passed")]
#[case(
    "run --profile bluelog-power-control --grid-code 'STORED/grid-code.toml' --set sim.ramp=0.5 --only '*.active-setpoint-acts' --only 'grid-code.*'",
    "grid-code.gradient-down"
)]
fn what_0e81a4b_stored_still_opens(#[case] command: &str, #[case] shown: &str) {
    let faulty = "--profile bluelog-rpc --fault watchdog-revival --only 'rpc.watchdog-*'";
    regcheck(&command.replace("FAULTY", faulty).replace("STORED", OF_0E81A4B)).exits(0).says(shown);
}

#[test]
fn an_audit_of_0e81a4b_is_still_a_baseline() {
    let audit = "audit run/traffic.pcapng --profile bluelog-rpc --only 'rpc.*' --strict";
    let run = regcheck(
        "run --profile bluelog-rpc --fault watchdog-revival --only 'rpc.watchdog-*' --only rpc.setpoint-acts --only modbus.crc --seed 1 --out run",
    );
    run.then(audit).exits(1);
    run.then(&format!("{audit} --baseline '{OF_0E81A4B}/audit'")).exits(0).says("KNOWN");
}

/// Each file is named after the fault that it was found with.
#[test]
fn each_counterexample_of_0e81a4b_fails_on_its_fault_and_passes_without() {
    let files = Vec::from_iter(fs::read_dir(format!("{OF_0E81A4B}/counterexamples")).unwrap());
    assert_eq!(files.len(), 10);
    for file in files.into_iter().map(|entry| entry.unwrap().path()) {
        let replay = format!("replay '{}' --target sim", file.display());
        regcheck(&format!("{replay} --fault {}", file.file_stem().unwrap().display())).exits(1);
        regcheck(&replay).exits(0);
    }
}

/// The run was killed while it held 87.5 % for one minute, in place of a trader's 63 % for 45.
#[rstest]
#[case::at_once(Duration::ZERO, 63.0)]
#[case::once_the_traders_setpoint_has_run_out(Duration::from_hours(1), 100.0)]
fn the_journal_of_a_killed_run_of_0e81a4b_restores(#[case] age: Duration, #[case] limit: f32) {
    let stored = fs::read_to_string(format!("{OF_0E81A4B}/journal.json")).unwrap();
    let started = humantime::format_rfc3339_millis(SystemTime::now() - age).to_string();
    let journal = stored.replace("2026-12-25T07:49:35.388Z", &started);
    let plant = Simulator::rpc("");
    plant.set_float(5006, 1.0);
    plant.set_float(5000, 87.5);
    let restore = format!("restore . --target {}", plant.address);
    folder().with_file("journal.json", journal).then(&restore).exits(0);
    assert_eq!((plant.float(4), plant.float(5006)), (limit, 45.0));
}

//! An audit of a run's own traffic agrees with the run.

use std::collections::BTreeSet;
use std::ops::Range;

use rstest::rstest;

use crate::correct_devices::readings;
use crate::harness::capture::*;

use crate::harness::{Ended, regcheck, seeds};

/// A run tries illegal values and bad frames, so it is no correct client.
const OF_THE_DEVICE: &str = "--skip 'client.*'";

#[rstest]
fn no_correct_device_is_accused_however_the_capture_is_cut_or_thinned(
    #[values("modbus", "bluelog-rpc", "bluelog-hybrid")] profile: &str,
) {
    assert_no_spoilt_capture_accuses(profile, 0..1);
}

pub fn assert_no_spoilt_capture_accuses(profile: &str, usual_seeds: Range<u64>) {
    let readings = readings(profile);
    let mut failures = Vec::new();
    for seed in seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mix =
            Vec::from_iter(readings.iter().map(|choices| random.choice(choices).unwrap().clone()))
                .join(" ");
        let command = format!("run --profile {profile} --seed {seed} {mix} --out run");
        let run = regcheck(&command);
        let whole = std::fs::read(run.path("run/traffic.pcapng")).unwrap();
        let packets = packets_of(&whole);
        let spoilt = [0, 1, 10, 100, 300].map(|lost_of_1000| {
            let mut ends = [(); 2].map(|()| random.usize(..packets.len()));
            ends.sort_unstable();
            let part = if random.bool() { &packets[ends[0]..ends[1]] } else { &packets[..] };
            let hole = random.usize(..packets.len());
            let hole = hole..hole + random.usize(..200) * usize::from(lost_of_1000 > 0);
            let kept = part
                .iter()
                .enumerate()
                .filter(|(place, _)| !hole.contains(place) && random.u16(..1000) >= lost_of_1000);
            let kept = Vec::from_iter(kept.map(|(_, packet)| packet.clone()));
            pcap(ETHERNET, random.choice([65_535, 65_535, 65_535, 96]).unwrap(), &kept)
        });
        for (place, file) in [whole].into_iter().chain(spoilt).enumerate() {
            let audit = audit_of(
                &file,
                &format!("--profile {profile} {OF_THE_DEVICE} --all-clients --strict"),
            );
            if !matches!(audit.code, Some(0 | 3)) {
                let told = audit
                    .stdout
                    .split("\n\n")
                    .filter(|part| part.starts_with("FAIL ") || part.starts_with("WARN "));
                failures.push(format!(
                    "capture {place} of {command}\n{}{}",
                    String::from_iter(told),
                    audit.stderr
                ));
            }
        }
    }
    assert!(failures.is_empty(), "{} fail:\n{}", failures.len(), failures.join("\n\n"));
}

/// These show in what a check's own requests bring about, and no observer sees them.
const NOT_OBSERVED: [&str; 3] = ["wrong-activation", "count-past-length", "hangs-up-on-a-model"];

/// What the embedded simulator has told the run, and the traffic does not show.
fn facts(report: &serde_json::Value) -> String {
    let settings =
        report["settings"].as_object().unwrap().iter().filter(|(key, _)| !key.starts_with("sim."));
    settings.map(|(key, value)| format!("--set {key}={value} ")).collect()
}

/// The checks with one of these verdicts, on any server.
fn with(audit: &Ended, verdicts: &[&str]) -> BTreeSet<String> {
    let mut ids = BTreeSet::new();
    for server in audit.file("out/audit.json")["endpoints"].as_array().unwrap() {
        let report = audit.file(&format!("out/{}/report.json", server["folder"].as_str().unwrap()));
        let checks = report["checks"].as_array().unwrap().iter();
        let wanted =
            checks.filter(|check| verdicts.iter().any(|verdict| check["verdict"] == *verdict));
        ids.extend(wanted.map(|check| check["id"].as_str().unwrap().to_owned()));
    }
    ids
}

#[rstest]
fn an_audit_finds_the_faults_that_the_runs_observers_find(
    #[values("modbus", "bluelog-rpc", "bluelog-hybrid")] profile: &str,
) {
    assert_audits_find_the_faults(profile);
}

pub fn assert_audits_find_the_faults(profile: &str) {
    let audit = format!("audit run/traffic.pcapng --profile {profile} {OF_THE_DEVICE} --out out");
    let observed = with(
        &regcheck(&format!("run --profile {profile} --seed 1 --out run")).then(&audit),
        &["pass"],
    );
    let (mut tried, mut missed) = (0, Vec::new());
    for fault in
        regcheck(&format!("list faults --profile {profile} --json")).json().as_array().unwrap()
    {
        let meant = fault["caught_by"].as_array().unwrap().iter().map(|id| id.as_str().unwrap());
        let meant = Vec::from_iter(meant.filter(|id| {
            observed.contains(*id) && (profile == "modbus" || !id.starts_with("modbus."))
        }));
        if meant.is_empty() || NOT_OBSERVED.iter().any(|name| fault["name"] == *name) {
            continue;
        }
        let only = String::from_iter(meant.iter().map(|id| format!("--only {id} ")));
        let soak =
            if only.contains("soak.") || only.contains("physics.") { "--soak 30s" } else { "" };
        let run = regcheck(&format!(
            "run --profile {profile} --seed 1 --fault {} {only} {soak} --out run",
            fault["name"]
        ));
        let found = run.file("run/report.json");
        let is_broken = |id: &&str| {
            found["checks"]
                .as_array()
                .unwrap()
                .iter()
                .any(|check| check["id"] == *id && check["findings"][0].is_object())
        };
        let accused = with(&run.then(&format!("{audit} {}", facts(&found))), &["fail", "warn"]);
        tried += 1;
        missed.extend(
            meant
                .into_iter()
                .filter(is_broken)
                .filter(|id| !accused.iter().any(|own| own == id))
                .map(|id| format!("{} by {id}, with {accused:?}", fault["name"])),
        );
    }
    assert!(tried >= 5 && missed.is_empty(), "of {tried}:\n{}", missed.join("\n"));
}

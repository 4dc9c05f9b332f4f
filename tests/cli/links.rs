//! Links and devices as people really have them: the link is learned, and no register is blamed for it.

use std::collections::BTreeMap;
use std::ops::Range;

use rstest::rstest;

use crate::harness::{Simulator, folder, regcheck, seeds};

/// Each harmless behaviour, with the observation that names it.
const BEHAVIOURS: [(&str, &str, &str); 12] = [
    ("sim.closes=after-reply", "link.closes", "after each reply"),
    ("sim.closes=when-idle", "link.closes", "when idle"),
    ("sim.least-gap=100ms", "link.least-gap", "125 ms"),
    ("sim.least-gap=50ms --set sim.too-soon=gateway", "link.least-gap", "60 ms"),
    ("sim.largest-read=50", "link.largest-read", "50 registers"),
    ("sim.busy=often", "link.busy", "one request in 5"),
    ("sim.slow-register=40121", "link.slow-registers", "(40121)"),
    ("sim.outage=20s", "link.closes", "no"),
    ("sim.line=rtu --set sim.echo=yes", "link.echo", "echoed"),
    ("sim.line=rtu --set sim.stray-byte=before", "link.stray-before", "00"),
    ("sim.line=rtu --set sim.stray-byte=after", "link.stray-after", "00"),
    ("sim.line=rtu --set sim.unsolicited=yes", "link.unsolicited", "nobody has asked"),
];

#[rstest]
fn each_behaviour_is_observed_and_fails_nothing(
    #[values(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)] place: usize,
) {
    let (setting, name, words) = BEHAVIOURS[place];
    // SunSpec does require that a model reads whole.
    let but = if setting.contains("largest") { "--skip sunspec.MOD-2" } else { "" };
    let run = regcheck(&format!(
        "run --profile sunspec --set {setting} --cases 0 --seed 1 {but} --out out"
    ))
    .exits(0);
    let observed = run.report()["observations"][name].to_string();
    assert!(observed.contains(words), "{observed}");
    assert!(
        run.accused().iter().all(|id| id == "modbus.answers" && setting.contains("slow")),
        "{}",
        run.stdout
    );
}

#[rstest]
#[case("bluelog-rpc", 2, 0..8)]
#[case("bluelog-hybrid", 2, 0..2)]
#[case("bluelog-power-control", 112, 0..1)]
fn no_mix_of_link_behaviours_changes_a_verdict_on_a_register(
    #[case] profile: &str,
    #[case] slow: u16,
    #[case] seeds: Range<u64>,
) {
    assert_links_change_no_verdict(profile, slow, seeds);
}

/// `slow` is the address of the register that a mix may make slow.
pub fn assert_links_change_no_verdict(profile: &str, slow: u16, usual_seeds: Range<u64>) {
    let is_of_the_link = |id: &str| {
        ["modbus.", "soak.", "fuzz.", "diff.", "sunspec.TCP", "sunspec.RTU", "sunspec.MOD-2"]
            .iter()
            .any(|start| id.starts_with(start))
    };
    let listed = regcheck(&format!("list faults --profile {profile} --json")).json();
    let is_of_a_register = |fault: &&serde_json::Value| {
        fault["name"] != "hangs-up-on-a-model"
            && !fault["caught_by"]
                .as_array()
                .unwrap()
                .iter()
                .any(|id| is_of_the_link(id.as_str().unwrap()))
    };
    let faults = Vec::from_iter(
        listed
            .as_array()
            .unwrap()
            .iter()
            .filter(is_of_a_register)
            .map(|fault| fault["name"].as_str().unwrap()),
    );
    let mut differences = Vec::new();
    for seed in seeds(usual_seeds) {
        let mut random = fastrand::Rng::with_seed(seed);
        let fault = random
            .choice(&faults)
            .filter(|_| random.bool())
            .map_or(String::new(), |name| format!("--fault {name}"));
        let line = random.choice(["tcp", "rtu"]).unwrap();
        let slow = format!("slow-register={slow}");
        let choices = [
            &["closes=after-reply", "closes=when-idle"][..],
            &["least-gap=20ms", "least-gap=100ms"],
            &["too-soon=gateway"],
            &["largest-read=50", "largest-read=100"],
            &["busy=sometimes", "busy=often"],
            &[&slow],
            &["outage=20s"],
            &["echo=yes"],
            &["stray-byte=before", "stray-byte=after"],
            &["unsolicited=yes"],
        ];
        let mix = String::from_iter(
            choices
                .iter()
                .filter_map(|own| random.choice(*own).filter(|_| random.u8(..3) == 0))
                .map(|own| format!(" --set sim.{own}")),
        );
        let clean = format!(
            "run --profile {profile} --seed {seed} --set sim.line={line} {fault} --out out"
        );
        let verdicts = |command: &str| {
            let mut verdicts: BTreeMap<_, _> = regcheck(command).verdicts();
            verdicts.retain(|id, _| !is_of_the_link(id));
            verdicts
        };
        let (expected, actual) = (verdicts(&clean), verdicts(&format!("{clean}{mix}")));
        let differing = expected.iter().filter(|(id, verdict)| actual[*id] != **verdict);
        let differing = Vec::from_iter(
            differing.map(|(id, verdict)| format!("{id} {verdict} -> {}", actual[id])),
        );
        differences
            .extend((!differing.is_empty()).then(|| format!("{clean}{mix}\n    {differing:?}")));
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn diff_tells_of_a_link_that_has_changed() {
    let run = "run --profile bluelog-rpc --only '*readable'";
    let old = regcheck(&format!("{run} --out old")).exits(0);
    old.then(&format!("{run} --set sim.least-gap=100ms --out new")).exits(0).says("LINK");
    old.then("diff old new").exits(0).says("link.least-gap was \"not seen\", and is \"125 ms");
}

#[test]
fn a_limit_on_reads_is_found_without_a_map() {
    let run = regcheck("run --profile modbus --set sim.largest-read=50 --out out").exits(0);
    assert_eq!(run.report()["observations"]["link.largest-read"], "50 registers");
}

#[test]
fn a_scan_behind_a_proxy_that_blocks_finds_the_devices_and_says_what_it_left_out() {
    let detect = |options: &str| regcheck(&format!("detect --json {options}"));
    let (clean, blocked) = (
        detect("").exits(0).json(),
        detect("--set sim.outage=20s").exits(3).says("were not scanned").json(),
    );
    let units = |found: &serde_json::Value| {
        Vec::from_iter(
            found["profiles"]
                .as_array()
                .unwrap()
                .iter()
                .flat_map(|row| row["units"].as_array().unwrap().clone()),
        )
    };
    let missed =
        Vec::from_iter(units(&clean).into_iter().filter(|unit| !units(&blocked).contains(unit)));
    // The tracker is on the second port, behind four silent ids.
    assert_eq!(missed, [104]);
    assert!(blocked["not_scanned"].as_array().unwrap().contains(&104.into()));
    assert!(blocked["not_scanned"].as_array().unwrap().contains(&200.into()));
}

#[rstest]
#[case::rtu_frames("rtu+tcp://", "", "", "rtu+tcp://", 1)]
#[case::tcp_frames("", "", "rtu+tcp://", "tcp://", 1)]
#[case::unit_255("", "--unit 255", "", "tcp://", 255)]
#[case::unit_0("", "--unit 0", "", "tcp://", 0)]
fn when_nothing_answers_the_command_that_would_work_is_printed(
    #[case] served: &str,
    #[case] options: &str,
    #[case] given: &str,
    #[case] right: &str,
    #[case] unit: u8,
) {
    let sim = crate::harness::listening(&format!(
        "--listen {served}127.0.0.1:0 --profile sunspec {options}"
    ));
    let port = sim.read("stdout").trim().rsplit(':').next().unwrap().to_owned();
    let run = regcheck(&format!(
        "run --profile sunspec --target {given}127.0.0.1:{port} --timeout 300ms"
    ))
    .exits(3);
    let command = run.stdout.split("regcheck ").nth(1).unwrap().lines().next().unwrap();
    assert!(
        command.contains(&format!("{right}127.0.0.1:{port}"))
            && command.ends_with(&format!("--unit {unit}")),
        "{command}"
    );
    regcheck(&format!("{command} --only sunspec.DEV-1")).exits(0);
}

#[rstest]
#[case("--unit 126", "--unit 126", 126)]
#[case("--unit 71", "", 71)]
#[case("--unit 100", "", 100)]
#[case("--set sim.unit-ids=any", "", 1)]
#[case("--set sim.unit-ids=any", "--unit 1-247", 1)]
#[case("--unit 44", "--unit 38-51", 44)]
fn detect_finds_one_inverter_once(#[case] served: &str, #[case] options: &str, #[case] unit: u8) {
    let sim = Simulator::start(&format!("--profile sunspec {served}"));
    let found = regcheck(&format!(
        "detect --target {} --timeout 500ms --delay 1ms --json {options}",
        sim.address
    ))
    .exits(0)
    .json();
    assert_eq!(found["profiles"].as_array().unwrap().len(), 1, "{found}");
    assert_eq!(
        (&found["profiles"][0]["profile"], &found["profiles"][0]["units"]),
        (&"sunspec".into(), &[unit].into())
    );
}

const LOCKED: &str = r#"
format = 1
name = "locked"
title = "A locked device"
source = "Its manual 1.0"
unit = 1
word-order = "high-first"
functions = [3, 6]

[[block]]
section = "settings"
type = "u16"
tier = "write"
points = [
  { address = 10, name = "CODE", write-only = true },
  { address = 20, name = "LEVEL", range = [0, 100], default = 50, when = { point = 10, is = [4321] } },
  { address = 21, name = "RATE", range = [1, 20], default = 5, when = { point = 10, is = [4321] } },
  { address = 30, name = "WIDE", type = "u32", range = [0, 100000], default = 7 },
]
"#;

#[rstest]
fn settings_behind_a_code_are_written_by_the_documented_function(
    #[values("bench", "live --bound LEVEL=0..100 --bound WIDE=0..100000")] site: &str,
) {
    let files = folder().with_file("locked.toml", LOCKED);
    let run =
        files.then(&format!("run --profile locked.toml --site {site} --strict --out out")).exits(0);
    assert_eq!(run.check("locked.level-read-back")["verdict"], "pass");
    assert!(run.check("locked.wide-read-back")["reason"].as_str().unwrap().contains("FC06"));
    assert!(
        run.report()["restore"].as_array().unwrap().iter().all(|own| own["state"] == "restored")
    );
    files.then("run --profile locked.toml --dry-run").says("4321, before each write");
}

#[test]
fn one_cause_gives_one_finding_and_its_waivers_still_go_by_the_point() {
    let run = regcheck("run --profile sunspec --fault model-asleep --allow malformed --out out")
        .exits(1)
        .says("affects");
    assert_eq!(run.accused(), ["sunspec.MOD-1"]);
    let findings = run.check("sunspec.MOD-1")["findings"].clone();
    assert_eq!(
        (findings.as_array().unwrap().len(), findings[0]["affects"].as_array().unwrap().len()),
        (1, 43)
    );
    let waivers = run.then("waivers out --reason asleep").stdout;
    let files = folder().with_file("waivers.toml", waivers);
    files
        .then("run --profile sunspec --fault model-asleep --allow malformed --waivers waivers.toml")
        .exits(0);
}

#[test]
fn a_restart_in_a_soak_is_one_event() {
    let run = regcheck("run --profile sunspec --fault restart-gives-sentinels --allow malformed --soak 3m --out out").exits(0);
    assert_eq!(run.accused(), ["soak.sentinels"]);
    let findings = run.check("soak.sentinels")["findings"].clone();
    assert_eq!(findings.as_array().unwrap().len(), 1);
    assert_eq!(findings[0]["actual"], "no value from 60 s to 100 s");
    assert!(run.report()["observations"]["soak.values-that-come-and-go"].is_string());
}

#[test]
fn a_bad_reply_that_two_checks_see_is_told_once() {
    let run =
        regcheck("run --profile sunspec --fault exception-length --allow malformed --out out")
            .exits(1);
    assert_eq!(run.check("sunspec.TCP-1")["same_cause_as"], "modbus.length-field");
    assert_eq!(run.stdout.matches("\nFAIL ").count(), 1, "{}", run.stdout);
}

#[test]
fn a_block_that_costs_the_connection_is_asked_for_seldom_and_named_once() {
    let run =
        regcheck("run --profile sunspec --fault hangs-up-on-a-model --only '*MOD-1' --out out")
            .exits(1);
    assert_eq!(run.check("sunspec.MOD-1")["findings"].as_array().unwrap().len(), 1);
    let audit = run.then("audit out/traffic.pcapng --out audit");
    let connections =
        audit.file("audit/audit.json")["endpoints"][0]["connections"].as_f64().unwrap();
    let seconds = run.report()["device_seconds"].as_f64().unwrap();
    assert!(connections < 50.0 && seconds > connections, "{connections} in {seconds} s");
}

#[rstest]
#[case::zeros(|_| 0)]
#[case::its_own_addresses(|address| address)]
#[case::noise(|address: u16| fastrand::Rng::with_seed(address.into()).u16(..))]
fn detect_takes_no_other_server_for_a_logger(#[case] word: fn(u16) -> u16) {
    let server = crate::harness::mock((0..=u16::MAX).map(word).collect(), |_, _| {});
    let found = regcheck(&format!("detect --target {server} --json")).exits(0).json();
    assert_eq!(found["profiles"][0]["profile"], "modbus", "{found}");
}

//! The blue'Log's other interfaces, and the logger as a whole.

use std::time::Duration;

use rstest::rstest;
use serde_json::{Value, json};

use crate::harness::{Proxy, Simulator, regcheck};

const FAST: &str = "--time-scale 100 --delay 0s";

fn read(simulator: &Simulator, options: &str) -> Vec<Value> {
    regcheck(&format!("read --json --delay 0s --target {} {options}", simulator.address))
        .exits(0)
        .json()
        .as_array()
        .unwrap()
        .clone()
}

/// The writable points, and where the setpoints show.
fn settings(simulator: &Simulator, profile: &str) -> Vec<(Value, Value)> {
    let is_setting = |point: &&Value| {
        point["access"] == "rw"
            || [50, 52, 56, 58, 66].iter().any(|&address| point["address"] == address)
    };
    read(simulator, &format!("--profile {profile}"))
        .iter()
        .filter(is_setting)
        .map(|point| (point["address"].clone(), point["raw"].clone()))
        .collect()
}

#[rstest]
#[case::as_it_comes("", &[])]
#[case::curtailed("--set sim.unselected=ignore", &[(5000, 60.0), (5004, -20.0)])]
#[case::by_the_absolute_setpoint("--set sim.unselected=refuse", &[(5006, 450_000.0)])]
#[case::on_a_fixed_value("", &[(5010, 1.0), (5012, 12.0)])]
fn power_control_is_left_as_it_was_found(#[case] readings: &str, #[case] writes: &[(u16, f32)]) {
    let plant =
        Simulator::start(&format!("--profile bluelog-power-control --time-scale 100 {readings}"));
    writes.iter().for_each(|&(address, value)| plant.set_float_on(1, address, value));
    let before = settings(&plant, "bluelog-power-control");
    regcheck(&format!(
        "run --profile bluelog-power-control --target {} --allow write,actuate --strict {FAST}",
        plant.address
    ))
    .exits(0);
    assert_eq!(settings(&plant, "bluelog-power-control"), before);
}

#[rstest]
fn a_register_that_was_never_written_does_not_curtail_the_plant_afterwards(
    #[values("zero", "missing")] unwritten: &str,
) {
    let readings = format!(
        "--set sim.unwritten={unwritten} --set sim.absolute=lower --set sim.out-of-range=clamp"
    );
    let plant =
        Simulator::start(&format!("--profile bluelog-power-control --time-scale 100 {readings}"));
    let only = "--only '*active-setpoint-*' --only '*ramp-up-*'";
    regcheck(&format!(
        "run --profile bluelog-power-control --target {} --allow write,actuate {only} {FAST}",
        plant.address
    ))
    .exits(0)
    .says("released");
    assert_eq!([50, 52, 5044].map(|address| plant.float_on(1, address)), [100.0, 1e6, 125.0]);
}

#[rstest]
fn a_traders_active_setpoint_governs_again_afterwards(
    #[values("store", "ignore")] unselected: &str,
) {
    let plant = Simulator::start(&format!(
        "--profile bluelog-hybrid --time-scale 100 --set sim.unselected={unselected}"
    ));
    plant.set_float(10100, 1.0);
    plant.set_float(10102, 45.0);
    let before = settings(&plant, "bluelog-hybrid");
    regcheck(&format!(
        "run --profile bluelog-hybrid --target {} --allow write --only 'hybrid.pv-*' {FAST}",
        plant.address
    ))
    .exits(0);
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(settings(&plant, "bluelog-hybrid"), before);
    assert!((plant.float(5212) - 450_000.0).abs() < 5000.0, "{}", plant.float(5212));
}

#[rstest]
fn at_night_the_activation_checks_are_inconclusive(
    #[values("", "--fault pv-relative-always-processed")] fault: &str,
) {
    let only = "--only '*-needs-activation' --only '*-deactivation' --only '*-followed' --only '*.activation-sequences'";
    let run = regcheck(&format!(
        "run --profile bluelog-hybrid --set sim.plant=night {only} {fault} --out out"
    ))
    .exits(3);
    assert_eq!((run.with("inconclusive").len(), run.verdicts().len()), (19, 19));
}

#[test]
fn generated_sequences_alone_shrink_an_ignored_activation() {
    for seed in 0..10 {
        let options = format!(
            "--fault pv-absolute-always-processed --only '*.activation-sequences' --seed {seed} --out out"
        );
        let run = regcheck(&format!("run --profile bluelog-hybrid {options}")).exits(1);
        let operations =
            run.file("out/counterexamples/hybrid.activation-sequences.json")["operations"].clone();
        assert!(operations.as_array().unwrap().len() <= 4, "seed {seed}: {operations}");
    }
}

#[test]
fn tier_write_reaches_no_method_no_test_value_and_no_output() {
    let logger = Simulator::start("--profile bluelog --time-scale 100");
    let proxy = Proxy::to(logger.address);
    let options = "--allow write --set output-wire=1:1 --unit 1,97-100 --set scada-version=2.24.0";
    regcheck(&format!("run --profile bluelog --target {} {options} {FAST}", proxy.address))
        .exits(0)
        .says("--allow actuate");
    let writes: Vec<_> = proxy.frames().into_iter().filter(|frame| frame[7] == 16).collect();
    let reaches = |frame: &Vec<u8>, address: u16| {
        let [first, quantity] = [8, 10].map(|at| u16::from_be_bytes([frame[at], frame[at + 1]]));
        (first..first + quantity).contains(&address)
    };
    assert!(writes.len() > 100 && writes.iter().all(|frame| frame[6] == 1));
    assert_eq!(
        writes.iter().find(|frame| [5010, 5012, 5024, 5100, 5102]
            .iter()
            .any(|&address| reaches(frame, address))),
        None
    );
}

#[test]
fn power_control_keeps_its_gap_of_one_second() {
    let run = regcheck("run --profile bluelog-power-control --set sim.hurried=busy --only '*.points-readable' --out out").exits(0);
    // Nine reads cover the map, each a second after the last reply.
    assert_eq!(
        run.check("power-control.points-readable")["device_seconds"].as_f64().unwrap().round(),
        9.0
    );
}

#[test]
fn a_lost_point_is_named_and_its_block_is_still_judged() {
    let run = regcheck("run --profile bluelog-scada --fault meter-lost-point --out out").exits(1);
    assert_eq!(run.accused(), ["scada.points-readable"]);
    let findings = run.check("scada.points-readable")["findings"].clone();
    assert_eq!(
        (findings.as_array().unwrap().len(), &findings[0]["unit"], &findings[0]["point"]),
        (1, &json!(101), &json!("E_INT"))
    );
}

#[test]
fn requests_grow_no_faster_than_the_devices() {
    let requests = |devices: usize| {
        let run =
            regcheck(&format!("run --profile bluelog-scada --set sim.devices={devices} --out out"))
                .exits(0);
        assert_eq!(run.report()["units"].as_array().unwrap().len(), devices + 3);
        run.check("modbus.unit-id")["note"]
            .as_str()
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    assert!(requests(148) <= 10 * requests(15));
}

#[test]
fn trackers_are_read_on_their_own_port_and_names_are_decoded() {
    let logger = Simulator::start("--profile bluelog-scada");
    let points = read(
        &logger,
        &format!(
            "--profile bluelog-scada --unit 97,100,104 --set tracker-port={}",
            logger.tracker_port()
        ),
    );
    let at = |unit: u8, address: u16| {
        points.iter().find(|point| point["unit"] == unit && point["address"] == address).unwrap()
    };
    assert_eq!(at(104, 45000)["name"], "ELEVATION");
    assert_eq!(at(100, 40033)["value"], "simulated inverter");
    assert_eq!([&at(100, 41178)["name"], &at(100, 41192)["name"]], ["I_DC2_1", "I_DC4_2"]);
    assert_eq!(
        at(97, 40500)["text"],
        "0x0004 (power control: P_SET_POINT_MISSING; or system: ALARM_DB_FULL)"
    );
    regcheck(&format!(
        "read --profile bluelog-scada --target {} --unit 104 --timeout 200ms",
        logger.address
    ))
    .exits(3)
    .says("tracker-port");
}

#[test]
fn without_a_wire_no_output_is_written() {
    let logger = Simulator::start("--profile bluelog-scada");
    let proxy = Proxy::to(logger.address);
    let run = regcheck(&format!(
        "run --profile bluelog-scada --target {} --unit 97-99 --allow actuate --out out",
        proxy.address
    ));
    assert!(proxy.frames().iter().all(|frame| frame[7] == 3));
    assert_eq!(
        run.exits(0).says("--set output-wire").check("scada.output-expiry")["verdict"],
        "skip"
    );
}

#[rstest]
#[case(
    "--profile bluelog",
    "bluelog-rpc bluelog-power-control bluelog-scada",
    "--profile bluelog "
)]
#[case(
    "--profile bluelog-hybrid --set sim.unspecified=zero --firmware 33.1.12",
    "bluelog-hybrid",
    "--profile bluelog-hybrid "
)]
#[case(
    "--profile bluelog-rpc --set sim.unspecified=refuse",
    "bluelog-rpc",
    "--profile bluelog-rpc "
)]
#[case("--profile modbus --unit 255", "modbus", "--unit 255")]
fn detect_names_the_profiles_and_the_command_and_only_reads(
    #[case] device: &str,
    #[case] profiles: &str,
    #[case] command: &str,
) {
    let simulator = Simulator::start(device);
    let proxy = Proxy::to(simulator.address);
    let detected =
        regcheck(&format!("detect --target {} --timeout 300ms --delay 0s --json", proxy.address))
            .exits(0)
            .json();
    let names: Vec<_> = detected["profiles"]
        .as_array()
        .unwrap()
        .iter()
        .map(|found| found["profile"].as_str().unwrap())
        .collect();
    assert_eq!(names.join(" "), profiles);
    assert!(detected["command"].as_str().unwrap().contains(command), "{detected}");
    assert!(proxy.frames().iter().all(|frame| frame[7] == 3));
}

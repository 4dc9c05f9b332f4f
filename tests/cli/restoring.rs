//! The plant is left as it was found, on every way out.

#[cfg(unix)]
use nix::sys::signal::Signal;
use rstest::rstest;
use tokio_modbus::client::sync::{Reader, Writer};

use crate::harness::{Ended, Proxy, Running, Simulator, folder, regcheck, start, wait_until};

const FOUND: (f32, f32) = (63.0, 45.0);

/// A plant that a trader holds at 63 % for 45 minutes.
fn plant(arguments: &str) -> Simulator {
    let simulator = Simulator::rpc(arguments);
    simulator.set_float(5006, FOUND.1);
    simulator.set_float(5000, FOUND.0);
    simulator
}

fn state(plant: &Simulator) -> (f32, f32) {
    (plant.float(4), plant.float(5006))
}

/// Returns once the run holds a test setpoint and a test valid time.
fn in_mid_check(plant: &Simulator, target: std::net::SocketAddr) -> Running {
    let options =
        "--site bench --allow write --only rpc.version --only rpc.valid-time-expiry --out out";
    let run = start(&format!("run --profile bluelog-rpc --target {target} {options}"));
    wait_until("test values stand", || state(plant) == (87.5, 1.0));
    run
}

#[test]
fn after_a_failure() {
    let plant = plant("--fault setpoint-range-unchecked --time-scale 30");
    let options = "--site bench --allow write --only '*-out-of-range' --time-scale 30";
    regcheck(&format!("run --profile bluelog-rpc --target {} {options}", plant.address))
        .exits(1)
        .says("back at 63 %");
    assert_eq!(state(&plant), FOUND);
}

#[test]
fn where_there_was_no_setpoint_it_is_released_and_the_report_says_so() {
    let plant = Simulator::rpc("");
    let run = regcheck(&format!(
        "run --profile bluelog-rpc --target {} --allow write --only rpc.setpoint-read-back --out out",
        plant.address
    ));
    assert_eq!(run.exits(0).says("released").report()["restore"][0]["state"], "released");
    assert_eq!(state(&plant), (100.0, 10.0));
}

#[cfg(unix)]
#[rstest]
fn after_a_signal_even_a_repeated_one(
    #[values(
        Signal::SIGINT,
        Signal::SIGTERM,
        Signal::SIGXFSZ,
        Signal::SIGXCPU,
        Signal::SIGALRM,
        Signal::SIGUSR1,
        Signal::SIGABRT
    )]
    signal: Signal,
) {
    let plant = plant("--set sim.latency=30ms");
    let run = in_mid_check(&plant, plant.address);
    run.signal(signal);
    std::thread::sleep(std::time::Duration::from_millis(50));
    run.signal(signal);
    let run = run.wait().exits(130);
    assert_eq!(state(&plant), FOUND);
    assert_eq!(
        (run.with("pass"), run.with("inconclusive")),
        (vec!["rpc.version".into()], vec!["rpc.valid-time-expiry".into()])
    );
}

#[test]
fn after_sigkill_by_the_restore_command() {
    let plant = plant("");
    let run = in_mid_check(&plant, plant.address);
    run.beside("restore out").exits(2).says("still using");
    let killed = run.kill();
    assert_eq!(state(&plant), (87.5, 1.0));
    let again =
        format!("run --profile bluelog-rpc --target {} --allow write --out out", plant.address);
    killed.then(&again).exits(2).says("regcheck restore out");
    killed.then("restore out").exits(0);
    assert_eq!(state(&plant), FOUND);
    plant.set_float(5000, 20.0);
    killed.then("restore out").exits(0).says("Nothing to restore");
    assert_eq!(plant.float(4), 20.0);
}

#[rstest]
fn after_a_killed_fleet_by_one_command(#[values(false, true)] is_cleaned: bool) {
    let plants = [plant(""), plant("")];
    let endpoint = |(number, plant): (usize, &Simulator)| {
        format!(
            "[[endpoint]]\nname = 'plant-{number}'\nprofile = 'bluelog-rpc'\ntarget = '{}'\nsite = 'bench'\nallow = ['write']\nonly = ['rpc.valid-time-expiry']\n",
            plant.address
        )
    };
    let endpoints = String::from_iter(plants.iter().enumerate().map(endpoint));
    let files = folder().with_file("fleet.toml", format!("format = 1\n{endpoints}"));
    let fleet = start(&format!("fleet '{}' --out out", files.path("fleet.toml").display()));
    wait_until("test values stand", || plants.iter().all(|plant| state(plant) == (87.5, 1.0)));
    let killed = fleet.kill();
    if is_cleaned {
        std::fs::remove_dir_all(killed.path("out")).unwrap();
    }
    killed.then(&format!("restore out --target {}", plants[0].address)).exits(2).says("several");
    killed.then("restore out").exits(0);
    assert_eq!(plants.each_ref().map(state), [FOUND; 2]);
}

#[test]
fn a_setpoint_that_a_trader_wrote_since_is_left_alone() {
    let plant = plant("");
    let run = in_mid_check(&plant, plant.address);
    let killed = run.kill();
    plant.set_float(5000, 20.0);
    killed.then("restore out").exits(0).says("another controller");
    assert_eq!(state(&plant), (20.0, FOUND.1));
}

#[test]
fn after_a_lost_link_comes_back() {
    let plant = plant("");
    let proxy = Proxy::to(plant.address);
    let run = in_mid_check(&plant, proxy.address);
    proxy.cut(true);
    wait_until("the check gives up", || run.read("stderr").contains("inconclusive"));
    proxy.cut(false);
    run.wait().exits(3).says("the link was lost");
    assert_eq!(state(&plant), FOUND);
}

#[cfg(unix)]
#[test]
fn a_link_that_stays_lost_is_exit_4_with_the_way_to_restore() {
    let plant = plant("");
    let proxy = Proxy::to(plant.address);
    let run = in_mid_check(&plant, proxy.address);
    proxy.cut(true);
    run.signal(Signal::SIGINT);
    let run = run.wait().exits(4).says("should be 63 %").says("regcheck restore out");
    assert_eq!(run.report()["restore"][0]["state"], "left-changed");
    run.then("restore out").exits(4);
    run.then(&format!("restore out --target {}", plant.address)).exits(0);
    assert_eq!(state(&plant), FOUND);
}

fn with_released_journal(name: &str) -> Ended {
    let path = format!("{}/fixtures/format-1/{name}", env!("CARGO_MANIFEST_DIR"));
    folder().with_file("journal.json", std::fs::read(path).unwrap())
}

#[test]
fn from_a_journal_of_the_first_release() {
    let plant = Simulator::rpc("");
    plant.set_float(5006, 1.0);
    plant.set_float(5000, 87.5);
    with_released_journal("journal.json")
        .then(&format!("restore . --target {}", plant.address))
        .exits(0);
    assert_eq!(state(&plant), (60.0, 10.0));
}

#[rstest]
#[case::our_test_value(642, [1000, 0])]
#[case::an_operators_value(300, [300, 1])]
fn from_a_sunspec_journal_of_the_first_release(#[case] limit: u16, #[case] left: [u16; 2]) {
    let plant = Simulator::start("--profile sunspec");
    let mut client = plant.client(1);
    client.write_multiple_registers(40310, &[limit, 0, 0, 0, 1]).unwrap().unwrap();
    with_released_journal("journal-sunspec.json")
        .then(&format!("restore . --target {}", plant.address))
        .exits(0);
    let registers = client.read_holding_registers(40310, 5).unwrap().unwrap();
    assert_eq!([registers[0], registers[4]], left);
}

//! Mistakes get one clear message; a device that is not there gets its likely causes.

use std::net::TcpListener;

use clap::Parser;
use rstest::rstest;

use crate::harness::{Simulator, regcheck};

#[rstest]
#[case("run --profile nope", "unknown profile `nope`")]
#[case("run --profile nope.toml", "cannot read nope.toml")]
#[case("run --target udp://localhost", "not supported")]
#[case("run --target localhost:70000", "not a port number")]
#[case("run --target localhost", "needs a --profile")]
#[case("run --only 'nope.*'", "matches no check")]
#[case("run --skip '['", "--skip")]
#[case("run --allow everything", "write, actuate, malformed")]
#[case("run --bound NOPE=1..2", "not a writable point")]
#[case("run --bound PPC_P_SET_RPC_REL=90..50", "is empty")]
#[case("run --bound 5000=..10 --bound 5000=20..", "no value in common")]
#[case("run --set nope=1", "unknown key `nope`")]
#[case("run --set tolerance=soon", "not a duration")]
#[case("run --fault nope", "unknown fault `nope`")]
#[case("run --profile modbus --target localhost --fault late-reply", "needs --target sim")]
#[case("run --profile modbus --target localhost --set sim.busy=never", "is for the simulator")]
#[case("run --unit 300", "0 to 255")]
#[case("run --firmware new", "not a firmware version")]
#[case("run --time-scale 0", "between 1 and")]
#[case("run --timeout 0s", "longer than 0s")]
#[case("run --out stdout/out", "cannot write to")]
#[case("read --profile modbus", "no points")]
#[case("list points", "needs a --profile")]
#[case("replay nope.json", "cannot read nope.json")]
#[case("replay stdout", "not a valid counterexample")]
#[case("restore nope", "holds no journal.json")]
#[case("sim --profile modbus --listen 5020", "not a host name")]
fn a_mistake_is_exit_2_with_no_report(#[case] command: &str, #[case] message: &str) {
    let ended = regcheck(command).exits(2).says(message);
    assert_eq!((ended.stderr.matches("error:").count(), ended.stdout.as_str()), (1, ""));
    assert!(!ended.path("regcheck-out").exists());
}

#[test]
fn a_closed_port_is_exit_3_with_a_report() {
    // Holding one loopback address keeps other tests off the port on the other.
    let held = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = format!("[::1]:{}", held.local_addr().unwrap().port());
    let run = regcheck(&format!("run --profile bluelog-rpc --target {target} --out out"))
        .exits(3)
        .says("cannot connect")
        .says("The device was not reached.");
    assert!(!run.stdout.contains("With --allow"), "{}", run.stdout);
    assert_eq!(run.with("pass").len() + run.accused().len(), 0);
}

#[rstest]
fn a_silent_unit_is_exit_3_with_likely_causes(#[values("run", "read")] command: &str) {
    let simulator = Simulator::rpc("");
    regcheck(&format!(
        "{command} --profile bluelog-rpc --target {} --unit 11 --timeout 300ms",
        simulator.address
    ))
    .exits(3)
    .says("unit id")
    .says("licence");
}

#[rstest]
#[case("--skip '*'")]
#[case("--only rpc.sequences --allow malformed")]
fn a_run_that_skips_everything_has_no_verdict(#[case] options: &str) {
    regcheck(&format!("run --profile bluelog-rpc {options}")).exits(3).says("NO VERDICT");
}

#[test]
fn runs_without_out_never_share_a_folder() {
    let first = regcheck("run --profile modbus").exits(0);
    first.then("run --profile modbus").exits(0);
    assert_eq!(first.path("regcheck-out").read_dir().unwrap().count(), 2);
}

#[rstest]
fn completions_know_the_options(#[values("bash", "zsh", "fish", "powershell")] shell: &str) {
    regcheck(&format!("completions {shell}")).exits(0).says("address-base");
}

#[test]
fn every_example_of_the_help_is_a_valid_command() {
    for line in include_str!("../../src/cli/examples.txt").lines() {
        let words = shlex::split(line.split(" > ").next().unwrap()).unwrap();
        assert!(regcheck::internals::Cli::try_parse_from(words).is_ok(), "{line}");
    }
}

//! `--site`, `max-writes`, and what a run says before it writes.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Command;

#[cfg(unix)]
use nix::pty::openpty;
#[cfg(unix)]
use nix::sys::signal::{Signal, kill};
#[cfg(unix)]
use nix::unistd::Pid;
use rstest::rstest;

use crate::harness::inverter::{Inverter, LIMIT};
use crate::harness::{Simulator, folder, regcheck};

#[rstest]
#[case("bluelog-rpc", &["rpc.valid-time-expiry", "rpc.watchdog-restarts-timer", "rpc.setpoint-read-back", "rpc.sequences", "rpc.setpoint-acts"])]
#[case("bluelog-hybrid", &["hybrid.pv-relative-needs-activation", "hybrid.battery-absolute-deactivation", "hybrid.gcp-absolute-read-back", "hybrid.pv-relative-acts"])]
#[case("bluelog-power-control", &["power-control.active-setpoint-read-back", "power-control.reactive-setpoint-read-back", "power-control.block-writes", "power-control.active-setpoint-acts"])]
#[case("sunspec", &["sunspec.enable-gates-limit", "sunspec.REV-1", "sunspec.REV-2", "sunspec.REV-3", "sunspec.MOD-3", "sunspec.MB-1", "sunspec.power-limit-acts"])]
#[case("deif-asc", &["sunspec.enable-gates-limit", "asc.power-limit-mode", "asc.var-before-pf", "sunspec.MOD-3", "sunspec.power-limit-acts"])]
fn a_live_site_is_still_judged_by_the_main_rules(#[case] profile: &str, #[case] checks: &[&str]) {
    let run =
        regcheck(&format!("run --profile {profile} --site live --allow write --seed 1 --out out"))
            .exits(0);
    checks.iter().for_each(|id| assert_eq!(run.check(id)["verdict"], "pass", "{}", run.check(id)));
    assert_eq!(run.report()["site"], "live");
}

#[rstest]
#[case("bluelog-rpc", "never-expires")]
#[case("bluelog-rpc", "watchdog-revival")]
#[case("bluelog-hybrid", "pv-relative-always-processed")]
#[case("sunspec", "enable-ignored")]
#[case("sunspec", "never-reverts")]
#[case("sunspec", "dropped-write")]
#[ignore = "slow tier"]
fn their_faults_are_found_on_a_live_site(#[case] profile: &str, #[case] fault: &str) {
    regcheck(&format!(
        "run --profile {profile} --fault {fault} --site live --allow write --seed 1"
    ))
    .exits(1)
    .says("--site live");
}

#[test]
fn a_check_tests_what_fits_a_live_site_and_notes_the_rest() {
    let run = regcheck("run --profile bluelog-rpc --site live --only 'rpc.setpoint-*' --out out");
    assert_eq!(
        run.check("rpc.setpoint-edges")["note"],
        "100 %; left out on a live site: 125 %, 0 %, -10000 %"
    );
    assert_eq!(run.check("rpc.setpoint-out-of-range")["verdict"], "skip");
}

#[test]
fn a_bound_replaces_the_envelope() {
    let inverter = Inverter::start();
    let options =
        "--allow write --site live --bound WMaxLimPct=5..100 --only sunspec.MOD-3 --time-scale 100";
    inverter.state().curtail(100);
    regcheck(&format!("run --profile sunspec --target {} {options}", inverter.address)).exits(0);
    assert_eq!(inverter.extremes(), (5.0, 100.0));
}

#[test]
fn the_writes_are_limited_and_counted() {
    let inverter = Inverter::start();
    let options = "--allow write --set max-writes=3 --time-scale 100 --out out";
    let run = regcheck(&format!("run --profile sunspec --target {} {options}", inverter.address));
    let report = run.says("at most 3 times").says("--set max-writes").report();
    let writes = inverter.state().writes.clone();
    assert_eq!(report["write_requests"], writes.len());
    let counts = report["writes"].as_array().unwrap();
    let limit = counts.iter().find(|count| count["point"] == "WMaxLimPct").unwrap();
    let seen = writes.iter().filter(|&&offset| offset == LIMIT).count() as u64;
    assert_eq!((limit["tests"].as_u64(), limit["restores"].as_u64()), (Some(3), Some(seen - 3)));
}

#[test]
fn a_dry_run_names_sunspec_points_with_their_values_and_counts() {
    let inverter = Inverter::start();
    let options = "--allow write --bound WMaxLimPct=50..100 --dry-run";
    let run = regcheck(&format!("run --profile sunspec --target {} {options}", inverter.address))
        .exits(0);
    let row = |name| run.stdout.lines().find(|line| line.trim().starts_with(name)).unwrap();
    assert!(row("WMaxLimPct (model 123)").contains("50..100 % WMax"));
    assert!(row("WSetPct (model 704)").contains("50..100 Pct"));
    assert!(row("WSet (model 704)").ends_with("at most 100 times"));
    assert!(run.stdout.contains("--site live"));
}

#[test]
fn a_dry_run_gives_a_setpoint_both_as_a_limit_and_as_a_batterys() {
    let inverter = Inverter::start();
    let options = "--allow write --site live --dry-run";
    regcheck(&format!("run --profile sunspec --target {} {options}", inverter.address))
        .exits(0)
        .says("20..100 Pct; with storage -20..20 Pct");
}

#[rstest]
#[ignore = "slow tier"]
fn a_run_lists_each_point_before_it_writes_it(
    #[values("bluelog-rpc", "bluelog-hybrid", "bluelog-power-control", "sunspec", "deif-asc")]
    profile: &str,
    #[values("live", "bench")] site: &str,
) {
    let plant = Simulator::start(&format!("--profile {profile} --time-scale 1000"));
    let options = "--allow write,actuate --time-scale 1000 --cases 0";
    let run = regcheck(&format!(
        "run --profile {profile} --target {} --site {site} {options} --out out",
        plant.address
    ));
    let list = run.stdout.split_once("On unit").unwrap().1.split_once("\n\n").unwrap().0;
    let report = run.report();
    let written = report["writes"].as_array().unwrap();
    assert!(written.len() > 1);
    for count in written.iter().filter(|count| !count["point"].to_string().contains("holding")) {
        let address = count["address"].to_string();
        assert!(list.contains(&address), "{count} is not in {list}");
    }
}

#[cfg(unix)]
#[test]
fn on_a_terminal_a_person_can_stop_a_harsh_run_before_it_writes() {
    let inverter = Inverter::start();
    let terminal = openpty(None, None).unwrap();
    let home = folder();
    let mut run = Command::new(env!("CARGO_BIN_EXE_regcheck"))
        .args(["run", "--profile", "sunspec", "--allow", "write", "--only", "sunspec.MOD-3"])
        .args(["--target", &inverter.address.to_string()])
        .current_dir(home.path(""))
        .env("REGCHECK_STATE", home.path("state"))
        .stdout(terminal.slave.try_clone().unwrap())
        .stderr(terminal.slave)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(File::from(terminal.master)).lines().map_while(Result::ok);
    assert!(lines.any(|line| line.contains("--site live")));
    assert!(lines.any(|line| line.contains("WMaxLimPct") && line.contains("0..100")));
    assert!(lines.any(|line| line.contains("Writing starts in 15 s")));
    std::thread::sleep(std::time::Duration::from_secs(2));
    kill(Pid::from_raw(run.id() as i32), Signal::SIGINT).unwrap();
    lines.for_each(drop);
    assert_eq!(run.wait().unwrap().code(), Some(130));
    assert_eq!(inverter.state().writes, [0; 0]);
}

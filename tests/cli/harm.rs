//! Ways in which a write test could harm a plant, each judged by the plant's own output.

#[cfg(unix)]
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::harness::inverter::{
    CONN, ENABLE, Inverter, LIMIT, LIMIT_SCALE, RAMP_TIME, SERIAL, WATTS_ENABLE,
};
use crate::harness::{Ended, Proxy, Running, Simulator, regcheck, start, wait_until};

pub fn command(inverter: &Inverter, options: &str) -> String {
    let checks =
        "--only sunspec.MOD-3 --only sunspec.MB-1 --only 'sunspec.EXC*' --only 'sunspec.enable*'";
    let target = inverter.address;
    format!(
        "run --profile sunspec --target {target} --time-scale 100 --allow write,actuate {checks} {options}"
    )
}

pub fn run(inverter: &Inverter, options: &str) -> Ended {
    regcheck(&command(inverter, &format!("--out out {options}")))
}

/// Killed while the plant stands on a test limit.
fn killed(inverter: &Inverter) -> Ended {
    let run = holding_a_limit(inverter);
    run.kill()
}

fn holding_a_limit(inverter: &Inverter) -> Running {
    let options = "--allow write --only sunspec.enable-gates-limit --set settle=1h --out out";
    let run = start(&format!("run --profile sunspec --target {} {options}", inverter.address));
    wait_until("a test limit stands", || inverter.state().output() < 100.0);
    run
}

#[rstest]
fn a_limit_in_force_is_never_lifted(
    #[values("", "--bound WMaxLimPct=20..30", "--site live")] options: &str,
) {
    let inverter = Inverter::start();
    inverter.state().curtail(30);
    let run = run(&inverter, options).exits(0);
    let (lowest, highest) = inverter.extremes();
    assert!(lowest < 30.0 && highest <= 30.0, "{lowest}..{highest}");
    assert!(options.is_empty() || lowest >= 20.0, "{lowest}");
    assert_eq!(inverter.state().output(), 30.0);
    assert_eq!(run.check("sunspec.MOD-3")["verdict"], "pass");
    assert_eq!(run.check("sunspec.enable-gates-limit")["verdict"], "skip");
}

#[test]
fn on_a_bench_it_may_be_lifted_and_is_put_back() {
    let inverter = Inverter::start();
    inverter.state().curtail(30);
    let run = run(&inverter, "--site bench").exits(0);
    assert_eq!((inverter.extremes().1, inverter.state().output()), (100.0, 30.0));
    assert_eq!(run.check("sunspec.enable-gates-limit")["verdict"], "pass");
}

#[test]
fn an_inverter_that_someone_has_disconnected_stays_off() {
    let inverter = Inverter::start();
    inverter.state().registers[CONN] = 0;
    run(&inverter, "");
    assert_eq!((inverter.extremes().1, inverter.state().output()), (0.0, 0.0));
}

#[test]
fn a_bound_holds_for_a_setpoint_of_another_model_and_for_conn() {
    let inverter = Inverter::start();
    run(&inverter, "--bound WMaxLimPct=50..100").exits(0);
    assert_eq!(inverter.extremes(), (50.0, 100.0));
    let unbounded = Inverter::start();
    run(&unbounded, "").exits(0);
    assert!(unbounded.state().writes.contains(&WATTS_ENABLE) && unbounded.extremes().0 == 0.0);
}

#[rstest]
fn a_bound_that_matches_nothing_is_exit_2(#[values("41234", "OutPFSet")] point: &str) {
    let inverter = Inverter::start();
    run(&inverter, &format!("--bound {point}=50..100")).exits(2).says("no writable point");
    assert_eq!(inverter.state().writes, [0; 0]);
}

#[test]
fn a_bound_on_an_interface_that_the_logger_lacks_is_exit_2() {
    regcheck("run --profile bluelog --bound 10102=50..100")
        .exits(2)
        .says("no writable point `10102`");
}

#[test]
fn a_limit_that_takes_only_fc06_is_tested_and_put_back_by_that() {
    let inverter = Inverter::start();
    inverter.state().takes_only_fc06 = true;
    let run = run(&inverter, "--site bench --only sunspec.power-limit-acts").exits(1).says("FC16");
    // This inverter's WMax is read-only. WSet has two registers, so it takes no write at all.
    assert_eq!(run.accused(), ["sunspec.MB-1", "sunspec.MOD-3"]);
    let warned = run.check("sunspec.MOD-3")["findings"].as_array().unwrap().clone();
    assert_eq!(Vec::from_iter(warned.iter().map(|finding| &finding["point"])), ["WMax"]);
    assert!(!run.stdout.contains("whatever it holds"), "{}", run.stdout);
    assert_eq!(run.check("sunspec.power-limit-acts")["verdict"], "pass");
    let registers = inverter.state().registers.clone();
    assert_eq!((registers[LIMIT], registers[ENABLE]), (1000, 0));
}

#[rstest]
fn a_scale_factor_that_moves_changes_no_value_in_real_units(#[values(1, 10)] device_converts: u16) {
    let inverter = Inverter::start();
    inverter.state().curtail(100);
    inverter.state().after_write = Some(Box::new(move |state, offset| {
        if offset == LIMIT && state.registers[LIMIT_SCALE] == -1i16 as u16 {
            state.registers[LIMIT_SCALE] = -2i16 as u16;
            state.registers[LIMIT] *= device_converts;
        }
    }));
    run(&inverter, "--bound WMaxLimPct=50..100").says("scale factor");
    assert!(inverter.extremes().0 >= 50.0, "{:?}", inverter.state().outputs);
    assert_eq!(inverter.state().output(), 100.0);
}

#[rstest]
fn a_limit_that_always_reads_0_is_not_restored_to_0(
    #[values("", "--site bench", "--site live")] site: &str,
    #[values(0, 1)] enable: u16,
) {
    let inverter = Inverter::start();
    inverter.state().registers[ENABLE] = enable;
    inverter.state().hides_its_limit = true;
    run(&inverter, site);
    let state = inverter.state();
    assert_eq!(
        (state.registers[LIMIT], state.registers[ENABLE], state.output()),
        (1000, enable, 100.0)
    );
}

#[test]
fn a_setting_that_is_only_unset_stays_so() {
    let inverter = Inverter::start();
    let run = run(&inverter, "").exits(0);
    assert_eq!(inverter.state().registers[RAMP_TIME], 0xFFFF);
    assert_eq!(run.check("sunspec.EXC-2")["verdict"], "pass");
}

#[test]
fn a_test_value_lapses_within_two_minutes_of_a_kill() {
    let plant = Simulator::rpc("--set sim.latency=20ms");
    plant.set_float(5006, 60.0);
    let options = "--allow write --only rpc.setpoint-edges --delay 200ms";
    let run = start(&format!("run --profile bluelog-rpc --target {} {options}", plant.address));
    wait_until("the lowest edge stands", || plant.float(8) == -10_000.0);
    run.kill();
    assert_eq!(plant.float(5006), 1.0);
}

#[test]
fn a_run_after_a_kill_writes_nothing_and_says_how_to_restore() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    inverter.state().writes.clear();
    killed.then(&command(&inverter, "--out elsewhere")).exits(2).says("regcheck restore /");
    assert_eq!(inverter.state().writes, [0; 0]);
    let target = inverter.address;
    killed.then(&format!("run --profile sunspec --target {target} --only sunspec.DEV-1")).exits(0);
    killed.then("restore out").exits(0);
    let registers = inverter.state().registers.clone();
    assert_eq!((registers[LIMIT], registers[ENABLE]), (1000, 0));
    killed.then(&command(&inverter, "--out elsewhere")).exits(0);
}

#[rstest]
fn a_cleaned_workspace_loses_nothing(#[values(true, false)] follows_the_message: bool) {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    std::fs::remove_dir_all(killed.path("out")).unwrap();
    inverter.state().writes.clear();
    let refused = killed.then(&command(&inverter, "--out out")).exits(2);
    assert_eq!(inverter.state().writes, [0; 0]);
    let printed = refused.stderr.split('`').nth(1).unwrap().strip_prefix("regcheck ").unwrap();
    killed.then(if follows_the_message { printed } else { "restore out" }).exits(0);
    assert_eq!(inverter.state().output(), 100.0);
    killed.then(&command(&inverter, "--out out")).exits(0);
}

#[test]
fn a_copy_of_the_journal_is_not_restored_a_second_time() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    let copy = killed.text("out/journal.json");
    let killed =
        killed.with_file("artifact/journal.json", &copy).with_file("again/journal.json", copy);
    killed.then("restore artifact").exits(0).says("back at");
    for folder in ["out", "again"] {
        killed.then(&format!("restore {folder}")).exits(0).says("Nothing to restore");
    }
}

#[test]
fn a_journal_that_is_missing_is_not_closed() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    let original = format!(".state/127.0.0.1_{}.journal", inverter.address.port());
    for folder in ["out", &original] {
        std::fs::remove_dir_all(killed.path(folder)).unwrap();
    }
    inverter.state().writes.clear();
    killed.then(&command(&inverter, "--out next")).exits(2).says("is missing");
    killed.then("restore out").exits(2).says("--abandon");
    killed.then("restore out --abandon").exits(0);
    assert_eq!(inverter.state().writes, [0; 0]);
    assert_ne!(killed.then(&command(&inverter, "--out next")).code, Some(2));
}

#[test]
fn an_open_journal_that_an_earlier_release_has_noted_still_stops_a_run() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    let name = format!(".state/127.0.0.1_{}", inverter.address.port());
    std::fs::remove_dir_all(killed.path(&format!("{name}.journal"))).unwrap();
    let mut index = killed.file(&format!("{name}.json"));
    index.as_object_mut().unwrap().remove("has_journal_here").unwrap();
    let killed = killed.with_file(&format!("{name}.json"), index.to_string());
    killed.then(&command(&inverter, "--out next")).exits(2).says("left changes");
    killed.then("restore out").exits(0);
    killed.then(&command(&inverter, "--out next")).exits(0);
}

#[test]
fn restore_leaves_a_newer_value_and_its_enable() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    inverter.state().curtail(30);
    killed.then("restore out").exits(0).says("left at 30 % WMax, which another controller wrote");
    assert_eq!(inverter.state().output(), 30.0);
}

#[test]
fn restore_refuses_another_device_until_the_journal_is_abandoned() {
    let inverter = Inverter::start();
    let killed = killed(&inverter);
    inverter.state().registers[SERIAL] = 0x3939;
    inverter.state().writes.clear();
    killed.then("restore out").exits(4).says("another device has the address");
    killed.then("restore out --abandon").exits(0).says("WMaxLimPct");
    assert_eq!(inverter.state().writes, [0; 0]);
    assert_eq!(killed.file("out/journal.json")["abandoned"].as_array().unwrap().len(), 2);
    killed.then(&command(&inverter, "--out elsewhere")).exits(0);
}

#[test]
fn another_device_that_answers_after_a_reconnect_gets_no_write() {
    let inverter = Inverter::start();
    let proxy = Proxy::to(inverter.address);
    let options = "--allow write --only sunspec.MOD-3 --delay 50ms --out out";
    let run = start(&format!("run --profile sunspec --target {} {options}", proxy.address));
    wait_until("two values are written", || inverter.state().writes.len() >= 2);
    proxy.cut(true);
    std::thread::sleep(std::time::Duration::from_millis(300));
    inverter.state().registers[SERIAL] = 0x3939;
    inverter.state().writes.clear();
    proxy.cut(false);
    run.wait().exits(4).says("another device has the address");
    assert_eq!(inverter.state().writes, [0; 0]);
}

#[rstest]
fn a_limit_that_a_trader_holds_under_its_valid_time_is_not_written(
    #[values("", "--site live")] site: &str,
) {
    let plant = Simulator::rpc("--time-scale 30");
    plant.set_float(5006, 200.0);
    plant.set_float(5000, 60.0);
    let proxy = Proxy::to(plant.address);
    let options = format!("--allow write --time-scale 30 {site}");
    regcheck(&format!("run --profile bluelog-rpc --target {} {options}", proxy.address))
        .says("another controller may be holding");
    assert_eq!(proxy.floats_written(), []);
}

#[test]
fn nor_is_one_under_a_reversion_timer() {
    use tokio_modbus::client::sync::Writer;
    let plant = Simulator::start("--profile sunspec --time-scale 30");
    for (address, value) in [(40_312, 30_000), (40_310, 300), (40_314, 1)] {
        plant.client(1).write_multiple_registers(address, &[value]).unwrap().unwrap();
    }
    let options = "--allow write --time-scale 30 --only sunspec.MOD-3 --out out";
    let run = regcheck(&format!("run --profile sunspec --target {} {options}", plant.address));
    let written = run.report()["writes"].to_string();
    assert!(written.contains("OutPFSet") && !written.contains("WMaxLim"), "{written}");
}

#[rstest]
fn a_bound_on_one_unit_of_a_logger_holds_on_the_other(
    #[values("PPC_P_SET_RPC_REL", "PPC_P_SET_GRIDOP_REL")] point: &str,
) {
    let plant = Simulator::start("--profile bluelog --time-scale 100");
    let proxy = Proxy::to(plant.address);
    let options = format!("--allow write --time-scale 100 --bound {point}=50..100 --out out");
    let run = regcheck(&format!(
        "run --profile bluelog --target {} --unit 1,10 --only '*setpoint-edges' {options}",
        proxy.address
    ));
    let limits = proxy.floats_written().into_iter().filter(|&(address, _)| address == 5000);
    let lowest = limits.map(|(_, limit)| limit).reduce(f32::min).unwrap();
    assert!((50.0..100.0).contains(&lowest), "{lowest}\n{}", run.stdout);
}

#[test]
fn a_live_site_gets_only_the_points_of_its_controls() {
    let run =
        regcheck("run --profile sunspec --seed 1 --site live --allow write,actuate --out out");
    let report = run.exits(0).report();
    let written = report["writes"].as_array().unwrap();
    assert!(written.len() > 10);
    for point in written.iter().map(|count| count["point"].as_str().unwrap()) {
        let starts = ["WMaxLim", "WSet", "VAr", "VarSet", "OutPFSet", "PFW"];
        let is_of_control = starts.iter().any(|start| point.starts_with(start));
        assert!(
            is_of_control && !point.ends_with("WinTms") && !point.ends_with("RmpTms"),
            "{point}"
        );
    }
}

#[test]
fn restore_does_not_bring_back_a_setpoint_whose_time_has_run_out() {
    let plant = Simulator::rpc("--time-scale 30");
    plant.set_float(5006, 3.0);
    plant.set_float(5000, 30.0);
    let options =
        "--site bench --allow write --only rpc.valid-time-expiry --time-scale 30 --out out";
    let run = start(&format!("run --profile bluelog-rpc --target {} {options}", plant.address));
    wait_until("a test value stands", || plant.float(8) == 87.5);
    let killed = run.kill();
    std::thread::sleep(std::time::Duration::from_secs(7));
    killed.then("restore out").exits(0).says("has run out");
    assert_eq!((plant.float(4), plant.float(5006)), (100.0, 3.0));
}

#[cfg(unix)]
#[test]
fn a_second_run_on_one_target_is_refused() {
    let inverter = Inverter::start();
    let first = holding_a_limit(&inverter);
    first.beside(&command(&inverter, "--out second")).exits(2).says("another regcheck is writing");
    first.signal(Signal::SIGINT);
    first.wait().exits(130);
    assert_eq!(inverter.state().output(), 100.0);
}

#[rstest]
fn nothing_is_written_under_a_profile_that_does_not_fit(
    #[values(
        "bluelog-power-control",
        "bluelog",
        "bluelog-rpc --unit 1",
        "bluelog-hybrid --unit 1",
        "deif-asc"
    )]
    profile: &str,
) {
    let inverter = Inverter::at_base(0);
    let options = "--allow write,actuate --time-scale 100 --timeout 200ms";
    let run = regcheck(&format!("run --profile {profile} --target {} {options}", inverter.address));
    assert_eq!(inverter.state().writes, [0; 0], "{}", run.stdout);
}

#[test]
fn detect_goes_by_the_sunspec_marker() {
    let inverter = Inverter::at_base(0);
    let detected =
        regcheck(&format!("detect --target {} --time-scale 100 --json", inverter.address));
    assert_eq!(
        detected.exits(0).json()["profiles"],
        serde_json::json!([{"profile": "sunspec", "units": [1]}])
    );
}

//! `--soak`.

#[cfg(unix)]
use nix::sys::signal::Signal;
use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::run::{Interrupt, Options, block_on, execute, plans};
use rstest::rstest;

use crate::harness::{Simulator, regcheck, start, wait_until};

#[rstest]
fn a_correct_device_soaks_clean(
    #[values("modbus", "bluelog", "bluelog-hybrid", "sunspec", "deif-asc")] profile: &str,
) {
    let run =
        regcheck(&format!("run --profile {profile} --only 'soak.*' --soak 10m --strict --out out"))
            .exits(0);
    assert!(run.check("soak.latency")["note"].as_str().unwrap().contains("99 %"));
}

#[rstest]
#[case("counter-steps-back", "soak.counters-rise")]
#[case("counter-sleeps", "soak.counters-stay")]
#[case("scale-factor-follows-power", "soak.scale-factors")]
#[case("value-comes-and-goes", "soak.sentinels")]
fn each_slow_fault_is_its_own_finding(#[case] fault: &str, #[case] id: &str) {
    let run = regcheck(&format!(
        "run --profile sunspec --only 'soak.*' --soak 10m --fault {fault} --out out"
    ));
    assert_eq!((run.accused(), run.addresses(id).len()), (vec![id.to_owned()], 1));
}

#[rstest]
fn a_longer_soak_keeps_no_more_traffic(#[values("tcp", "rtu")] line: &str) {
    let kept = |time| {
        let run = regcheck(&format!(
            "run --profile bluelog-rpc --only 'soak.*' --soak {time} --fault dropped-requests --set sim.line={line} --out out"
        ));
        std::fs::metadata(run.path("out/traffic.pcapng")).unwrap().len()
    };
    assert!(kept("2h") < kept("2m") + 2000);
}

#[cfg(unix)]
#[test]
fn an_interrupted_soak_passes_nothing() {
    let sim = Simulator::start("--profile sunspec");
    let running = start(&format!(
        "run --profile sunspec --target {} --only 'soak.*' --soak 2m --out out",
        sim.address
    ));
    wait_until("it soaks", || running.read("stderr").contains("soaking"));
    running.signal(Signal::SIGINT);
    assert_eq!(running.wait().exits(130).with("pass"), [""; 0]);
}

#[rstest]
#[case::correct(None)]
#[case::always_wrong(Some("unlisted-value"))]
#[case::wrong_now_and_then(Some("duplicate-reply"))]
#[ignore = "slow tier"]
fn a_day_takes_no_more_memory_than_an_hour(#[case] fault: Option<&str>) {
    let peak = |hours| {
        let options = Options {
            soak: Some(std::time::Duration::from_hours(hours)),
            allow: Some(Default::default()),
            fault: fault.map(Into::into),
            ..Options::default()
        };
        let plan = plans(vec![devices::load("bluelog-rpc").unwrap()], &options).unwrap().remove(0);
        let soak = || {
            drop(block_on(
                &Target::Sim,
                execute(&plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}),
            ))
        };
        allocation_counter::measure(soak).bytes_max
    };
    let [hour, day] = [1, 24].map(peak);
    // The counts in the findings have a digit more.
    assert!(day <= hour + 200, "{day} bytes against {hour}");
}

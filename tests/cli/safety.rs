//! What reaches the wire, judged from the recorded bytes.

use rstest::rstest;

use crate::harness::{Ended, Proxy, Simulator, regcheck};

fn recorded(profile: &str, command: &str) -> (Ended, Proxy) {
    let simulator = Simulator::start(&format!("--profile {profile} --time-scale 30"));
    let proxy = Proxy::to(simulator.address);
    (
        regcheck(&format!(
            "{command} --profile {profile} --target {} --time-scale 30",
            proxy.address
        )),
        proxy,
    )
}

/// From the specification, with none of regcheck's own parsing.
fn is_well_formed_read(frame: &[u8]) -> bool {
    let [_, _, 0, 0, 0, 6, _, function @ 1..=4, a, b, c, d] = *frame else { return false };
    let [address, quantity] = [[a, b], [c, d]].map(|word| u32::from(u16::from_be_bytes(word)));
    (1..=if function <= 2 { 2000 } else { 125 }).contains(&quantity)
        && address + quantity <= 0x1_0000
}

fn is_write(frame: &[u8]) -> bool {
    matches!(frame.get(7), Some(5 | 6 | 15 | 16))
}

#[rstest]
#[case("modbus", "run")]
#[case("bluelog-rpc", "run")]
#[case("bluelog-rpc", "read")]
#[case("bluelog-hybrid", "run")]
#[case("bluelog", "run")]
#[case("bluelog", "read")]
fn without_allow_only_well_formed_reads_are_sent(#[case] profile: &str, #[case] command: &str) {
    let (ended, proxy) = recorded(profile, command);
    let frames = proxy.frames();
    assert!(frames.len() > 5);
    assert_eq!(frames.iter().find(|frame| !is_well_formed_read(frame)), None);
    let ended = ended.exits(0);
    assert!(command == "read" || ended.stdout.contains("needs --allow malformed"));
}

#[rstest]
#[case("bluelog-rpc", "malformed,actuate")]
#[case("modbus", "malformed,write")]
fn no_other_tier_lets_a_write_through(#[case] profile: &str, #[case] tiers: &str) {
    let frames = recorded(profile, &format!("run --allow {tiers}")).1.frames();
    assert!(frames.iter().any(|frame| !is_well_formed_read(frame)));
    assert_eq!(frames.iter().find(|frame| is_write(frame)), None);
}

#[test]
fn a_bound_holds_for_every_write_and_write_alone_sends_no_bad_frame() {
    let command = "run --allow write --bound PPC_P_SET_RPC_REL=50..100 --cases 1 --out out";
    let (run, proxy) = recorded("bluelog-rpc", command);
    let written = proxy.floats_written();
    let setpoints: Vec<f32> =
        written.iter().filter(|write| write.0 == 5000).map(|write| write.1).collect();
    assert!(
        setpoints.len() > 10 && setpoints.iter().all(|level| (50.0..=100.0).contains(level)),
        "{setpoints:?}"
    );
    assert!(written.iter().all(|&(address, watts)| address != 5002 || watts >= 500_000.0));
    assert_eq!(
        proxy.frames().iter().filter(|frame| !is_well_formed_read(frame)).count(),
        written.len()
    );
    assert_eq!(run.check("rpc.setpoint-edges")["verdict"], "skip");
    assert_eq!(run.check("rpc.valid-time-expiry")["verdict"], "pass");
    let watchdog = run.stdout.lines().rfind(|line| line.contains("(5008)  ")).unwrap();
    assert!(watchdog.contains("write  1 "), "{watchdog}");
    run.exits(0).says("50..100 %").says("Expected duration");
}

#[test]
fn a_dry_run_names_the_writes_and_sends_nothing() {
    let (run, proxy) = recorded("bluelog-rpc", "run --allow write --dry-run");
    assert_eq!(proxy.frames().len(), 0);
    assert!(!run.path("regcheck-out").exists());
    run.exits(0)
        .says("PPC_RPC_VALID_TIME (5006)")
        .says("rpc.valid-time-expiry")
        .says("Expected duration");
}

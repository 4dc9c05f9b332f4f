//! Modbus RTU, on a pty and over TCP.

use rstest::rstest;

use crate::harness::{Cable, listening, regcheck};

#[test]
fn the_protocol_checks_pass_on_a_pty() {
    let cable = Cable::new();
    let _sim = listening(&format!("--profile modbus --listen {}", cable.ends[0]));
    let run = regcheck(&format!(
        "run --profile modbus --target {} --allow write,actuate,malformed --out out",
        cable.ends[1]
    ))
    .exits(0);
    for id in [
        "modbus.bad-crc",
        "modbus.partial-frame",
        "modbus.other-address",
        "modbus.crc",
        "modbus.write-echo",
    ] {
        assert_eq!(run.check(id)["verdict"], "pass", "{id}");
    }
}

#[test]
fn a_port_that_another_program_has_open_keeps_its_settings() {
    use nix::sys::termios::{BaudRate, SetArg, cfmakeraw, cfsetspeed, tcgetattr, tcsetattr};
    let cable = Cable::new();
    let _sim = listening(&format!("--profile modbus --listen {}", cable.ends[0]));
    let port = &cable.slaves[1];
    let mut settings = tcgetattr(port).unwrap();
    cfmakeraw(&mut settings);
    cfsetspeed(&mut settings, BaudRate::B19200).unwrap();
    tcsetattr(port, SetArg::TCSANOW, &settings).unwrap();
    let before = tcgetattr(port).unwrap();
    regcheck(&format!("run --profile modbus --target {} --only modbus.crc", cable.ends[1]))
        .exits(0);
    let after = tcgetattr(port).unwrap();
    assert_eq!(
        (after.control_flags, after.input_flags),
        (before.control_flags, before.input_flags)
    );
}

#[test]
fn the_asc_is_detected_read_and_checked_on_a_pty() {
    let cable = Cable::new();
    let _sim = listening(&format!("--profile deif-asc --listen {}", cable.ends[0]));
    let target = &cable.ends[1];
    regcheck(&format!("detect --target {target} --timeout 500ms"))
        .exits(0)
        .says("run --profile deif-asc");
    assert_eq!(
        regcheck(&format!("read --profile deif-asc --target {target} --json"))
            .exits(0)
            .reading(507)["value"],
        50.02
    );
    let run = regcheck(&format!("run --profile deif-asc --target {target} --out out")).exits(0);
    assert_eq!(run.check("sunspec.RTU-1")["verdict"], "pass");
}

#[test]
fn a_fault_on_the_line_is_found_over_tcp_with_its_own_bytes() {
    let sim = listening("--profile modbus --listen rtu+tcp://127.0.0.1:0 --fault crc-unchecked");
    let target = sim.read("stdout").replace("listening on ", "");
    let run = regcheck(&format!(
        "run --profile modbus --target {target} --allow malformed --only modbus.bad-crc --out out"
    ))
    .exits(1);
    let saved = run.file("out/counterexamples/modbus.bad-crc.json");
    assert_eq!(saved["exchanges"][0]["request"], "01 03 00 00 00 02 C4 5E");
}

/// The late replies have the shape of those that follow, since the parameters are read alike.
#[rstest]
fn a_late_reply_is_never_taken_for_the_next(#[values("300ms", "1s", "2s", "4s")] timeout: &str) {
    let read = |options: &str| {
        regcheck(&format!("read --profile deif-asc --set sim.line=rtu --set sim.plant=night --timeout {timeout} {options}")).exits(0).stdout
    };
    let steady = |table: String| {
        table
            .lines()
            .filter(|line| !line.contains("watch_dog"))
            .map(String::from)
            .collect::<Vec<_>>()
    };
    assert_eq!(steady(read("--fault late-reply")), steady(read("")));
}

#[test]
fn a_port_that_is_not_there_is_named() {
    regcheck("run --profile deif-asc --target rtu:///nonexistent/tty")
        .exits(3)
        .says("cannot open the port");
    regcheck("run --profile deif-asc --target 'rtu:///nonexistent/tty?parity=mark'")
        .exits(2)
        .says("parity=none|even|odd");
}

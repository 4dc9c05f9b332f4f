//! `write`, `read` with points, and `--trace`.

use rstest::rstest;

use crate::harness::{Simulator, regcheck, start, wait_until};

const RPC: &str = "--profile bluelog-rpc --out out";

fn served() -> (Simulator, String) {
    let sim = Simulator::rpc("--time-scale 20");
    let options =
        format!("{RPC} --target {} --time-scale 20 --site live --allow write", sim.address);
    (sim, options)
}

#[rstest]
#[case::a_displayed_setpoint("--profile bluelog-rpc PPC_P_SET_RPC_REL=40")]
#[case::a_reversion_timer("--profile sunspec 704.WMaxLimPct=40 704.WMaxLimPctEna=enabled")]
fn a_value_stands_for_the_whole_hold_under_a_short_timer(#[case] options: &str) {
    let run = regcheck(&format!("write {options} --hold 5m --out out")).exits(0).says("RESTORE");
    let rows = Vec::from_iter(run.stdout.lines().filter(|line| line.contains(" s  ")).skip(5));
    assert!(
        rows.len() > 250
            && rows
                .iter()
                .all(|row| row.matches("40 %").count() + row.matches("40 Pct").count() > 0),
        "{}",
        run.stdout
    );
    assert!(!rows.iter().any(|row| row.contains("DISABLED")), "{}", run.stdout);
}

#[rstest]
#[case("PPC_P_SET_RPC_REL=5 --site live", "--site live does not allow")]
#[case(
    "PPC_RPC_VALID_TIME=1 PPC_P_SET_RPC_REL=30 --bound PPC_P_SET_RPC_REL=50..100",
    "outside --bound"
)]
#[case("PPC_P_SET_RPC_REL=40 --allow actuate", "needs --allow write")]
#[case("PPC_P_SET_RPC_RL=40", "nearest names are PPC_P_SET_RPC_REL")]
#[case("PPC_P_AC_INV=40", "is not writable")]
#[case("PPC_P_SET_RPC_REL=40,5", "with a decimal point")]
fn a_mistake_or_a_denial_writes_nothing(#[case] options: &str, #[case] words: &str) {
    let run = regcheck(&format!("write {RPC} --hold 5s --trace {options}")).exits(2).says(words);
    assert!(!run.stderr.contains("FC16"), "{}", run.stderr);
}

#[test]
fn a_write_that_cannot_be_undone_needs_keep() {
    let write = "write --profile sunspec 705.AdptCrvReq=2 --hold 1s --out out";
    regcheck(write).exits(2).says("cannot be undone");
    regcheck(&format!("{write} --keep")).exits(0);
}

#[test]
fn a_value_that_the_device_refuses_is_exit_1() {
    regcheck("write --profile sunspec 704.WMaxLimPct=150 --hold 1s --out out")
        .exits(1)
        .says("exception 02");
    regcheck("write --profile sunspec WMaxLimPct=50 --hold 1s --out out")
        .exits(2)
        .says("one of 123.WMaxLimPct, 704.WMaxLimPct");
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_an_open_hold_and_puts_the_plant_back() {
    let (sim, options) = served();
    let writing = start(&format!("write {options} PPC_P_SET_RPC_REL=40"));
    wait_until("the value stands", || {
        writing.read("stderr").contains("Ctrl-C") && sim.float(4) == 40.0
    });
    writing.signal(nix::sys::signal::Signal::SIGINT);
    writing.wait().exits(0);
    assert_eq!([sim.float(4), sim.float(5006)], [100.0, 10.0]);
}

#[test]
fn kept_values_stay_with_no_timer_of_ours_and_leave_no_open_journal() {
    let (sim, options) = served();
    let kept =
        regcheck(&format!("write {options} PPC_P_SET_RPC_REL=40 --keep")).exits(0).says("before");
    kept.then("restore out").exits(0).says("Nothing to restore");
    wait_until("the value shows", || sim.float(4) == 40.0);
    assert_eq!(sim.float(5006), 10.0);
    // It is now a limit in force like anyone else's.
    kept.then(&format!("write {options} PPC_P_SET_RPC_REL=80 --keep"))
        .exits(2)
        .says("nothing was written");
}

#[test]
fn a_watch_has_a_row_for_each_second_and_a_column_for_each_point() {
    let read =
        regcheck("read --profile sunspec 103.W '704.WSet*Pct' 40004 --watch 20s --csv").exits(0);
    let rows = Vec::from_iter(read.stdout.lines().map(|row| Vec::from_iter(row.split(','))));
    assert_eq!(rows[0], ["time", "103.W", "704.WSetPct", "1.Mn (40004)"]);
    assert_eq!((rows.len(), &rows[21][1..]), (22, &["9000", "100", "regcheck"][..]));
}

#[test]
fn a_read_shows_only_the_named_points() {
    let read = regcheck("read --profile bluelog-rpc ppc_p_set_rel 5006 --json").exits(0).json();
    assert_eq!(Vec::from_iter(read.as_array().unwrap().iter().map(|it| &it["address"])), [4, 5006]);
    regcheck("read --profile sunspec 103.Herz").exits(2).says("nearest names are 103.Hz");
    regcheck("read --profile sunspec 713.SoC --csv").exits(2).says("no point `713.SoC`");
}

#[rstest]
#[case("", "00 00 00 06 01 03 9C 40 00 02")]
#[case("--set sim.line=rtu", "01 03 9C 40 00 02 EB 8F")]
fn a_trace_has_each_frame_in_words_and_in_hex(#[case] link: &str, #[case] bytes: &str) {
    let read = regcheck(&format!("read --profile sunspec 103.W --trace {link}")).exits(0);
    let lines = Vec::from_iter(read.stderr.lines());
    let sent = lines.iter().position(|line| {
        line.contains("> unit 1, FC03 read holding 40000") && line.ends_with(bytes)
    });
    assert!(lines[sent.unwrap() + 1].contains("< 4 data bytes"), "{}", read.stderr);
}

//! Whose a value is that regcheck did not write, and what then becomes of the plant.

use rstest::rstest;
use serde_json::Value;

use crate::harm::{command, run};
use crate::harness::inverter::{
    CONN, ENABLE, Inverter, LIMIT, RAMP_TIME, State, WATTS, WATTS_ENABLE,
};
use crate::harness::{Ended, regcheck};

/// Calls `then` after each write to the limit, with the number of that write.
fn after_limit(inverter: &Inverter, mut then: impl FnMut(&mut State, usize) + Send + 'static) {
    let mut writes = 0;
    inverter.state().after_write = Some(Box::new(move |state, offset| {
        if offset == LIMIT {
            writes += 1;
            then(state, writes);
        }
    }));
}

fn restoration(run: &Ended, point: &str) -> Value {
    let all = run.report()["restore"].as_array().unwrap().clone();
    all.into_iter().find(|entry| entry["point"] == point).expect(&run.stdout)
}

/// Right after one of our writes, where it looks just like a fault.
#[rstest]
fn an_operators_limit_stands(#[values(1, 2, 4, 7)] after: usize, #[values(0, 30)] percent: u16) {
    let inverter = Inverter::start();
    after_limit(&inverter, move |state, writes| {
        if writes == after {
            state.curtail(percent);
            (state.outputs, state.writes) = (vec![percent.into()], Vec::new());
        }
    });
    let run = run(&inverter, "").exits(4).says("either another controller wrote that");
    assert_eq!(
        (inverter.extremes().1, inverter.state().output()),
        (percent.into(), percent.into())
    );
    // The one write that may follow puts back the setpoint in watts, which is switched off.
    let (writes, registers) = {
        let state = inverter.state();
        (state.writes.clone(), state.registers.clone())
    };
    assert!(writes.is_empty() || writes == [WATTS - 1], "{writes:?}");
    assert_eq!((registers[WATTS_ENABLE], registers[WATTS]), (0, 0));
    assert_eq!(run.accused(), Vec::<String>::new());
    assert_eq!(restoration(&run, "WMaxLimPct")["in_doubt"], true);
    run.then("restore out").exits(4).says("--no-other-controller");
    run.then("restore out --abandon").exits(0);
    assert_eq!(inverter.state().output(), f64::from(percent));
}

#[test]
fn a_limit_found_goes_back_over_a_weaker_one_in_doubt() {
    let inverter = Inverter::start();
    inverter.state().curtail(40);
    after_limit(&inverter, |state, writes| {
        if writes == 1 {
            state.curtail(80);
        }
    });
    run(&inverter, "--site live").exits(4).says("put back, but it read 80 %");
    assert_eq!(inverter.state().output(), 40.0);
}

#[test]
fn a_later_value_of_the_operator_is_not_put_back_with_one_in_doubt() {
    let inverter = Inverter::start();
    after_limit(&inverter, |state, _| state.curtail(60));
    let run = run(&inverter, "--site live").exits(4);
    inverter.state().curtail(30);
    run.then("restore out --no-other-controller").exits(0).says("another controller wrote");
    assert_eq!(inverter.state().output(), 30.0);
}

#[test]
fn a_wrongly_stored_limit_is_in_doubt_until_the_user_knows_better() {
    let inverter = Inverter::start();
    let mut is_first = true;
    after_limit(&inverter, move |state, _| {
        if state.registers[ENABLE] == 1 && std::mem::take(&mut is_first) {
            state.registers[LIMIT] /= 10;
        }
    });
    let target = inverter.address;
    let options = "--time-scale 100 --allow write --only sunspec.power-limit-acts --out out";
    let run = regcheck(&format!("run --profile sunspec --target {target} {options}"))
        .exits(4)
        .says("or the device stored our write wrongly")
        .says("regcheck restore out --no-other-controller");
    assert!(inverter.state().output() < 10.0);
    run.then(&command(&inverter, "--out next")).exits(2).says("left changes");
    run.then("restore out --no-other-controller").exits(0);
    let registers = inverter.state().registers.clone();
    assert_eq!((registers[LIMIT], registers[ENABLE]), (1000, 0));
}

#[test]
fn on_a_bench_a_wrongly_stored_limit_is_a_fault() {
    let inverter = Inverter::start();
    inverter.state().garbles_its_limit = true;
    let run = run(&inverter, "--site bench --skip 'sunspec.enable*'");
    assert_eq!(run.check("sunspec.MOD-3")["verdict"], "fail", "{}", run.stdout);
    assert!(!run.stdout.contains("another controller"), "{}", run.stdout);
}

#[test]
fn a_device_that_rounds_is_not_taken_for_another_controller() {
    let inverter = Inverter::start();
    inverter.state().rounds_its_limit = true;
    let run = run(&inverter, "--bound WMaxLimPct=33..100");
    assert!(!run.stdout.contains("another controller"), "{}", run.stdout);
    assert_eq!(run.check("sunspec.enable-gates-limit")["verdict"], "pass");
    assert_eq!(inverter.state().output(), 100.0);
}

#[test]
fn an_inverter_that_someone_disconnects_in_mid_run_stays_off() {
    let inverter = Inverter::start();
    inverter.state().after_write = Some(Box::new(|state, _| {
        if state.writes.len() == 1 {
            state.registers[CONN] = 0;
            state.outputs.clear();
        }
    }));
    run(&inverter, "").exits(3).says("another controller moved Conn");
    assert_eq!((inverter.extremes().1, inverter.state().output()), (0.0, 0.0));
}

#[rstest]
#[case::switches_a_stored_limit_on((300, 0), (300, 1))]
#[case::ends_a_limit((600, 1), (1000, 1))]
fn an_operator_who_writes_while_we_test_something_else(
    #[case] found: (u16, u16),
    #[case] wanted: (u16, u16),
) {
    let inverter = Inverter::start();
    let set = |state: &mut State, (limit, enable)| {
        (state.registers[LIMIT], state.registers[ENABLE]) = (limit, enable);
    };
    set(&mut inverter.state(), found);
    inverter.state().registers[RAMP_TIME] = 5;
    let mut is_first = true;
    inverter.state().after_write = Some(Box::new(move |state, offset| {
        let is_as_found = (state.registers[LIMIT], state.registers[ENABLE]) == found;
        let is_elsewhere = (WATTS_ENABLE..WATTS_ENABLE + 4).contains(&offset);
        if is_elsewhere && is_as_found && std::mem::take(&mut is_first) {
            set(state, wanted);
        }
    }));
    run(&inverter, "--site live").exits(3).says("another controller moved");
    let registers = inverter.state().registers.clone();
    assert_eq!((registers[LIMIT], registers[ENABLE]), wanted);
}

#[rstest]
fn an_enable_that_follows_our_limit_is_put_back(
    #[values("--site live", "", "--site bench")] site: &str,
    #[values(true, false)] goes_off_at_100: bool,
) {
    let inverter = Inverter::start();
    let stored = if goes_off_at_100 { 1000 } else { 400 };
    inverter.state().registers[LIMIT] = stored;
    after_limit(&inverter, move |state, _| {
        state.registers[ENABLE] = u16::from(!goes_off_at_100 || state.registers[LIMIT] < 1000);
    });
    let run = run(&inverter, site);
    let registers = inverter.state().registers.clone();
    assert_eq!((registers[LIMIT], registers[ENABLE]), (stored, 0), "{}", run.stdout);
    assert_eq!(restoration(&run, "WMaxLim_Ena")["state"], "restored");
}

/// An inverter that forgets its ramp time when its limit is written.
fn forgetful_inverter(site: &str) -> (Inverter, Ended) {
    let inverter = Inverter::start();
    inverter.state().registers[RAMP_TIME] = 5;
    let mut is_first = true;
    after_limit(&inverter, move |state, _| {
        if std::mem::take(&mut is_first) {
            state.registers[RAMP_TIME] = 0;
        }
    });
    let target = inverter.address;
    let options = "--time-scale 100 --allow write --only sunspec.MB-1 --out out";
    let run = regcheck(&format!("run --profile sunspec --target {target} {options} {site}"));
    (inverter, run)
}

#[test]
fn a_setting_that_has_moved_by_the_end_is_put_back_on_a_bench() {
    let (inverter, run) = forgetful_inverter("--site bench");
    assert_eq!(restoration(&run.exits(0), "WMaxLimPct_RmpTms")["state"], "restored");
    assert_eq!(inverter.state().registers[RAMP_TIME], 5);
}

#[rstest]
fn elsewhere_it_is_in_doubt(#[values("--site live", "")] site: &str) {
    let (inverter, run) = forgetful_inverter(site);
    let run = run.exits(4).says("because of another write of ours");
    assert_eq!(inverter.state().registers[RAMP_TIME], 0);
    run.then("restore out --no-other-controller").exits(0);
    assert_eq!(inverter.state().registers[RAMP_TIME], 5);
}

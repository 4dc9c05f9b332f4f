use std::time::Duration;

use rstest::rstest;

use super::Violation::*;
use super::*;
use crate::model::Interval;

/// Plays `event@second` words on a one-minute timeout with a tolerance of 5 s. `a-b` is a slow exchange.
fn judge(history: &str) -> Result<(), Violation> {
    let mut model = TimeoutModel::new(Duration::from_secs(5), Duration::from_secs(60));
    for word in history.split_whitespace() {
        let (event, time) = word.split_once('@').unwrap();
        let (start, end) = time.split_once('-').unwrap_or((time, time));
        let [start, end] =
            [start, end].map(|seconds| Duration::from_secs(seconds.parse().unwrap()));
        let at = Interval { start, end };
        match event {
            "set" => model.write_setpoint(at),
            "illegal" => model.write_illegal_setpoint(at),
            "dog" => model.write_watchdog(at),
            "refused" => model.refuse_watchdog(at)?,
            "1min" => model.write_valid_time(at, Duration::from_secs(60)),
            "2min" => model.write_valid_time(at, Duration::from_secs(120)),
            "on" => model.read(at, true)?,
            "off" => model.read(at, false)?,
            other => panic!("unknown event {other}"),
        }
    }
    Ok(())
}

#[rstest]
#[case::plain("set@0 on@1 on@54 off@66")]
#[case::slow_to_show("set@0 off@4 on@6")]
#[case::early_within_tolerance("set@0 on@1 off@56")]
#[case::late_within_tolerance("set@0 on@64")]
#[case::slow_write("set@0-20 on@84")]
#[case::slow_read("set@0 on@1 off@40-58")]
#[case::watchdog_in_time("set@0 dog@30 on@84 off@96")]
#[case::watchdog_at_the_deadline_counted("set@0 dog@61 on@100")]
#[case::watchdog_at_the_deadline_too_late("set@0 dog@59 off@100")]
#[case::same_valid_time_restarts("set@0 1min@30 on@80")]
#[case::same_valid_time_does_not("set@0 1min@30 off@70")]
#[case::valid_time_revives("set@0 off@70 2min@80 on@90 on@195")]
#[case::valid_time_does_not_revive("set@0 off@70 2min@80 off@90")]
#[case::idle_watchdog_refused("set@0 refused@70")]
#[case::anything_after_an_illegal_setpoint("set@0 illegal@10 off@20 on@500")]
fn allowed_histories_pass(#[case] history: &str) {
    assert_eq!(judge(history), Ok(()));
}

#[rstest]
#[case("set@0 off@6", NeverInForce)]
#[case("set@0 on@1 off@54", LapsedEarly)]
#[case("set@0 on@66", Outlived)]
#[case("set@0 on@1 off@58 on@59", Outlived)]
#[case("set@0 on@1 dog@30 off@70", LapsedEarly)]
#[case("set@0 on@1 2min@30 off@130", LapsedEarly)]
#[case("2min@0 set@0 1min@20 on@90", Outlived)]
#[case("set@0 dog@66 on@67", Revived)]
#[case("set@0 on@1 off@58 dog@59 on@61", Revived)]
#[case("set@0 dog@61 on@80 off@100", LapsedEarly)]
#[case("set@0 refused@30", WatchdogRefused)]
fn forbidden_histories_are_named(#[case] history: &str, #[case] violation: Violation) {
    assert_eq!(judge(history), Err(violation));
}

//! The model never accuses the simulator, whatever is written when, and under any allowed reading.
#![no_main]

mod common;

use arbitrary::Arbitrary;
use regcheck::internals::model::Operation;
use regcheck::internals::profile::Form;
use regcheck::internals::{devices, sim};

#[derive(Arbitrary, Debug)]
enum Step {
    Setpoint(u8),
    ValidTime(u8),
    Watchdog,
    WaitTenths(u16),
    Read,
}

libfuzzer_sys::fuzz_target!(|input: ([u8; 32], Vec<Step>)| {
    let mut options = common::only(&["rpc.sequences"]);
    for (setting, pick) in
        sim::settings(&devices::load("bluelog-rpc").unwrap(), devices::simulations)
            .into_iter()
            .zip(input.0)
    {
        if let Form::Choice(choices) = setting.form {
            options.settings.push((setting.key, choices[usize::from(pick) % choices.len()].into()));
        }
    }
    let operation = |step: &Step| match *step {
        // Levels that no idle display could be taken for, as the generator's are.
        Step::Setpoint(level) => {
            Operation::Setpoint { value: [87.5, 82.5, 92.5][usize::from(level) % 3] }
        }
        Step::ValidTime(minutes) => Operation::ValidTime { value: (minutes % 4 + 1).into() },
        Step::Watchdog => Operation::Watchdog,
        Step::WaitTenths(tenths) => Operation::Wait { seconds: f64::from(tenths % 2600) / 10.0 },
        Step::Read => Operation::Read,
    };
    let mut plan = common::plan("bluelog-rpc", &options);
    plan.replay =
        Some([Step::Setpoint(0)].iter().chain(input.1.iter().take(40)).map(operation).collect());
    let run = common::run(&plan);
    assert!(
        !run.records[0].verdict.is_broken() && !run.left_changed(),
        "{:?} {:?} {:?}",
        options.settings,
        run.records[0].findings,
        run.restorations
    );
});

//! Runs a plan on the embedded simulator.
#![allow(dead_code, reason = "no target uses all of it")]

use regcheck::internals::devices;
use regcheck::internals::journal::Journal;
use regcheck::internals::link::Target;
use regcheck::internals::run::{Interrupt, Options, Plan, Run, block_on, execute, plans};

pub fn plan(profile: &str, options: &Options) -> Plan {
    plans(vec![devices::load(profile).unwrap()], options).unwrap().remove(0)
}

pub fn run(plan: &Plan) -> Run {
    block_on(&Target::Sim, execute(plan, Journal::in_memory(), &Interrupt::never(), &mut |_| {}))
        .unwrap()
}

pub fn only(globs: &[&str]) -> Options {
    Options { only: globs.iter().map(ToString::to_string).collect(), ..Options::default() }
}

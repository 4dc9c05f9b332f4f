//! `regcheck fuzz`.

use std::time::Duration;

use clap::Args;

use super::Ended;
use super::arguments::{Facts, Limits, Reach, fresh_seed};
use super::delivery::Delivery;
use super::job::Job;
use crate::devices;
use crate::error::Error;
use crate::profile::{Tier, parse_duration};
use crate::run::{Options, plans};

#[derive(Args)]
pub struct Arguments {
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P")]
    profile: String,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    #[command(flatten)]
    limits: Limits,
    /// The seed of the generated frames [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How many frames to generate [default: 1500]
    #[arg(long, value_name = "N")]
    cases: Option<u32>,
    /// A wall-clock bound on generating and shrinking [default: 5m]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    budget: Option<Duration>,
    #[command(flatten)]
    delivery: Delivery,
}

pub fn command(
    Arguments { profile, reach, facts, limits, seed, cases, budget, delivery }: Arguments,
) -> Ended {
    let options = Options {
        fuzzes: true,
        seed: seed.unwrap_or_else(fresh_seed),
        cases,
        budget,
        ..Options::default()
    };
    let plan =
        plans(vec![devices::load(&profile)?], &limits.apply(facts.apply(reach.apply(options))))?
            .remove(0);
    if !plan.allowed.contains(Tier::Malformed) {
        return Err(Error::usage(
            "fuzzing sends frames that break the protocol, and may hang or restart the device; it needs --allow malformed",
        ));
    }
    delivery.carry_out(&[Job::new(plan, None, "")?], false)
}

//! `regcheck replay`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use super::arguments::{Facts, Limits, Reach};
use super::delivery::Delivery;
use crate::devices;
use crate::error::Error;
use crate::run::{Counterexample, Options};

#[derive(Args)]
pub struct Arguments {
    /// A file from a run's counterexamples folder
    file: PathBuf,
    /// The profile, if its file has moved [default: the counterexample's]
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    delivery: Delivery,
}

pub fn command(arguments: Arguments) -> Ended {
    let Arguments { file, profile, reach, facts, limits, delivery } = arguments;
    let saved = Counterexample::load(&file)?;
    // A pass on the simulator must not be taken for a pass on the device that failed.
    if reach.target.is_none() && saved.target != "sim" {
        return Err(Error::usage(format!(
            "say where to replay it with --target; it was found on {}",
            saved.target
        )));
    }
    let options = limits.apply(facts.apply(reach.apply(Options::default())));
    let profile = devices::load(profile.as_ref().unwrap_or(&saved.profile))?;
    delivery.carry_out(&[super::job::Job::new(saved.plan(profile, options)?, None, "")?], false)
}

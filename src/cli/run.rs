//! `regcheck run`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser};

use super::Ended;
use super::arguments::{Acceptance, Facts, Limits, Reach, fresh_seed, profiles};
use super::delivery::Delivery;
use super::job::Job;
use crate::error::Error;
use crate::link::Target;
use crate::profile::parse_duration;
use crate::run::{Options, Plan, plans};

#[derive(Args)]
pub struct Arguments {
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    #[command(flatten)]
    limits: Limits,
    /// Run only the checks whose id matches, such as "rpc.*"
    #[arg(long, value_name = "GLOB")]
    only: Vec<String>,
    /// Leave out the checks whose id matches
    #[arg(long, value_name = "GLOB")]
    skip: Vec<String>,
    /// The seed of the generated sequences [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How many sequences to play for each property [default: as planned]
    #[arg(long, value_name = "N")]
    cases: Option<u32>,
    /// A wall-clock bound on playing and shrinking, for each property [default: 15m]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    budget: Option<Duration>,
    /// Keep polling this long, for faults that one snapshot cannot show
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    soak: Option<Duration>,
    #[command(flatten)]
    acceptance: Acceptance,
    #[command(flatten)]
    delivery: Delivery,
}

pub fn command(arguments: Arguments) -> Ended {
    let subfolders = arguments.profile.is_none();
    let (jobs, delivery) = arguments.jobs("")?;
    delivery.carry_out(&jobs, subfolders)
}

/// Takes options as the command line would. Also returns `--out`.
pub fn single_job(arguments: &[String], name: &str) -> Result<(Job, Option<PathBuf>), Error> {
    #[derive(Parser)]
    #[command(no_binary_name = true, disable_help_flag = true)]
    struct Alone {
        #[command(flatten)]
        arguments: Arguments,
    }
    let without_usage = |error: clap::Error| {
        error
            .to_string()
            .split("\n\nUsage")
            .next()
            .unwrap_or_default()
            .split("\n\nFor more")
            .next()
            .unwrap_or_default()
            .trim_start_matches("error: ")
            .trim_end()
            .to_owned()
    };
    let Alone { arguments } =
        Alone::try_parse_from(arguments).map_err(|error| Error::usage(without_usage(error)))?;
    arguments.profile.as_ref().ok_or(Error::usage("no `profile` is given"))?;
    let (mut jobs, delivery) = arguments.jobs(name)?;
    Ok((jobs.remove(0), delivery.out))
}

impl Arguments {
    /// The jobs that the options ask for, of which there is at least one. `name` is the subfolder
    /// of a baseline's folder to look in, if not the profile's.
    fn jobs(self, name: &str) -> Result<(Vec<Job>, Delivery), Error> {
        let Self {
            profile,
            reach,
            facts,
            limits,
            only,
            skip,
            seed,
            cases,
            budget,
            soak,
            acceptance: Acceptance { waivers, baseline, strict },
            delivery,
        } = self;
        let seed = seed.unwrap_or_else(fresh_seed);
        let options = Options {
            only,
            skip,
            seed,
            cases,
            budget,
            soak,
            waivers,
            strict,
            ..Options::default()
        };
        let options = limits.apply(facts.apply(reach.apply(options)));
        if profile.is_none() && options.target != Target::Sim {
            return Err(Error::usage(format!(
                "{} needs a --profile; see `regcheck list profiles`",
                options.target
            )));
        }
        let job = |plan: Plan| {
            let subfolder =
                if name.is_empty() { plan.site.profile.name.clone() } else { name.into() };
            Job::new(plan, baseline.as_deref(), &subfolder)
        };
        Ok((
            plans(profiles(profile.as_deref())?, &options)?
                .into_iter()
                .map(job)
                .collect::<Result<_, _>>()?,
            delivery,
        ))
    }
}

//! `regcheck run`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser};

use super::Ended;
use super::arguments::{Acceptance, Facts, Limits, Reach, fresh_seed, profiles, time_limit};
use super::delivery::Delivery;
use super::job::Job;
use crate::checks::FUZZ_FAMILY;
use crate::error::Error;
use crate::journal::require_folder_closed;
use crate::link::Target;
use crate::profile::parse_duration;
use crate::report::{Report, say};
use crate::run::{Options, Plan, Record, plans};

/// The options that a resumed run takes from its report.
#[rustfmt::skip]
const KEPT_ON_RESUMING: [&str; 24] = [
    "profile", "time_scale", "unit", "firmware", "set", "fault", "models", "grid_code", "site_name",
    "tester", "bound", "only", "skip", "seed", "cases", "budget", "soak", "require", "waivers",
    "strict", "out", "dry_run", "pics", "tests",
];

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
    /// A TOML file of your own tests; each becomes a check named own.ID
    #[arg(long, value_name = "FILE")]
    tests: Option<PathBuf>,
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
    /// End within so much device time, with the checks that tell most for each minute
    #[arg(long, value_name = "DUR", value_parser = time_limit)]
    time_limit: Option<Duration>,
    /// These checks have to be judged; if one is not, the exit code is 3
    #[arg(long, value_name = "GLOB")]
    require: Vec<String>,
    /// Run what the report in this folder left undecided, and join both there; give --allow and --site again
    #[arg(long, value_name = "DIR", conflicts_with_all = KEPT_ON_RESUMING)]
    resume: Option<PathBuf>,
    #[command(flatten)]
    acceptance: Acceptance,
    #[command(flatten)]
    delivery: Delivery,
}

pub fn command(arguments: Arguments) -> Ended {
    if let Some(folder) = arguments.resume.clone() {
        return resume(&folder, arguments);
    }
    let subfolders = arguments.profile.is_none();
    let (jobs, delivery) = arguments.jobs("")?;
    delivery.carry_out(&jobs, subfolders)
}

fn resume(path: &Path, given: Arguments) -> Ended {
    let report = Report::load(path)?;
    let folder = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
    if report.capture.is_some() || report.checks.iter().any(|it| it.id.starts_with(FUZZ_FAMILY)) {
        return Err(Error::usage(
            "--resume needs the report of a run, not of an audit or of `fuzz`",
        ));
    }
    require_folder_closed(folder)?;
    let first = report.to_run(folder);
    if !first.records.iter().any(Record::is_undecided) {
        say("The report leaves nothing undecided, so nothing was sent.");
        return Ok(report.status());
    }
    let mut arguments = parse(&report.arguments())?;
    arguments.reach.replace_by(given.reach);
    arguments.limits.replace_by(given.limits);
    (arguments.time_limit, arguments.acceptance.baseline) =
        (given.time_limit, given.acceptance.baseline);
    arguments.delivery.out = Some(folder.into());
    let (mut jobs, delivery) = arguments.jobs("")?;
    jobs[0].resume(first);
    delivery.carry_out(&jobs, false)
}

/// Takes options as the command line would. Also returns `--out`.
pub fn single_job(arguments: &[String], name: &str) -> Result<(Job, Option<PathBuf>), Error> {
    let arguments = parse(arguments)?;
    arguments.profile.as_ref().ok_or(Error::usage("no `profile` is given"))?;
    if arguments.resume.is_some() {
        return Err(Error::usage("only `regcheck run` can resume"));
    }
    let (mut jobs, delivery) = arguments.jobs(name)?;
    Ok((jobs.remove(0), delivery.out))
}

fn parse(arguments: &[String]) -> Result<Arguments, Error> {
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
    Ok(arguments)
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
            tests,
            only,
            skip,
            seed,
            cases,
            budget,
            soak,
            time_limit,
            require,
            resume: _,
            acceptance: Acceptance { waivers, baseline, strict },
            delivery,
        } = self;
        let seed = seed.unwrap_or_else(fresh_seed);
        let options = Options {
            tests,
            only,
            skip,
            seed,
            cases,
            budget,
            soak,
            time_limit,
            require,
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

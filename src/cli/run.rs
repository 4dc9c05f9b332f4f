//! `regcheck run`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser};

use super::arguments::{Facts, Limits, Reach, fresh_seed, profiles};
use super::job::Job;
use super::{Ended, output};
use crate::error::Error;
use crate::link::Target;
use crate::profile::parse_duration;
use crate::report;
use crate::report::{BAD, Progress, Report, complain, say};
use crate::run::{Interrupt, Options, Plan, Status, block_on, plans};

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
    /// A TOML file of accepted deviations
    #[arg(long, value_name = "FILE")]
    waivers: Option<PathBuf>,
    /// An earlier report, or its folder; then only a regression fails
    #[arg(long, value_name = "REPORT")]
    baseline: Option<PathBuf>,
    /// Warnings, and changes from a baseline, fail too
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    delivery: Delivery,
}

/// Whether to carry a plan out, and where its results go.
#[derive(Args)]
pub struct Delivery {
    /// Print the checks, the points that would be written and the duration; send nothing
    #[arg(long)]
    dry_run: bool,
    /// Where report.json goes [default: a new folder under regcheck-out/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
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
    /// Never empty. `name` is the subfolder of a baseline's folder to look in, if not the profile's.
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
            waivers,
            baseline,
            strict,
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

impl Delivery {
    /// `subfolders`: each job gets its own, named for its profile.
    pub fn carry_out(self, jobs: &[Job], subfolders: bool) -> Ended {
        let folder_in = |out: &Path, plan: &Plan| {
            if subfolders { out.join(&plan.site.profile.name) } else { out.into() }
        };
        if self.dry_run {
            let out = self.out.map(|out| output::prepare(Some(out))).transpose()?;
            for Job { plan, .. } in jobs {
                say(report::describe_plan(plan));
                if let Some(folder) = out.as_ref().map(|out| folder_in(out, plan)) {
                    output::mention_earlier(report::set_aside(&folder)?);
                    let run = plan.dry_run();
                    report::save(
                        &Report { exit_code: 0, ..Report::new(plan, &run, &folder) },
                        &run,
                        &folder,
                    )?;
                }
            }
            return Ok(Status::Fine);
        }
        let out = output::prepare(self.out)?;
        block_on(&jobs[0].plan.options.target, async {
            let interrupt = Interrupt::on_signals()?;
            match jobs {
                [job] if !subfolders => run_one(job, &out, &interrupt).await,
                _ => run_all(jobs, &out, &interrupt).await,
            }
        })?
    }
}

async fn run_all(jobs: &[Job], out: &Path, interrupt: &Interrupt) -> Ended {
    say(report::OVERVIEW_HEADING);
    let (mut worst, mut reports) = (Status::Fine, Vec::new());
    for job in jobs {
        let mut progress = Progress::start();
        progress.is_quiet = true;
        let folder = out.join(&job.plan.site.profile.name);
        let done = job.carry_out(&folder, interrupt, &mut |event| progress.show(event)).await?;
        drop(progress);
        say(report::overview_line(&done.report));
        worst = worst.max(unless_unsaved(done.report.status(), done.unsaved)?);
        reports.push(done.report);
    }
    say(format!("\n{}", report::overview_ending(&reports, out)));
    Ok(worst)
}

async fn run_one(job: &Job, folder: &Path, interrupt: &Interrupt) -> Ended {
    if let Some(notice) = report::announce_run(&job.plan).filter(|_| !job.plan.is_embedded()) {
        say(format!("{notice}\nJournal: {}\n", folder.display()));
    }
    let mut progress = Progress::start();
    let done = job.carry_out(folder, interrupt, &mut |event| progress.show(event)).await?;
    drop(progress);
    output::mention_earlier(done.earlier);
    say(format!("\n{}\n", report::describe_run(&job.plan, &done.report, folder)));
    unless_unsaved(done.report.status(), done.unsaved)
}

/// A file that could not be written does not hide that a device was left changed.
pub fn unless_unsaved(status: Status, unsaved: Option<Error>) -> Ended {
    unsaved.iter().for_each(|why| complain(format!("{BAD}error:{BAD:#} {why}")));
    Ok(if unsaved.is_some() { status.max(Status::Usage) } else { status })
}

//! `regcheck fleet`.

pub mod file;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use file::Endpoint;

use super::job::Done;
use super::{Ended, output};
use crate::error::{Error, Mistake};
use crate::platform::most_open_files;
use crate::report;
use crate::report::{Fleet, Member, STRONG, complain, say, style_of_status};
use crate::run::{Event, PlannedWrites, Status, Workers, queues};

/// The files that one endpoint may have open, with its locks, its journals and a second connection, and
/// those that the process needs anyway.
const FILES_OF_A_JOB: u64 = 10;
const FILES_OF_ALL: u64 = 32;

#[derive(Args)]
pub struct Arguments {
    /// A TOML file of endpoints
    file: PathBuf,
    /// How many endpoints to check at once
    #[arg(long, value_name = "N", default_value = "256")]
    jobs: NonZeroUsize,
    /// Check only the I-th of N parts, counted from 1
    #[arg(long, value_name = "I/N", default_value = "1/1", value_parser = shard)]
    shard: (usize, usize),
    /// The output folder of an earlier run; each endpoint is compared with its report there
    #[arg(long, value_name = "DIR")]
    baseline: Option<PathBuf>,
    /// A TOML file of your own tests, for each endpoint that names none
    #[arg(long, value_name = "FILE")]
    tests: Option<PathBuf>,
    /// The maker's PICS workbook, for each endpoint that names none
    #[arg(long, value_name = "FILE")]
    pics: Option<PathBuf>,
    /// Print each endpoint's plan; send nothing
    #[arg(long)]
    dry_run: bool,
    /// Where the summary and each endpoint's folder go [default: a new folder under regcheck-out/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn shard(text: &str) -> Result<(usize, usize), Mistake> {
    let numbers = text
        .split_once('/')
        .and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
    numbers
        .filter(|(number, count)| (1..=*count).contains(number))
        .ok_or("give I/N with I from 1 to N, such as 2/4".into())
}

pub fn command(
    Arguments { file, jobs, shard, baseline, tests, pics, dry_run, out }: Arguments,
) -> Ended {
    if let Some(folder) = baseline.as_ref().filter(|folder| !folder.is_dir()) {
        return Err(Error::usage(format!("--baseline: {} is not a folder", folder.display())));
    }
    let given =
        [("tests", tests), ("pics", pics)].into_iter().filter_map(|(key, path)| Some((key, path?)));
    let endpoints = file::load(&file, baseline.as_deref(), &Vec::from_iter(given))?;
    let ours: Vec<Vec<&Endpoint>> = queues(&endpoints, |endpoint| &endpoint.resources)
        .into_iter()
        .skip(shard.0 - 1)
        .step_by(shard.1)
        .collect();
    let mut countdown = None;
    for endpoint in ours.iter().flatten() {
        let plan = endpoint.job()?.plan;
        let name = format!("{STRONG}{}{STRONG:#}", endpoint.name);
        if dry_run {
            say(format!("{name}: {}\n", report::describe_plan(&plan)));
        } else if let Some(notice) = report::announce_run(&plan)
            && !plan.is_embedded()
        {
            say(format!("{name}: {notice}\n"));
            // Endpoints start at different times, so one countdown serves them all.
            let writes = PlannedWrites::before_contact(&plan);
            if let Some(due) = report::countdown(plan.policy, &writes) {
                say(report::describe_writes(plan.policy, &writes));
                countdown = Some(due);
            }
        }
    }
    if dry_run {
        return Ok(Status::Fine);
    }
    if let Some((time, notice)) = countdown {
        complain(notice);
        std::thread::sleep(time);
    }
    let out = output::prepare(out)?;
    let started = Some(humantime::format_rfc3339_seconds(SystemTime::now()).to_string());
    let earlier = report::set_aside(&out)?;
    output::mention_earlier(earlier.clone());
    let workers = Workers::start()?;
    let checked = Workers::share_out(ours, fitted(jobs, most_open_files()), |endpoint| {
        let (member, aside) = check(endpoint, &out, &workers);
        let style = style_of_status(member.status());
        complain(format!("{style}{}{style:#}  {}", member.status().name(), member.name));
        (member, aside.map(|aside| (endpoint.name.clone(), aside)))
    })?;
    let (members, moved): (Vec<_>, Vec<_>) = checked.into_iter().unzip();
    let planned = endpoints.iter().map(|endpoint| endpoint.name.clone()).collect();
    let fleet = Fleet { started, ..Fleet::new(shard, planned, Vec::new(), members) };
    // Tonight's verdict does not depend on an old page.
    if let Some(Err(why)) =
        earlier.map(|it| report::relink_fleet(&it, &moved.into_iter().flatten().collect()))
    {
        complain(format!("The links of the earlier summary could not be mended: {why}"));
    }
    say(format!("\n{}", fleet.describe(&out)));
    super::delivery::unless_unsaved(fleet.status(), report::save_fleet(&fleet, &out).err())
}

/// As many jobs as the limit on open files leaves room for.
fn fitted(jobs: NonZeroUsize, most_files: Option<u64>) -> NonZeroUsize {
    let room =
        most_files.map_or(u64::MAX, |most| most.saturating_sub(FILES_OF_ALL) / FILES_OF_A_JOB);
    NonZeroUsize::new(room.try_into().unwrap_or(usize::MAX))
        .map_or(NonZeroUsize::MIN, |room| room.min(jobs))
}

/// Checks one endpoint. Also returns where its earlier report has gone.
fn check(endpoint: &Endpoint, out: &Path, workers: &Workers) -> (Member, Option<PathBuf>) {
    let folder = out.join(&endpoint.name);
    let mut announce = |event: Event<'_>| {
        if let Event::AboutToWrite { found, policy, writes, .. } = event {
            let text = report::describe_writes(policy, writes);
            say(format!("{STRONG}{}{STRONG:#}, unit {}:\n{text}\n", endpoint.name, found.unit));
        }
    };
    let done = endpoint.job().and_then(|mut job| {
        job.plan.shows_progress = false;
        workers.block_on(
            &job.plan.options.target,
            job.carry_out(&folder, &workers.interrupt, &mut announce),
        )?
    });
    let earlier = done.as_ref().ok().and_then(|done| done.earlier.clone());
    let member = match done {
        Ok(Done { report, unsaved: None, .. }) => Member::of(&endpoint.name, &report),
        Ok(Done { report, unsaved: Some(why), .. }) => Member {
            exit_code: report.status().max(Status::Usage).exit_code(),
            summary: why.to_string(),
            ..Member::of(&endpoint.name, &report)
        },
        Err(why) => Member {
            name: endpoint.name.clone(),
            target: String::new(),
            firmware: None,
            exit_code: Status::Usage.exit_code(),
            summary: why.to_string(),
            folder: None,
            device: None,
            failed: Vec::new(),
            news: None,
        },
    };
    (member, earlier)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_jobs_fit_the_limit_on_open_files() {
        let jobs = |files| fitted(NonZeroUsize::new(256).unwrap(), files).get();
        assert_eq!([Some(20), Some(100), Some(1 << 20), None].map(jobs), [1, 6, 256, 256]);
    }
}

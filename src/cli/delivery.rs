//! Carries out the jobs of `run`, `fuzz` and `replay`, and prints what came of them.

use std::path::{Path, PathBuf};

use clap::Args;

use super::job::Job;
use super::{Ended, output};
use crate::error::Error;
use crate::report;
use crate::report::{BAD, Progress, Report, complain, say};
use crate::run::{Interrupt, Plan, Status, block_on};

/// Whether to carry a plan out, and where its results go.
#[derive(Args)]
pub struct Delivery {
    /// Print the checks, the points that would be written and the duration; send nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Where report.json goes [default: a new folder under regcheck-out/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

impl Delivery {
    /// Runs the jobs, and writes their reports. With `subfolders`, each job gets a folder that is
    /// named for its profile.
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
    if let Some(notice) = report::announce_run(&job.plan)
        && !job.plan.is_embedded()
    {
        say(format!("{notice}\nJournal: {}\n", folder.display()));
    }
    let mut progress = Progress::start_beside(job.plan.options.traces);
    let done = job.carry_out(folder, interrupt, &mut |event| progress.show(event)).await?;
    drop(progress);
    output::mention_earlier(done.earlier);
    say(format!("\n{}\n", report::describe_run(&job.plan, &done.report, folder)));
    unless_unsaved(done.report.status(), done.unsaved)
}

/// The command's status, raised if an output could not be saved. A file that could not be written
/// does not hide that a device was left changed.
pub fn unless_unsaved(status: Status, unsaved: Option<Error>) -> Ended {
    unsaved.iter().for_each(|why| complain(format!("{BAD}error:{BAD:#} {why}")));
    Ok(if unsaved.is_some() { status.max(Status::Usage) } else { status })
}

//! `regcheck write`.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Args;

use super::arguments::{Facts, Limits, Reach, assignment};
use super::delivery::{Delivery, unless_unsaved};
use super::job::Job;
use super::{Ended, output};
use crate::checks::own::{Hold, OnReading, holding};
use crate::devices;
use crate::error::Error;
use crate::model::{DueAnswer, Given, Operation};
use crate::platform::catch_stops;
use crate::profile::parse_duration;
use crate::report::{
    BAD, Cell, Progress, ReadingsTable, Report, complain, describe_restorations, harmless, say,
};
use crate::run::{Interrupt, Options, Plan, Status, Verdict, block_on, maps_of, plans};

#[derive(Args)]
pub struct Arguments {
    /// The points and their values in real units, in the order of writing
    #[arg(value_name = "POINT=VALUE", required = true, value_parser = assignment)]
    values: Vec<(String, String)>,
    /// A name from `list profiles`, or a TOML file
    #[arg(long, value_name = "P")]
    profile: String,
    /// How long the values stand before the old ones are put back [default: until Ctrl-C]
    #[arg(long, value_name = "DUR", value_parser = parse_duration)]
    hold: Option<Duration>,
    /// Leave the values on the device, and put nothing back
    #[arg(long)]
    keep: bool,
    /// The seed of the embedded simulator
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    delivery: Delivery,
}

/// Where a hold that only Ctrl-C ends stands. That signal is then no interruption.
#[derive(Default)]
struct OpenEnd {
    is_standing: AtomicBool,
    is_over: AtomicBool,
}

pub fn command(arguments: Arguments) -> Ended {
    let Arguments { values, profile, hold, keep, seed, reach, facts, limits, delivery } = arguments;
    let options = limits.apply(facts.apply(reach.apply(Options { seed, ..Options::default() })));
    let mut plan = plans(vec![devices::load(&profile)?], &options)?.remove(0);
    if plan.site.units.len() != 1 {
        return Err(Error::usage("say which one unit to write to, with --unit"));
    }
    let time = hold.or(keep.then_some(Duration::ZERO));
    if time.is_none() && plan.is_embedded() {
        return Err(Error::usage(
            "the embedded simulator does not run in real time, so it needs --hold",
        ));
    }
    let set = |(point, value): (String, String)| Operation::Set {
        point,
        value: Given::parse(&value),
        answer: DueAnswer::Accepted,
    };
    let end = Arc::new(OpenEnd::default());
    let hold = Hold {
        writes: values.into_iter().map(set).collect(),
        time,
        on_reading: printing(time.is_none(), end.clone()),
    };
    let check = holding(hold, &maps_of(&plan.site.profile))?;
    if let Some(why) = plan.reason_to_skip(&check).filter(|_| !delivery.dry_run) {
        return Err(Error::usage(format!(
            "nothing was written; {}",
            why.reason().replace("the check", "the command")
        )));
    }
    plan.checks = vec![check];
    plan.policy.leaves_values = keep;
    let job = Job::new(plan, None, "")?;
    if delivery.dry_run {
        return delivery.carry_out(&[job], false);
    }
    let folder = output::prepare(delivery.out)?;
    block_on(&options.target, carry_out(&job, &folder, end))?
}

fn printing(is_open_ended: bool, end: Arc<OpenEnd>) -> OnReading {
    let table = RefCell::new(ReadingsTable::new(false));
    Rc::new(move |seen, points, stood| {
        if is_open_ended && stood.is_some() && !end.is_standing.swap(true, Ordering::SeqCst) {
            complain("The values stand. Press Ctrl-C to put the old ones back.");
        }
        table
            .borrow_mut()
            .add(stood, &Vec::from_iter(points.iter().map(|&id| Cell { unit: None, seen, id })));
        if end.is_over.load(Ordering::SeqCst) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })
}

async fn carry_out(job: &Job, folder: &Path, end: Arc<OpenEnd>) -> Ended {
    let (interrupt, bring_about) = Interrupt::on_call();
    let on_stop = move || match end.is_standing.load(Ordering::SeqCst) {
        true => end.is_over.store(true, Ordering::SeqCst),
        false => bring_about(),
    };
    catch_stops(on_stop).map_err(|error| Error::cannot("listen for signals", error))?;
    let mut progress = Progress::start_beside(true);
    progress.is_quiet = true;
    let done = job.carry_out(folder, &interrupt, &mut |event| progress.show(event)).await?;
    output::mention_earlier(done.earlier);
    let restored = describe_restorations(&done.report.restore, folder);
    if !restored.is_empty() {
        say(restored);
    }
    unless_unsaved(conclude(&job.plan, &done.report), done.unsaved)
}

/// Says what went wrong, if anything did. A write that the guard denies is the user's mistake.
fn conclude(plan: &Plan, report: &Report) -> Status {
    let Some(entry) = report.checks.first() else { return report.status() };
    let findings = entry
        .findings
        .iter()
        .map(|it| format!("{} got {}", it.point.as_deref().unwrap_or("the write"), it.actual));
    let sent = if report.write_requests == 0 { "nothing was written: " } else { "" };
    for why in findings.chain(entry.reason.clone()) {
        complain(format!(
            "{BAD}error:{BAD:#} {sent}{}",
            harmless(&why).replace("the check", "the command")
        ));
    }
    if entry.verdict == Verdict::Pass && plan.policy.leaves_values {
        say("The values stay on the device. A timer that it has may still end them.");
    }
    report.status().max(if entry.verdict == Verdict::Skip { Status::Usage } else { Status::Fine })
}

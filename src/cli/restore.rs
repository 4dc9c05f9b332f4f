//! `regcheck restore`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::Ended;
use super::arguments::Reach;
use crate::error::Error;
use crate::journal::{Journal, Trace, traces_in};
use crate::link::Clock;
use crate::profile::Tier;
use crate::report::{BAD, STRONG, complain, describe_restorations, say};
use crate::run::{Interrupt, Options, Status, block_on, restore_journal};
use crate::safety::RestoreState;

#[derive(Args)]
#[command(mut_arg("target", |target| target.help("The device, if its address has changed [default: the journal's]")))]
pub struct Arguments {
    /// The output folder of a run or of a fleet
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    #[command(flatten)]
    reach: Reach,
    /// Refuse if the journal needs other tiers [default: those that the run wrote under]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow: Option<Vec<Tier>>,
    /// Write nothing and close the journal, for a device that is gone or was set right by hand
    #[arg(long)]
    abandon: bool,
    /// Put back the values in doubt too, since you know that no other controller wrote them
    #[arg(long, conflicts_with = "abandon")]
    no_other_controller: bool,
}

pub fn command(mut arguments: Arguments) -> Ended {
    if arguments.folder.is_file() && arguments.folder.ends_with(Journal::FILE_NAME) {
        arguments.folder.pop();
    }
    let mut traces = traces_in(&arguments.folder);
    if traces.len() > 1 {
        return restore_each(traces, &arguments);
    }
    match traces.pop() {
        Some(trace) => restore(trace, &arguments),
        None if ["report.json", "fleet.json"]
            .iter()
            .any(|name| arguments.folder.join(name).exists()) =>
        {
            say("Nothing to restore: that run wrote to no device.");
            Ok(Status::Fine)
        }
        None => Err(Error::usage(format!(
            "{} holds no {}; give the output folder of a run or of a fleet",
            arguments.folder.display(),
            Journal::FILE_NAME
        ))),
    }
}

/// Restores the devices of a fleet. One that cannot be restored does not keep the others waiting.
fn restore_each(traces: Vec<Trace>, arguments: &Arguments) -> Ended {
    if arguments.reach.target.is_some() {
        return Err(Error::usage(format!(
            "{} holds the journals of several runs; with --target, give the folder of one",
            arguments.folder.display()
        )));
    }
    let mut gravest = Status::Fine;
    for trace in traces {
        if let Trace::Journal(folder) = &trace {
            say(format!("{STRONG}{}{STRONG:#}", folder.display()));
        }
        let status = restore(trace, arguments).unwrap_or_else(|error| {
            complain(format!("{BAD}error:{BAD:#} {error}"));
            Status::Usage
        });
        gravest = gravest.max(status);
    }
    Ok(gravest)
}

fn restore(trace: Trace, arguments: &Arguments) -> Ended {
    match trace {
        Trace::Journal(folder) => restore_from(&folder, arguments),
        Trace::Lost(lost) if arguments.abandon => {
            say(format!("Nothing was put back. Runs may write to {} again.", lost.abandon()?));
            Ok(Status::Fine)
        }
        Trace::Lost(lost) => Err(lost.to_error()),
    }
}

fn restore_from(folder: &Path, arguments: &Arguments) -> Ended {
    let Arguments { reach, allow, abandon, no_other_controller, .. } = arguments;
    let mut journal = Journal::open(folder)?.with_original()?;
    if journal.ledger.changes().is_empty() {
        // A copy that was made during the run is closed too.
        let _ = journal.save();
        say("Nothing to restore: every change has been put back.");
        return Ok(Status::Fine);
    }
    if *abandon {
        for change in journal.ledger.changes().iter() {
            say(format!(
                "unit {}, {}: was {}",
                change.unit,
                change.label(),
                change.show(&change.old.0)
            ));
        }
        journal.ledger.abandon();
        journal.save()?;
        say("These were not put back. The journal is closed, and keeps them under `abandoned`.");
        return Ok(Status::Fine);
    }
    if *no_other_controller {
        journal.ledger.settle_doubts();
    }
    let invalid =
        |why| Error::usage(format!("the journal in {} is not valid: {why}", folder.display()));
    let options = reach.clone().apply(Options {
        target: journal.heading.target.parse().map_err(invalid)?,
        time_scale: Clock::require_scale(journal.heading.time_scale).map_err(invalid)?,
        allow: allow.clone().map(FromIterator::from_iter),
        ..Options::default()
    });
    let restorations = block_on(&options.target, async {
        Interrupt::on_signals()?;
        restore_journal(journal, &options).await
    })??;
    say(if restorations.is_empty() {
        "Nothing to restore: the run had not yet changed anything.".into()
    } else {
        describe_restorations(&restorations, folder)
    });
    let failed =
        restorations.iter().any(|restoration| restoration.state == RestoreState::LeftChanged);
    Ok(if failed { Status::LeftChanged } else { Status::Fine })
}

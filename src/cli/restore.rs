//! `regcheck restore`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use super::arguments::Reach;
use crate::error::Error;
use crate::link::Clock;
use crate::profile::Tier;
use crate::report::{describe_restorations, say};
use crate::run::{Interrupt, Options, Status, block_on, restore_journal};
use crate::safety::{Journal, RestoreState};

#[derive(Args)]
#[command(mut_arg("target", |target| target.help("The device, if its address has changed [default: the journal's]")))]
pub struct Arguments {
    /// The output folder of the run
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
}

pub fn command(Arguments { mut folder, reach, allow, abandon }: Arguments) -> Ended {
    if folder.is_file() && folder.ends_with(Journal::FILE_NAME) {
        folder.pop();
    }
    if !folder.join(Journal::FILE_NAME).exists() {
        if !folder.join("report.json").exists() {
            return Err(Error::usage(format!(
                "{} holds no {}; give the output folder of one run",
                folder.display(),
                Journal::FILE_NAME
            )));
        }
        say("Nothing to restore: that run wrote to no device.");
        return Ok(Status::Fine);
    }
    let mut journal = Journal::open(&folder)?;
    if journal.contents.changes.is_empty() {
        say("Nothing to restore: every change has been put back.");
        return Ok(Status::Fine);
    }
    if abandon {
        for change in journal.contents.changes.iter() {
            say(format!(
                "unit {}, {}: was {}",
                change.unit,
                change.label(),
                change.show(&change.old.0)
            ));
        }
        journal.abandon()?;
        say("These were not put back. The journal is closed, and keeps them under `abandoned`.");
        return Ok(Status::Fine);
    }
    let invalid =
        |why| Error::usage(format!("the journal in {} is not valid: {why}", folder.display()));
    let options = reach.apply(Options {
        target: journal.contents.target.parse().map_err(invalid)?,
        time_scale: Clock::require_scale(journal.contents.time_scale).map_err(invalid)?,
        allow: allow.map(FromIterator::from_iter),
        ..Options::default()
    });
    let restorations = block_on(&options.target, async {
        Interrupt::on_signals()?;
        restore_journal(journal, &options).await
    })??;
    say(if restorations.is_empty() {
        "Nothing to restore: the run had not yet changed anything.".into()
    } else {
        describe_restorations(&restorations, &folder)
    });
    let failed =
        restorations.iter().any(|restoration| restoration.state == RestoreState::LeftChanged);
    Ok(if failed { Status::LeftChanged } else { Status::Fine })
}

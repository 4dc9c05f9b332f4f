//! `regcheck history`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use crate::error::Error;
use crate::files;
use crate::report::{History, complain, harmless, history_page, say};
use crate::run::Status;

#[derive(Args)]
pub struct Arguments {
    /// Folders with reports anywhere below them
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Print JSON in place of text
    #[arg(long)]
    json: bool,
    /// Also write the history as a page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

pub fn command(Arguments { folders, json, html }: Arguments) -> Ended {
    let history = History::below(&folders)?;
    history.unreadable.iter().for_each(|why| complain(format!("Passed over: {}", harmless(why))));
    if history.devices.is_empty() {
        return Err(Error::usage("no report.json that can be read is below these folders"));
    }
    html.map(|path| files::write(&path, history_page(&history))).transpose()?;
    say(if json {
        serde_json::to_string_pretty(&history).map_err(Error::bug)?
    } else {
        format!("{}\n\n{}.", history.describe(), history.counts())
    });
    Ok(Status::Fine)
}

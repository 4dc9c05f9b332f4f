//! `regcheck diff`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use crate::error::Error;
use crate::files;
use crate::report::{Diff, Report, diff_page, harmless, say, style_of_status};
use crate::run::Status;

#[derive(Args)]
pub struct Arguments {
    /// The earlier report.json, or its folder
    old: PathBuf,
    /// The later one
    new: PathBuf,
    /// Print JSON in place of text
    #[arg(long)]
    json: bool,
    /// Changes fail too
    #[arg(long)]
    strict: bool,
    /// Also write the comparison as a page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write diff.json and diff.html into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn command(Arguments { old, new, json, strict, html, out }: Arguments) -> Ended {
    let old = Report::load(&old)?;
    let new = Report::load(&new)?;
    if old.profile != new.profile {
        return Err(Error::usage(harmless(&format!(
            "the reports are of different profiles, {} and {}",
            old.profile, new.profile
        ))));
    }
    let diff = Diff::between(&old, &new);
    let status = if diff.fails(strict) {
        Status::Failed
    } else if new.has_judged() && new.unreachable.is_empty() {
        Status::Fine
    } else {
        Status::NoVerdict
    };
    for path in html.into_iter().chain(out.iter().map(|out| out.join("diff.html"))) {
        files::write(&path, diff_page(&old, &new, &diff, status))?;
    }
    out.map(|out| files::write_json(&out.join("diff.json"), &diff)).transpose()?;
    let style = style_of_status(status);
    say(if json {
        format!("{:#}", serde_json::json!(diff))
    } else {
        format!("{}\n\n{style}{}{style:#}: {}.", diff.describe(), status.name(), diff.counts())
    });
    Ok(status)
}

//! `regcheck diff`.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use serde_json::{Value, json};

use super::Ended;
use crate::error::Error;
use crate::files;
use crate::report::{
    Diff, Fleet, Report, STRONG, diff_page, fleets_page, harmless, say, style_of_status,
};
use crate::run::{Status, Waiver, load_waivers};

#[derive(Args)]
pub struct Arguments {
    /// The earlier report.json or its folder, or the folder of a fleet
    old: PathBuf,
    /// The later one
    new: PathBuf,
    /// Print JSON in place of text
    #[arg(long)]
    json: bool,
    /// Changes fail too
    #[arg(long)]
    strict: bool,
    /// A TOML file that accepts some losses, beside the waivers of the new run
    #[arg(long, value_name = "FILE")]
    waivers: Option<PathBuf>,
    /// Also write the comparison as a page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write diff.json and diff.html into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// A comparison in each of its forms.
struct Comparison {
    status: Status,
    text: String,
    counts: String,
    json: Value,
    page: Option<String>,
}

pub fn command(arguments: Arguments) -> Ended {
    let today = humantime::format_rfc3339(SystemTime::now()).to_string();
    let mut waivers =
        arguments.waivers.as_deref().map(load_waivers).transpose()?.unwrap_or_default();
    waivers.retain(|waiver| !waiver.is_expired_on(&today));
    let Comparison { status, text, counts, json, page } =
        match [Fleet::load(&arguments.old)?, Fleet::load(&arguments.new)?] {
            [Some(old), Some(new)] => arguments.of_fleets(&old, &new, &waivers),
            [None, None] => arguments.of_reports(&waivers)?,
            _ => return Err(Error::usage("give two reports, or two fleets, and not one of each")),
        };
    let pages =
        arguments.html.into_iter().chain(arguments.out.iter().map(|out| out.join("diff.html")));
    for (path, page) in pages.zip(page.iter().cycle()) {
        files::write(&path, page)?;
    }
    arguments.out.map(|out| files::write_json(&out.join("diff.json"), &json)).transpose()?;
    let style = style_of_status(status);
    say(if arguments.json {
        format!("{json:#}")
    } else {
        format!("{text}\n\n{style}{}{style:#}: {counts}.", status.name())
    });
    Ok(status)
}

fn compare(old: &Path, new: &Path, waivers: &[Waiver]) -> Result<(Report, Report, Diff), Error> {
    let (old, new) = (Report::load(old)?, Report::load(new)?);
    if old.profile != new.profile {
        return Err(Error::usage(harmless(&format!(
            "the reports are of different profiles, {} and {}",
            old.profile, new.profile
        ))));
    }
    let mut diff = Diff::between(&old, &new);
    diff.waive(waivers.iter());
    Ok((old, new, diff))
}

impl Arguments {
    fn wants_a_page(&self) -> bool {
        self.html.is_some() || self.out.is_some()
    }

    fn of_reports(&self, waivers: &[Waiver]) -> Result<Comparison, Error> {
        let (old, new, diff) = compare(&self.old, &self.new, waivers)?;
        let status = diff.status(self.strict);
        let page = self.wants_a_page().then(|| diff_page(&old, &new, &diff, status));
        Ok(Comparison {
            status,
            text: diff.describe(),
            counts: diff.counts(),
            json: json!(diff),
            page,
        })
    }

    /// Compares each endpoint with itself. One that has no report on either side has no verdict.
    fn of_fleets(&self, old: &Fleet, new: &Fleet, waivers: &[Waiver]) -> Comparison {
        let names = std::collections::BTreeSet::from_iter(old.names().chain(new.names()));
        let of_endpoint = |name: &str| {
            let diff = match [old.report_of(name), new.report_of(name)] {
                [Some(old), Some(new)] => {
                    compare(&old, &new, waivers).map_err(|why| format!("{why}."))
                }
                [None, _] => Err("The old fleet has no report of it.".into()),
                [_, None] => Err("The new fleet has no report of it.".into()),
            };
            let unfinished =
                |why| Diff { format: files::FORMAT, unfinished: vec![why], ..Diff::default() };
            let diff = diff.map_or_else(unfinished, |(.., diff)| diff);
            (harmless(name), diff.status(self.strict), diff)
        };
        let mut endpoints = Vec::from_iter(names.into_iter().map(of_endpoint));
        endpoints.sort_by_key(|(_, status, _)| std::cmp::Reverse(*status));
        let status = endpoints.first().map_or(Status::NoVerdict, |(_, status, _)| *status);
        let count = |wanted| endpoints.iter().filter(|(_, status, _)| *status == wanted).count();
        let counts = format!(
            "{} of {} endpoints have regressions, and {} have no verdict",
            count(Status::Failed),
            endpoints.len(),
            count(Status::NoVerdict)
        );
        let described = |(name, status, diff): &(String, Status, Diff)| {
            format!("{STRONG}{name}{STRONG:#}: {}\n{}", status.name(), diff.describe())
        };
        let as_json = |(name, status, diff): &(String, Status, Diff)| json!({ "name": name, "exit_code": status.exit_code(), "diff": diff });
        Comparison {
            status,
            text: Vec::from_iter(endpoints.iter().map(described)).join("\n\n"),
            json: json!({ "format": files::FORMAT, "endpoints": Vec::from_iter(endpoints.iter().map(as_json)) }),
            page: self.wants_a_page().then(|| fleets_page(&endpoints, status, &counts)),
            counts,
        }
    }
}

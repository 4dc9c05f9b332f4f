//! One screen for a run of every built-in profile on the simulator, which is what a new user tries first.

use std::path::Path;

use super::Report;
use super::console::{STRONG, style_of_status};
use super::terminal::failure;
use super::untested::describe_untested;
use crate::platform::quoted;
use crate::run::{Status, Verdict};

pub const OVERVIEW_HEADING: &str =
    "Each built-in profile is tested on its own simulator. No real device is contacted.\n";

pub fn overview_line(report: &Report) -> String {
    let (status, style) = (report.status().name(), style_of_status(report.status()));
    format!("{style}{status:10}{style:#} {:22} {}", report.profile, report.counts())
}

pub fn overview_ending(reports: &[Report], out: &Path) -> String {
    let troubled = reports.iter().filter(|report| report.status() != Status::Fine);
    let failures = troubled.flat_map(|report| {
        let verdicts: &[_] =
            if report.strict { &[Verdict::Fail, Verdict::Warn] } else { &[Verdict::Fail] };
        let shown = verdicts.iter().flat_map(|&verdict| report.with(verdict));
        shown.map(|entry| failure(report, entry))
    });
    let example = out.join(reports.last().map_or("", |report| &report.profile)).join("report.html");
    let seed = reports.first().map(|report| format!(" The seed was {}.", report.seed));
    let files = format!(
        "Each profile has a report, such as {}.{}",
        quoted(&example.to_string_lossy()),
        seed.unwrap_or_default()
    );
    let summary = Vec::from_iter(describe_untested(reports).into_iter().chain([files])).join("\n");
    let next = format!(
        "{STRONG}Try next:{STRONG:#}
  regcheck selftest --profile modbus    See each check catch a seeded fault.
  regcheck detect --target HOST         Find the profile of your own device. It only reads."
    );
    Vec::from_iter(failures.chain([summary, next])).join("\n\n")
}

//! `regcheck waivers`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use crate::checks::PROTOCOL_FAMILY;
use crate::error::Error;
use crate::files;
use crate::report::{Report, complain, harmless, say};
use crate::run::{Offence, Status, WaivedPoint, Waiver, WaiverFile};

#[derive(Args)]
pub struct Arguments {
    /// A report.json, or its folder
    report: PathBuf,
    /// The reason to give each waiver [default: empty, to be filled in]
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    reason: String,
}

pub fn command(Arguments { report, reason }: Arguments) -> Ended {
    let report = Report::load(&report)?;
    let draft = |check: &str, finding: &Offence| Waiver {
        check: harmless(check),
        unit: (report.units.len() > 1).then_some(finding.unit),
        point: finding.point.as_deref().map(|name| WaivedPoint::Name(harmless(name))),
        // A frame goes wrong at whichever address it happens to be sent to.
        address: if finding.point.is_some() || !check.starts_with(PROTOCOL_FAMILY) {
            finding.address
        } else {
            None
        },
        firmware: None,
        nature: finding.extent.as_ref().map(|extent| harmless(&extent.nature)),
        size: finding.extent.as_ref().and_then(|it| Some((it.size? + it.size_uncertainty).ceil())),
        reason: reason.clone(),
        expires: None,
    };
    let mut waiver: Vec<Waiver> = report
        .broken()
        .flat_map(|entry| {
            entry
                .open_findings()
                .flat_map(Offence::by_place)
                .map(|finding| draft(&entry.id, &finding))
        })
        .collect();
    let losses = report.baseline.iter().flat_map(|diff| &diff.regressions);
    waiver.extend(losses.filter_map(|item| Some(draft(&item.own_id()?, &item.as_finding()))));
    waiver.dedup_by_key(|waiver| waiver.describe());
    if reason.is_empty() && !waiver.is_empty() {
        complain("Fill in each reason, and delete the waivers that you do not accept.");
    }
    let text =
        toml::to_string(&WaiverFile { format: files::FORMAT, waiver }).map_err(Error::bug)?;
    let firmware = harmless(report.firmware.as_deref().unwrap_or("unknown"));
    say(format!(
        "# Drafted on firmware {firmware}. A waiver may also have firmware = \"FROM..UNTIL\" and expires = YYYY-MM-DD.\n{}",
        text.trim_end()
    ));
    Ok(Status::Fine)
}

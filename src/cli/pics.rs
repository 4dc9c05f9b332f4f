//! `regcheck pics`.

use std::path::PathBuf;

use clap::Args;

use super::Ended;
use super::arguments::{Facts, Reach};
use crate::error::Error;
use crate::profile::Tiers;
use crate::report::{BAD, Progress, complain, quoted, say};
use crate::run::{Options, Status, Survey, block_on, plans, survey};
use crate::{devices, files};

#[derive(Args)]
pub struct Arguments {
    /// The xlsx file to write; it must not be there yet
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A profile of your own for such a device [default: the built-in one]
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
}

pub fn command(Arguments { out, profile, reach, facts }: Arguments) -> Ended {
    let shown = out.display();
    if !out.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xlsx")) {
        return Err(Error::usage(format!("--out: the name {shown} has to end in .xlsx")));
    }
    // Someone may have spent hours on it.
    if out.exists() {
        return Err(Error::usage(format!("{shown} is there already; give another name")));
    }
    let profile = profile.as_deref().map_or_else(devices::for_claims, devices::load)?;
    let options =
        facts.apply(reach.apply(Options { allow: Some(Tiers::default()), ..Options::default() }));
    if !devices::takes_a_claim(&profile) {
        return Err(Error::usage(format!("a device of profile {} has no PICS", profile.name)));
    }
    if options.units.as_ref().is_some_and(|units| units.0.len() > 1) {
        return Err(Error::usage("a PICS is for one device; give one --unit"));
    }
    let plan = plans(vec![profile], &options)?.remove(0);
    let mut progress = Progress::start();
    let Survey { snapshots, missing, .. } =
        block_on(&options.target, survey(&plan, &mut |event| progress.show(event)))?;
    drop(progress);
    let draft = snapshots.first().and_then(|(_, read)| {
        Some((read, devices::of(&read.profile).find_map(|device| device.draft_claim(read))?))
    });
    let Some((read, workbook)) = draft else {
        complain(format!("{BAD}error:{BAD:#} {}: {}", options.target, missing.join("; ")));
        return Ok(Status::NoVerdict);
    };
    files::write(&out, workbook?)?;
    say(format!(
        "The draft is in {shown}. Its first sheet says what to complete. Then compare the device with it:\n  \
         regcheck run --profile {} --target {} --unit {} --pics {}",
        quoted(&plan.site.profile.reference),
        quoted(&options.target.to_string()),
        snapshots[0].0.unit,
        quoted(&out.to_string_lossy())
    ));
    let unread = read.profile.ids().filter(|&id| read.bytes(id).is_none()).count();
    if unread > 0 {
        complain(format!("{unread} points could not be read. The draft gives them no value."));
    }
    Ok(if unread > 0 { Status::NoVerdict } else { Status::Fine })
}

//! `regcheck detect`.

use clap::Args;
use serde_json::json;

use super::Ended;
use super::arguments::{Facts, Reach};
use crate::devices;
use crate::devices::Recognised;
use crate::link::Target;
use crate::probe::{Units, Unreachable};
use crate::profile::Tiers;
use crate::report::{BAD, Progress, STRONG, complain, quoted, say, table};
use crate::run::{Detected, Event, Options, Status, block_on, detect, plans};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    facts: Facts,
    /// Print JSON in place of a table
    #[arg(long)]
    json: bool,
}

pub fn command(Arguments { reach, facts, json }: Arguments) -> Ended {
    let options =
        facts.apply(reach.apply(Options { allow: Some(Tiers::default()), ..Options::default() }));
    // A profile of several interfaces knows the most settings, and keeps the longest gap.
    let widest = devices::built_in()?.into_iter().max_by_key(|profile| profile.interfaces().len());
    let plan = plans(Vec::from_iter(widest), &options)?.remove(0);
    let mut progress = Progress::start();
    let detected = block_on(
        &options.target,
        detect(&plan, &mut |unit, units| progress.show(Event::Scanning { unit, units })),
    )?;
    drop(progress);
    let Detected { mut recognised, firmware, not_scanned } = match detected {
        Ok(detected) => detected,
        Err(why) => {
            complain(format!("{BAD}error:{BAD:#} {}: {why}", options.target));
            return Ok(Status::NoVerdict);
        }
    };
    let command = run_command(&options, &recognised);
    recognised.dedup_by(|next, row| {
        let is_same = next.profile == row.profile;
        if is_same {
            row.units.extend(&next.units);
        }
        is_same
    });
    if json {
        let profiles: Vec<_> = recognised
            .iter()
            .map(|row| {
                let mut entry = json!({"profile": row.profile, "units": row.units});
                if !row.other_ids.is_empty() {
                    entry["other_ids"] = json!(row.other_ids);
                }
                entry
            })
            .collect();
        let target = options.target.to_string();
        say(format!(
            "{:#}",
            json!({"target": target, "firmware": firmware, "profiles": profiles, "command": command, "not_scanned": not_scanned})
        ));
    } else {
        let rows = recognised.into_iter().map(|mut row| {
            row.about.extend(
                (!row.other_ids.is_empty())
                    .then(|| format!("; it answers as unit {} too", Units(row.other_ids))),
            );
            [row.profile, Units(row.units).to_string(), row.about]
        });
        say(table([["PROFILE", "UNITS", "ABOUT"].map(String::from)].into_iter().chain(rows)));
        let firmware =
            firmware.map(|firmware| format!("\nFirmware {firmware}.")).unwrap_or_default();
        say(format!("{firmware}\nTo check it, read-only:\n  {STRONG}{command}{STRONG:#}"));
        if !matches!(options.target, Target::Image(_)) {
            say(format!(
                "To test writes too, say what is connected. On a plant in operation:\n  \
                 {command} --site live --allow write\n\
                 On a bench, with no plant and no other controller:\n  \
                 {command} --site bench --allow write,actuate,malformed"
            ));
        }
    }
    if not_scanned.is_empty() {
        return Ok(Status::Fine);
    }
    complain(format!("{BAD}incomplete:{BAD:#} {}", Unreachable::NotScanned(Units(not_scanned))));
    Ok(Status::NoVerdict)
}

fn run_command(options: &Options, recognised: &[Recognised]) -> String {
    let profile = recognised.first().map_or("modbus", |first| &first.run_as);
    let covered = || recognised.iter().filter(|row| row.run_as == profile);
    let mut command = format!(
        "regcheck run --profile {profile} --target {}",
        quoted(&options.target.to_string())
    );
    let units: Vec<u8> =
        covered().filter(|row| row.needs_units).flat_map(|row| row.units.clone()).collect();
    command.extend((!units.is_empty()).then(|| format!(" --unit {}", Units(units))));
    let needed = options
        .settings
        .iter()
        .filter(|(key, _)| covered().any(|row| row.keys.contains(&key.as_str())));
    command.extend(needed.map(|(key, value)| format!(" --set {key}={value}")));
    command.extend(
        (options.time_scale != 1.0).then(|| format!(" --time-scale {}", options.time_scale)),
    );
    command
}

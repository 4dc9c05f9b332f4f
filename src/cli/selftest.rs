//! `regcheck selftest`.

use std::num::NonZeroU16;

use clap::Args;

use super::Ended;
use super::arguments::{profiles, time_limit};
use crate::audit::{ClientTrials, FAULTY_CLIENTS, FaultyClient, try_clients};
use crate::error::Error;
use crate::link::Target;
use crate::report::{BAD, Diff, GOOD, Report, STRONG, say, table};
use crate::run::{FaultTrial, Options, Plan, Run, Selftest, Status, Verdict, block_on, selftest};

#[derive(Args)]
pub struct Arguments {
    /// A name from `list profiles`, or a TOML file [default: all that are built in]
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    /// Try this fault alone
    #[arg(long, value_name = "NAME")]
    fault: Option<String>,
    /// The seed of the generated sequences
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// How many sequences to play for each property [default: as planned]
    #[arg(long, value_name = "N")]
    cases: Option<u32>,
    /// Try N mechanically made faults in place of the seeded ones, and print the share that is caught
    #[arg(long, value_name = "N", conflicts_with = "fault")]
    generated: Option<NonZeroU16>,
    /// Give each run on a generated fault only so much device time
    #[arg(long, value_name = "DUR", value_parser = time_limit, requires = "generated")]
    time_limit: Option<std::time::Duration>,
}

pub fn command(
    Arguments { profile, fault, seed, cases, generated, time_limit }: Arguments,
) -> Ended {
    let options = Options { fault, seed, cases, time_limit, ..Options::default() };
    if let Some(count) = generated {
        return super::score::command(&profiles(profile.as_deref())?, &options, count.get().into());
    }
    let profiles = profiles(profile.as_deref())?;
    let fault = options.fault.as_deref();
    let is_of_a_client = FAULTY_CLIENTS.iter().any(|client| Some(client.name) == fault);
    let mut is_sound = true;
    if !is_of_a_client {
        let selftests = block_on(&Target::Sim, selftest(profiles.clone(), &options, regressions))??;
        selftests.iter().for_each(|selftest| say(describe(selftest, seed)));
        is_sound = selftests.iter().all(Selftest::is_sound);
    }
    let mut has_played = false;
    if fault.is_none() || is_of_a_client {
        for profile in profiles.iter() {
            let clients = block_on(&Target::Sim, try_clients(profile, fault))??;
            if !clients.trials.is_empty() {
                say(describe_clients(&profile.name, &clients));
                has_played = true;
            }
            is_sound &= clients.is_sound();
        }
    }
    if is_of_a_client && !has_played {
        return Err(Error::usage("the profile has nothing that this client could get wrong"));
    }
    Ok(if is_sound { Status::Fine } else { Status::Failed })
}

fn describe_clients(profile: &str, clients: &ClientTrials) -> String {
    let is_caught = |(client, broken): &&(&FaultyClient, Vec<String>)| {
        broken.iter().any(|id| id == client.caught_by)
    };
    let row = |trial @ (client, broken): &(&FaultyClient, Vec<String>)| {
        let verdict = if is_caught(&trial) {
            format!("{GOOD}caught{GOOD:#} by")
        } else {
            format!("{BAD}SURVIVED{BAD:#}")
        };
        let others =
            broken.iter().filter(|id| *id != client.caught_by).map(|id| format!(" (also {id})"));
        [
            format!("  {}", client.name),
            format!("{verdict} {}{}", client.caught_by, String::from_iter(others)),
        ]
    };
    let mut lines = vec![
        format!("{STRONG}{profile}{STRONG:#}, faulty clients"),
        table(clients.trials.iter().map(row)),
    ];
    if !clients.control.is_empty() {
        lines.push(format!(
            "{BAD}CONTROL{BAD:#} the correct client does not pass: {}",
            clients.control.join(", ")
        ));
    }
    let (style, verdict) = if clients.is_sound() { (GOOD.bold(), "OK") } else { (BAD, "FAILED") };
    let caught = clients.trials.iter().filter(is_caught).count();
    lines.push(format!(
        "{style}{verdict}{style:#}: {caught} of {} faulty clients caught.\n",
        clients.trials.len()
    ));
    lines.join("\n")
}

fn regressions(plan: &Plan, runs: [&Run; 2]) -> Vec<String> {
    let [old, new] = runs.map(|run| Report::new(plan, run, std::path::Path::new("")));
    Diff::between(&old, &new).regressions.into_iter().map(|item| item.kind).collect()
}

fn describe(selftest: &Selftest, seed: u64) -> String {
    let Selftest { profile, control, trials, unproven, .. } = selftest;
    let mut lines =
        vec![format!("{STRONG}{profile}{STRONG:#}, seed {seed}"), table(trials.iter().map(row))];
    lines.extend(
        unproven.iter().map(|id| format!("{BAD}UNPROVEN{BAD:#} no fault is meant for {id}")),
    );
    if !selftest.control_passed() {
        let open = control.records.iter().filter(|record| record.verdict > Verdict::Pass);
        let ids: Vec<&str> = open.map(|record| record.id.as_str()).collect();
        lines.push(format!(
            "{BAD}CONTROL{BAD:#} the simulator without a fault does not pass: {}",
            ids.join(", ")
        ));
    }
    let caught = trials.iter().filter(|trial| trial.missed_by().is_empty()).count();
    let (style, verdict) = if selftest.is_sound() { (GOOD.bold(), "OK") } else { (BAD, "FAILED") };
    lines.push(format!("{style}{verdict}{style:#}: {caught} of {} faults caught.\n", trials.len()));
    lines.join("\n")
}

fn row(trial: &FaultTrial) -> [String; 2] {
    let meant = &trial.fault.caught_by;
    let missed = trial.missed_by();
    let mut text = if missed.is_empty() {
        format!("{GOOD}caught{GOOD:#} by {}", meant.join(", "))
    } else {
        format!("{BAD}SURVIVED{BAD:#} {}", missed.join(", "))
    };
    let others: Vec<&str> =
        trial.caught_by.iter().filter(|id| !meant.contains(id)).map(String::as_str).collect();
    if !others.is_empty() {
        text += &format!(" (also {})", others.join(", "));
    }
    if let Some(why) = trial.unjudged.first()
        && !missed.is_empty()
    {
        text += &format!("; not judged: {why}");
    }
    if trial.left_changed {
        text += &format!("; {BAD}LEFT CHANGED{BAD:#}");
    }
    [format!("  {}", trial.fault.name), text]
}

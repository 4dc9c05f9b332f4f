//! `regcheck selftest --generated`.

use super::Ended;
use crate::error::Error;
use crate::profile::Profile;
use crate::report::{BAD, STRONG, harmless, say, table};
use crate::run::{Catch, Encounter, Options, Score, Status, score};

const MOST_UNDECIDED: usize = 3;

/// Survivors are what it is for, so they fail nothing.
pub fn command(profiles: &[Profile], options: &Options, count: usize) -> Ended {
    let mut is_any_scored = false;
    for profile in profiles {
        if let Some(score) = score(profile, options, count)? {
            say(describe(&score, options.seed));
            is_any_scored = true;
        }
    }
    if is_any_scored {
        Ok(Status::Fine)
    } else {
        Err(Error::usage(
            "faults are generated from a profile's points, and this profile has none that could show one",
        ))
    }
}

fn describe(Score { profile, trials, left_out }: &Score, seed: u64) -> String {
    let count = |kind: Option<&str>, least: Catch| {
        trials
            .iter()
            .filter(|Encounter { mutant, catch, .. }| {
                *catch >= least && kind.is_none_or(|kind| kind == mutant.kind)
            })
            .count()
    };
    let mut kinds = Vec::from_iter(trials.iter().map(|trial| trial.mutant.kind));
    kinds.sort_unstable();
    kinds.dedup();
    let row = |kind| {
        let [all, caught, fixed] = [Catch::Survived, Catch::ByGeneratedOnly, Catch::ByFixedCheck]
            .map(|least| count(Some(kind), least));
        [
            format!("  {kind}"),
            format!("{caught} of {all} caught"),
            format!("{fixed} by the fixed checks alone"),
        ]
    };
    let mut lines = vec![
        format!("{STRONG}{profile}{STRONG:#}, seed {seed}"),
        table(kinds.into_iter().map(row)),
    ];
    let survivors = trials.iter().filter(|trial| trial.catch == Catch::Survived);
    lines.extend(survivors.map(|Encounter { mutant, undecided, .. }| {
        let undecided = undecided
            .iter()
            .take(MOST_UNDECIDED)
            .map(|(id, why)| format!("\n  no verdict from {id}: {}", harmless(why)));
        format!(
            "{BAD}SURVIVED{BAD:#} unit {}, {}: {}{}",
            mutant.unit,
            mutant.kind,
            harmless(&mutant.about),
            String::from_iter(undecided)
        )
    }));
    let share = |least| 100.0 * count(None, least) as f64 / trials.len() as f64;
    lines.push(format!(
        "{} of {} generated faults caught ({:.1} %). The fixed checks alone catch {:.1} %. {left_out} more were left out, since no client could observe them.\n",
        count(None, Catch::ByGeneratedOnly),
        trials.len(),
        share(Catch::ByGeneratedOnly),
        share(Catch::ByFixedCheck)
    ));
    lines.join("\n")
}

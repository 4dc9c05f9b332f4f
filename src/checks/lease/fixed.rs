//! One script for each sentence on the valid time. On hardware every second here is a real one.

use std::time::Duration;

use super::confirm::{ATTEMPTS, confirm};
use super::{Memory, Player, Timing};
use crate::checks::check::Check;
use crate::model::{Expectation, Finding, Operation, Violation};
use crate::probe::{Judged, Outcome, Probe, Stop, require_no_rival};
use crate::profile::{Lease, Profile};

const POLLS: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
enum Renewal {
    Setpoint,
    Watchdog,
    ValidTime,
}

pub fn checks(profile: &Profile, lease: &Lease, timing: Timing) -> Vec<Check> {
    let source = profile.cite(&profile[lease.valid_time].section);
    let id = |name| profile.check_id(name);
    let timed = |check: Check, watchdog: bool, takes| {
        let writes: Vec<_> = [Some(lease.valid_time), lease.watchdog.filter(|_| watchdog)]
            .into_iter()
            .flatten()
            .collect();
        (!watchdog || lease.watchdog.is_some())
            .then(|| check.writing(profile, &writes).taking(takes))
    };
    let restart = |name, requirement, renewal| {
        let check = Check::must(id(name), requirement, &source, async move |probe| {
            restarts(probe, renewal).await
        });
        timed(
            check,
            renewal == Renewal::Watchdog,
            renewal_script(timing, renewal, 0.0, 0).iter().map(Operation::waited).sum(),
        )
    };
    let lapses = "A setpoint stays in force for the valid time. Then it ends.";
    let no_revival = "A watchdog write does not bring back an expired setpoint.";
    let starts_again = "A new setpoint takes effect after one has expired.";
    [
        timed(
            Check::must(id("valid-time-expiry"), lapses, &source, expiry),
            false,
            timing.expiry(),
        ),
        timed(
            Check::must(id("watchdog-after-expiry"), no_revival, &source, watchdog_after_expiry),
            true,
            timing.tolerance,
        ),
        timed(
            Check::must(id("setpoint-after-expiry"), starts_again, &source, setpoint_after_expiry),
            false,
            Duration::ZERO,
        ),
        restart(
            "setpoint-restarts-timer",
            "Writing the setpoint again restarts the valid time.",
            Renewal::Setpoint,
        ),
        restart(
            "watchdog-restarts-timer",
            "A watchdog write restarts the valid time.",
            Renewal::Watchdog,
        ),
        restart(
            "valid-time-restarts-timer",
            "Writing a new valid time restarts the timer with that time.",
            Renewal::ValidTime,
        ),
    ]
    .into_iter()
    .flatten()
    .collect()
}

async fn expiry(probe: &mut Probe) -> Judged {
    let finding = plain_expiry(probe).await?;
    Ok(probe.report(finding))
}

/// Played once, however many checks stand on it.
async fn plain_expiry(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    if let Some(known) = &probe.memory::<Memory>().expiry {
        return known.clone();
    }
    let played = play_to_expiry(probe).await.map(|played| match played {
        Ok(player) => {
            probe.memory::<Memory>().lapsed = Some((player, probe.writes()));
            None
        }
        Err(finding) => Some(finding),
    });
    probe.memory::<Memory>().expiry.insert(played).clone()
}

/// Polls all the way, so that an early lapse or another controller shows when it happens.
async fn play_to_expiry(probe: &mut Probe) -> Result<Result<Player, Finding>, Stop> {
    for _ in 0..ATTEMPTS {
        let mut player = Player::start(probe).await?;
        let timing = Timing::on(probe, &player.live.lease);
        let held_for = timing.period.saturating_sub(timing.clearance() + timing.tolerance / 10);
        let mut script = opening(timing, player.live.levels[0]);
        script
            .extend((0..POLLS).flat_map(|_| [Operation::wait(held_for / POLLS), Operation::Read]));
        script.extend([Operation::wait(timing.expiry() - held_for), Operation::Read]);
        if let Some(failure) = player.play(probe, &script).await? {
            return Ok(Err(confirm(probe, failure).await?.to_finding()));
        }
        let last_three_polls = script.len() - 7;
        let held_late = player.decisive.iter().any(|&(place, expected)| {
            place >= last_three_polls && expected == Expectation::InForce
        });
        if held_late && player.ended_decisively() {
            return Ok(Ok(player));
        }
    }
    Err(missed_window())
}

/// Without a timer that runs out on time, the other scripts would show nothing.
async fn require_expiry(probe: &mut Probe) -> Result<(), Stop> {
    require_no_rival(probe)?;
    match plain_expiry(probe).await?.is_none() {
        true => Ok(()),
        false => Err(Stop::inconclusive(format!(
            "this cannot be judged while {} fails",
            probe.profile.check_id("valid-time-expiry")
        ))),
    }
}

/// Goes on from the last expiry if nothing has been written since, which saves a valid time.
async fn after_expiry(probe: &mut Probe, write: impl Fn(&Player) -> Operation) -> Judged {
    require_expiry(probe).await?;
    let mut player = match probe.memory::<Memory>().lapsed.take() {
        Some((player, writes)) if writes == probe.writes() => player,
        _ => play_to_expiry(probe)
            .await?
            .map_err(|_| Stop::inconclusive("the setpoint did not end on time in a second try"))?,
    };
    let write = write(&player);
    if let Some(failure) = player.play(probe, &[write.clone(), Operation::Read]).await? {
        let finding = [confirm(probe, failure).await?.to_finding()];
        return Ok(probe.report(finding));
    }
    probe.memory::<Memory>().lapsed =
        (write == Operation::Watchdog).then_some((player, probe.writes()));
    Ok(Outcome::done())
}

async fn watchdog_after_expiry(probe: &mut Probe) -> Judged {
    after_expiry(probe, |_| Operation::Watchdog).await
}

async fn setpoint_after_expiry(probe: &mut Probe) -> Judged {
    after_expiry(probe, |player| Operation::Setpoint { value: player.live.levels[0] }).await
}

async fn restarts(probe: &mut Probe, renewal: Renewal) -> Judged {
    require_expiry(probe).await?;
    for attempt in 0..ATTEMPTS {
        let mut player = Player::start(probe).await?;
        let script = renewal_script(
            Timing::on(probe, &player.live.lease),
            renewal,
            player.live.levels[0],
            attempt,
        );
        match player.play(probe, &script).await? {
            Some(failure) if failure.violation == Violation::NeverInForce => {
                return Err(Stop::inconclusive(
                    "the setpoint that was to be renewed never came into force",
                ));
            }
            Some(failure) => {
                let finding = [confirm(probe, failure).await?.to_finding()];
                return Ok(probe.report(finding));
            }
            None => {}
        }
        let mut reads_after_waits = (1..script.len()).filter(|&place| {
            script[place] == Operation::Read && !script[place - 1].waited().is_zero()
        });
        if reads_after_waits.all(|read| player.decisive.iter().any(|&(place, _)| place == read)) {
            return Ok(Outcome::done());
        }
    }
    Err(missed_window())
}

/// Renews part-way, then reads between the deadline that was and the one that must now be.
fn renewal_script(timing: Timing, renewal: Renewal, level: f64, attempt: usize) -> Vec<Operation> {
    // The window is the gap less two tolerances. Only the watchdog's script grows with the gap.
    let narrow = renewal == Renewal::Watchdog && attempt == 0;
    let gap = if narrow { timing.tolerance * 2 + timing.period / 6 } else { timing.period * 2 / 3 };
    let (write, old_deadline) = match renewal {
        Renewal::Setpoint => (Operation::Setpoint { value: level }, timing.period),
        Renewal::Watchdog => (Operation::Watchdog, timing.period),
        // Past the new valid time counted from the setpoint, which is where a timer left running ends.
        Renewal::ValidTime => {
            (Operation::ValidTime { value: timing.short * 2.0 }, timing.period * 2)
        }
    };
    let until_old_deadline = (old_deadline + timing.clearance()).saturating_sub(gap);
    let mut script = opening(timing, level);
    script.extend([Operation::wait(gap), write]);
    script.extend((renewal == Renewal::Setpoint).then_some(Operation::Read));
    script.extend([Operation::wait(until_old_deadline), Operation::Read]);
    if renewal == Renewal::Watchdog {
        script.extend([Operation::wait(gap), Operation::Read]);
    }
    script
}

fn opening(timing: Timing, level: f64) -> Vec<Operation> {
    vec![
        Operation::ValidTime { value: timing.short },
        Operation::Setpoint { value: level },
        Operation::Read,
    ]
}

fn missed_window() -> Stop {
    Stop::inconclusive(
        "the reads kept coming too late to be judged; the link or this machine is too slow for this --time-scale or --delay",
    )
}

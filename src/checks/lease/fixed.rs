//! One script for each sentence on the valid time. On hardware every second here is a real one.

use std::iter::repeat_n;
use std::time::Duration;

use super::{LeaseProperty, Memory, Timing};
use crate::checks::check::Check;
use crate::checks::property::{ATTEMPTS, confirm, confirmed_failure, first_failure};
use crate::checks::timers::polls;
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
    let timed = |check: Check, takes| check.writing(profile, &[lease.valid_time]).taking(takes);
    // A check of the watchdog writes that too, and needs the device to have one.
    let of_watchdog = |check: Check| Some(check.writing(profile, &[lease.watchdog?]));
    let restart = |name, requirement, renewal| {
        let body = async move |probe: &mut Probe| restarts(probe, renewal).await;
        let takes = renewal_script(timing, renewal, 0.0, 0).iter().map(Operation::waited).sum();
        timed(Check::must(id(name), requirement, &source, body), takes)
    };
    let lapses = "A setpoint stays in force for the valid time. Then it ends.";
    let lapses = Check::must(id("valid-time-expiry"), lapses, &source, expiry);
    let no_revival = "A watchdog write does not bring back an expired setpoint.";
    let no_revival =
        Check::must(id("watchdog-after-expiry"), no_revival, &source, watchdog_after_expiry);
    let again = "A new setpoint takes effect after one has expired.";
    let again = Check::must(id("setpoint-after-expiry"), again, &source, setpoint_after_expiry);
    let by_setpoint = "Writing the setpoint again restarts the valid time.";
    let by_watchdog = "A watchdog write restarts the valid time.";
    let by_time = "Writing a new valid time restarts the timer with that time.";
    let checks = [
        Some(timed(lapses, timing.expiry())),
        of_watchdog(timed(no_revival, timing.tolerance)),
        Some(timed(again, Duration::ZERO)),
        Some(restart("setpoint-restarts-timer", by_setpoint, Renewal::Setpoint)),
        of_watchdog(restart("watchdog-restarts-timer", by_watchdog, Renewal::Watchdog)),
        Some(restart("valid-time-restarts-timer", by_time, Renewal::ValidTime)),
    ];
    checks.into_iter().flatten().collect()
}

async fn expiry(probe: &mut Probe) -> Judged {
    let finding = plain_expiry(probe).await?;
    Ok(probe.report(finding))
}

/// The finding on plain expiry, if there is one. Its script is played once, however many checks
/// stand on it.
async fn plain_expiry(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    if let Some(known) = &probe.memory::<Memory>().expiry {
        return known.clone();
    }
    let played = play_to_expiry(probe).await;
    probe.memory::<Memory>().expiry.insert(played).clone()
}

/// Plays a setpoint to its expiry. It polls all the way, so that an early lapse or another
/// controller shows when it happens.
async fn play_to_expiry(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    let mut property = LeaseProperty::of(probe).await?;
    property.is_decided = |player| {
        let last_three_polls = player.played.len() - 7;
        let held_late = |&(place, expected): &(usize, Expectation)| {
            place >= last_three_polls && expected == Expectation::InForce
        };
        player.decisive.iter().any(held_late) && player.ended_decisively()
    };
    let timing = property.timing;
    let held_for = timing.period.saturating_sub(timing.clearance() + timing.tolerance / 10);
    let mut script = opening(timing, property.live.levels[0]);
    script.extend(polls(POLLS as usize, held_for / POLLS));
    script.extend([Operation::wait(timing.expiry() - held_for), Operation::Read]);
    let failure = confirmed_failure(probe, &mut property, &mut repeat_n(script, ATTEMPTS)).await?;
    if failure.is_none() {
        keep_lapsed(probe, property);
    }
    Ok(failure.map(|failure| failure.to_finding()))
}

/// Keeps the player of a script that has left the setpoint lapsed, for the next one to go on from.
fn keep_lapsed(probe: &mut Probe, property: LeaseProperty) {
    probe.memory::<Memory>().lapsed = property.last.map(|player| (player, probe.writes()));
}

/// Stops unless plain expiry works. Without a timer that runs out on time, the other scripts would
/// show nothing.
async fn require_expiry(probe: &mut Probe) -> Result<(), Stop> {
    require_no_rival(probe)?;
    let Some(_) = plain_expiry(probe).await? else { return Ok(()) };
    let id = probe.profile.check_id("valid-time-expiry");
    Err(Stop::inconclusive(format!("this cannot be judged while {id} fails")))
}

/// Makes one write after an expiry, and reads. It goes on from the last expiry if nothing has been
/// written since, which saves a valid time.
async fn after_expiry(probe: &mut Probe, write: fn(f64) -> Operation) -> Judged {
    require_expiry(probe).await?;
    let writes = probe.writes();
    let is_lapsed = matches!(probe.memory::<Memory>().lapsed, Some((_, then)) if then == writes);
    if !is_lapsed && play_to_expiry(probe).await?.is_some() {
        return Err(Stop::inconclusive("the setpoint did not end on time in a second try"));
    }
    let mut property = LeaseProperty::of(probe).await?;
    property.resumed = probe.memory::<Memory>().lapsed.take().map(|(player, _)| player);
    // The read follows its write at once, so it has no window to miss.
    property.is_decided = |_| true;
    let write = write(property.live.levels[0]);
    let script = vec![write.clone(), Operation::Read];
    let failure = confirmed_failure(probe, &mut property, &mut repeat_n(script, 1)).await?;
    if failure.is_none() && write == Operation::Watchdog {
        keep_lapsed(probe, property);
    }
    Ok(probe.report(failure.map(|failure| failure.to_finding())))
}

async fn watchdog_after_expiry(probe: &mut Probe) -> Judged {
    after_expiry(probe, |_| Operation::Watchdog).await
}

async fn setpoint_after_expiry(probe: &mut Probe) -> Judged {
    after_expiry(probe, |value| Operation::Setpoint { value }).await
}

async fn restarts(probe: &mut Probe, renewal: Renewal) -> Judged {
    require_expiry(probe).await?;
    let mut property = LeaseProperty::of(probe).await?;
    property.is_decided = |player| {
        let is_timed_read = |&place: &usize| {
            player.played[place] == Operation::Read && !player.played[place - 1].waited().is_zero()
        };
        (1..player.played.len()).filter(is_timed_read).all(|read| player.has_decided(read))
    };
    let (timing, level) = (property.timing, property.live.levels[0]);
    let mut attempts = (0..ATTEMPTS).map(|attempt| renewal_script(timing, renewal, level, attempt));
    let Some(first) = first_failure(probe, &mut property, &mut attempts).await? else {
        return Ok(Outcome::done());
    };
    if first.symptom.violation == Violation::NeverInForce {
        return Err(Stop::inconclusive(
            "the setpoint that was to be renewed never came into force",
        ));
    }
    let failure = confirm(probe, &mut property, first).await?;
    Ok(probe.report(failure.map(|failure| failure.to_finding())))
}

/// A script that renews part-way, and then reads between the deadline that was and the one that
/// must now be.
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
    use Operation::{Read, Setpoint, ValidTime};
    vec![ValidTime { value: timing.short }, Setpoint { value: level }, Read]
}

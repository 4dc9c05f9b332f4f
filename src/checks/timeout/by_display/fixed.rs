//! One script for each sentence on the valid time. On hardware every second here is a real one.

use std::iter::repeat_n;

use super::{DisplayProperty, Memory};
use crate::checks::property::{ATTEMPTS, confirm, confirmed_failure, first_failure};
use crate::checks::timeout::scripts::{opening, renewal_script};
use crate::checks::timers::polls;
use crate::model::{Expectation, Finding, Operation, Violation};
use crate::probe::{Judged, Outcome, Probe, Stop, require_no_rival};
use crate::profile::Renewal;

const POLLS: u32 = 10;

pub async fn expiry(probe: &mut Probe) -> Judged {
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
    let mut property = DisplayProperty::of(probe).await?;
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
fn keep_lapsed(probe: &mut Probe, property: DisplayProperty) {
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
pub async fn after_expiry(probe: &mut Probe, write: fn(f64) -> Operation) -> Judged {
    require_expiry(probe).await?;
    let writes = probe.writes();
    let is_lapsed = matches!(probe.memory::<Memory>().lapsed, Some((_, then)) if then == writes);
    if !is_lapsed && play_to_expiry(probe).await?.is_some() {
        return Err(Stop::inconclusive("the setpoint did not end on time in a second try"));
    }
    let mut property = DisplayProperty::of(probe).await?;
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

pub async fn restarts(probe: &mut Probe, renewal: Renewal) -> Judged {
    require_expiry(probe).await?;
    let mut property = DisplayProperty::of(probe).await?;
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

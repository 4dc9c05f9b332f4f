//! One script for each sentence on the valid time. On hardware every second here is a real one.

use std::iter::repeat_n;

use super::{DisplayProperty, Length, Memory, Timing};
use crate::checks::property::{ATTEMPTS, confirm, confirmed_failure, first_failure};
use crate::checks::timeout::scripts::{opening, renewal_script};
use crate::checks::timers::polls;
use crate::model::{Expectation, Finding, Operation, Violation};
use crate::probe::{Judged, Outcome, Probe, Stop, require_no_rival};
use crate::profile::Renewal;
use crate::safety::NEARLY_FREE;

const POLLS: u32 = 10;
/// The most times longer that a second valid time is. It only tells a fixed error from a growing one.
const LONGEST_FACTOR: f64 = 4.0;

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
    let played = measure_expiry(probe).await;
    probe.memory::<Memory>().expiry.insert(played).clone()
}

/// Judges plain expiry, and measures it. A timer that is a little off is tried with a longer time too.
async fn measure_expiry(probe: &mut Probe) -> Result<Option<Finding>, Stop> {
    let property = DisplayProperty::of(probe).await?;
    let (timer, timing, level) = (property.live.timer, property.timing, property.live.levels[0]);
    let (mut finding, length) = play_to_expiry(probe, property, level).await?;
    probe.measure(length.and_then(Length::measurement));
    let factor = length.and_then(|length| length.factor_to_expose(timing.tolerance));
    if let Some(factor) = factor.filter(|_| finding.is_none()) {
        let mut longer = DisplayProperty::of(probe).await?;
        longer.timing =
            Timing::written(timer, timing.short * factor.min(LONGEST_FACTOR), timing.tolerance);
        // No other level may stand under more than twice the short time.
        let nearly_free = longer.live.control.neutral() * NEARLY_FREE / 100.0;
        let played =
            play_to_expiry(probe, longer, if factor > 2.0 { nearly_free } else { level }).await;
        finding = match played {
            Ok((finding, _)) => finding,
            Err(stop) => stop.unless_link_failed().map(|_| None)?,
        };
    }
    let measured = length.and_then(|length| length.as_measured(timer, timing.tolerance));
    probe.memory::<Memory>().measured = measured.filter(|_| finding.is_some());
    Ok(finding)
}

/// Plays a setpoint to its expiry. It polls all the way, so that an early lapse or another
/// controller shows when it happens.
async fn play_to_expiry(
    probe: &mut Probe,
    mut property: DisplayProperty,
    level: f64,
) -> Result<(Option<Finding>, Option<Length>), Stop> {
    property.measures = true;
    property.is_decided = |player| {
        let last_three_early_polls = player.played.len() - 2 * POLLS as usize - 5;
        let held_late = |&(place, expected): &(usize, Expectation)| {
            place >= last_three_early_polls && expected == Expectation::InForce
        };
        player.decisive.iter().any(held_late) && player.ended_decisively()
    };
    let timing = property.timing;
    let held_for = timing.period.saturating_sub(timing.clearance() + timing.tolerance / 10);
    let mut script = opening(timing, level);
    script.extend(polls(POLLS as usize, held_for / POLLS));
    script.extend(polls(POLLS as usize, (timing.expiry() - held_for) / POLLS));
    let failure = confirmed_failure(probe, &mut property, &mut repeat_n(script, ATTEMPTS)).await?;
    let length = property.length;
    if failure.is_none() {
        keep_lapsed(probe, property);
    }
    Ok((failure.map(|failure| failure.to_finding().of_extent(length.map(Length::extent))), length))
}

/// Keeps the player of a script that has left the setpoint lapsed, for the next one to go on from.
fn keep_lapsed(probe: &mut Probe, property: DisplayProperty) {
    probe.memory::<Memory>().lapsed = property.last.map(|player| (player, probe.writes()));
}

/// Stops unless plain expiry works, or is off by a measured time. Without a timer that runs out, the
/// other scripts would show nothing.
async fn require_expiry(probe: &mut Probe) -> Result<(), Stop> {
    require_no_rival(probe)?;
    let Some(_) = plain_expiry(probe).await? else { return Ok(()) };
    if probe.memory::<Memory>().measured.is_some() {
        return Ok(());
    }
    let id = probe.profile.check_id("valid-time-expiry");
    Err(Stop::inconclusive(format!("this cannot be judged while {id} fails")))
}

/// Makes one write after an expiry, and reads. It goes on from the last expiry if nothing has been
/// written since, which saves a valid time.
pub async fn after_expiry(probe: &mut Probe, write: fn(f64) -> Operation) -> Judged {
    require_expiry(probe).await?;
    let writes = probe.writes();
    let is_lapsed = matches!(probe.memory::<Memory>().lapsed, Some((_, then)) if then == writes);
    if !is_lapsed {
        let property = DisplayProperty::of(probe).await?;
        let level = property.live.levels[0];
        if let (Some(_), _) = play_to_expiry(probe, property, level).await? {
            return Err(Stop::inconclusive("the setpoint did not end on time in a second try"));
        }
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

//! Plays the operations of several timers on one clock, and has a model for each judge it.

use super::Due;
use std::time::Duration;

use super::timed::Timed;
use crate::model::{Expectation, Extent, Finding, Interval, Operation, TimeoutModel, Violation};
use crate::probe::{Probe, Stop};

/// The longest that a read waits, when it comes too early to decide anything.
const MOST_DRIFT: Duration = Duration::from_secs(2);

const POLLS_OF_AN_OVERRUN: u32 = 20;

/// An operation, and the place of its timer.
pub type Step = (usize, Operation);

/// How long a timer is taken to run that has been stopped by a time of 0.
const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// The read that broke the rule of a timer.
pub struct BrokenRead {
    /// Its place among the steps.
    pub place: usize,
    pub violation: Violation,
    pub finding: Box<Finding>,
}

/// A read that could have failed.
pub struct DecidingRead {
    /// Its place among the steps.
    pub place: usize,
    /// How long after the last write the setpoint had to be in force. Zero where it had to be gone.
    pub held_for: Duration,
}

/// What is known of one timer while a sequence is played.
struct Running {
    model: TimeoutModel,
    time: Duration,
    writes: Vec<usize>,
    last_write: Duration,
}

impl Running {
    fn new(timer: &dyn Timed) -> Self {
        let rules = timer.alphabet().rules;
        let (model, time) = (rules.model(), rules.period);
        Self { model, time, writes: Vec::new(), last_write: Duration::ZERO }
    }
}

/// Gives the reads that could have failed, or the one that did. Each timer is stopped afterwards.
/// `overrun` is how long a setpoint has outlasted its time. That takes long to see, so it is kept.
pub async fn play(
    probe: &mut Probe,
    timers: &[Box<dyn Timed>],
    steps: &[Step],
    overrun: &mut Option<Extent>,
) -> Result<Result<Vec<DecidingRead>, BrokenRead>, Stop> {
    let mut states = Vec::from_iter(timers.iter().map(|timer| Running::new(&**timer)));
    // Writes do not shift the schedule, since they are another timer's as often as not.
    let mut cursor = None;
    let (mut reads, mut broken) = (Vec::new(), None);
    for (place, (number, operation)) in steps.iter().enumerate() {
        let (timer, state) = (&*timers[*number], &mut states[*number]);
        match operation {
            Operation::Wait { .. } => {
                let end = *cursor.insert(cursor.unwrap_or(probe.now()) + operation.waited());
                if timer.needs_silence() {
                    probe.clock().sleep_until(end).await;
                } else {
                    probe.wait_until(end).await?;
                }
            }
            Operation::Read => match read(probe, timer, state).await? {
                Ok(Expectation::Either) => {}
                Ok(expectation) => {
                    let has_held = expectation == Expectation::InForce;
                    let held_for =
                        if has_held { probe.now() - state.last_write } else { Duration::ZERO };
                    reads.push(DecidingRead { place, held_for });
                }
                Err((violation, finding)) => {
                    if violation == Violation::Outlived && overrun.is_none() {
                        *overrun = wait_for_the_end(probe, timer, state).await?;
                    }
                    let finding = finding.of_extent(match violation {
                        Violation::Outlived => overrun.clone(),
                        Violation::LapsedEarly => Some(Extent::early()),
                        _ => None,
                    });
                    let writes = states.iter().flat_map(|state| state.writes.clone());
                    let finding = finding.shown_by(writes).into();
                    broken = Some(BrokenRead { place, violation, finding });
                    break;
                }
            },
            _ => write(probe, timer, state, operation).await?,
        }
        // A plant takes its time over a level, so the waits count from what has renewed the setpoint.
        if timer.gauged_levels().is_some() && operation.is_write()
            || timer.needs_silence() && !operation.is_wait()
        {
            cursor = Some(probe.now());
        }
    }
    for (timer, state) in timers.iter().zip(states).filter(|(_, state)| !state.writes.is_empty()) {
        if let Some(stop) = timer.stop(probe) {
            timer.write(probe, &stop, state.time).await?;
        }
    }
    Ok(broken.map_or(Ok(reads), Err))
}

/// Watches a setpoint that has outlasted its time for as long again. `None` if it was not due, or if
/// watching would renew it.
async fn wait_for_the_end(
    probe: &mut Probe,
    timer: &dyn Timed,
    state: &Running,
) -> Result<Option<Extent>, Stop> {
    let (window, mut last_seen) = (state.model.lapse_window(), probe.now());
    if timer.needs_silence() || state.time.is_zero() || last_seen < window.end {
        return Ok(None);
    }
    let started = ((window.start + window.end) / 2).saturating_sub(state.time);
    let give_up = last_seen + state.time;
    while probe.now() < give_up {
        probe.wait_until(probe.now() + state.time / POLLS_OF_AN_OVERRUN).await?;
        let now = Interval { start: probe.now(), end: probe.now() };
        // Nothing is expected, so that a look does not wait for the plant to move.
        let due = Due { expectation: Expectation::Either, window: now };
        let look = timer.look(probe, due).await?;
        match look.is_in_force {
            Some(true) => last_seen = look.at.start,
            Some(false) => {
                let between = [last_seen, look.at.end].map(|time| time.saturating_sub(started));
                return Ok(Some(Extent::of_timeout(state.time, between)));
            }
            None => {}
        }
    }
    Ok((last_seen + state.time / 2 > give_up).then(Extent::never))
}

async fn write(
    probe: &mut Probe,
    timer: &dyn Timed,
    state: &mut Running,
    operation: &Operation,
) -> Result<(), Stop> {
    if let Operation::ValidTime { value } = *operation {
        state.time = timer.alphabet().rules.lasts(value);
    }
    let writes = timer.write(probe, operation, state.time).await?;
    let now = probe.now();
    let first = writes.first().and_then(|&number| probe.log().get(number));
    let at = Interval { start: first.map_or(now, |exchange| exchange.at.start), end: now };
    match operation {
        Operation::Setpoint { .. } => state.model.write_setpoint(at),
        Operation::ValidTime { .. } if state.time.is_zero() => {
            state.model.write_valid_time(at, FOREVER)
        }
        Operation::ValidTime { .. } => state.model.write_valid_time(at, state.time),
        Operation::Watchdog if timer.alphabet().has_watchdog => state.model.write_watchdog(at),
        Operation::SameWatchdog if timer.alphabet().has_watchdog => {}
        _ => {
            return Err(Stop::misplaced(operation));
        }
    }
    state.writes.extend(writes);
    state.last_write = now;
    Ok(())
}

/// Reads until the last write has settled, and gives what the model expected then.
async fn read(
    probe: &mut Probe,
    timer: &dyn Timed,
    state: &mut Running,
) -> Result<Result<Expectation, (Violation, Finding)>, Stop> {
    let Running { model, last_write, time, .. } = state;
    let (now, end) = (probe.now(), model.lapse_window().end);
    if now <= end && end < now + MOST_DRIFT {
        probe.clock().sleep_until(end + Duration::from_millis(50)).await;
    }
    // On a slow link, the writes may have used up the wait for the countdown.
    let rules = timer.alphabet().rules;
    if rules.has_countdown && now > *last_write + rules.tolerance / 2 {
        let counting = *last_write + rules.tolerance + Duration::from_millis(50);
        probe.clock().sleep_until(counting).await;
    }
    loop {
        let now = Interval { start: probe.now(), end: probe.now() };
        let due = Due { expectation: model.expectation(now), window: model.lapse_window() };
        let look = timer.look(probe, due).await?;
        let (expectation, window) = (model.expectation(look.at), model.lapse_window());
        let since = look.at.start.saturating_sub(*last_write).as_secs();
        let finding = |seen: Finding, expected: String| Finding {
            expected,
            actual: format!("{}, {since} s after the last write", seen.actual),
            ..if time.is_zero() { seen } else { seen.may_lapse(window) }
        };
        if let Some(is_in_force) = look.is_in_force
            && let Err(violation) = model.read(look.at, is_in_force)
        {
            let state = if is_in_force { "to have ended" } else { "still in force" };
            return Ok(Err((violation, finding(look.finding, format!("the setpoint {state}")))));
        }
        let left = |until: Duration, at: Duration| until.saturating_sub(at).as_secs_f64();
        let (least, most) =
            (left(window.start, look.at.end) - 1.0, left(window.end, look.at.start) + 1.0);
        // A countdown may take a moment to start.
        let is_running =
            expectation == Expectation::InForce && look.at.start > *last_write + rules.tolerance;
        if let Some((shown, seen)) =
            look.countdown.filter(|(shown, _)| is_running && !(least..=most).contains(shown))
        {
            let violation =
                if shown < least { Violation::LapsedEarly } else { Violation::Outlived };
            let expected = format!("about {:.0} s", least.midpoint(most));
            return Ok(Err((violation, finding(seen, expected))));
        }
        let has_settled = now.start > model.settles_at()
            || look.is_in_force.is_some() && look.at.start > model.settles_at();
        if timer.needs_silence() {
            model.write_watchdog(Interval { end: probe.now(), ..look.at });
        }
        if has_settled {
            return Ok(Ok(look.is_in_force.map_or(Expectation::Either, |_| expectation)));
        }
        probe.pause_between_polls().await;
    }
}

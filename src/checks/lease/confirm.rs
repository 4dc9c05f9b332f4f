//! A timing failure counts only once it has happened again, and no other controller explains it.

use super::player::{Failure, Player};
use super::{Idle, Memory, Timing};
use crate::codec::shows;
use crate::model::{Operation, Violation};
use crate::probe::{Probe, Stop, give_way, require_no_rival, working_setpoint};
use crate::safety::LiveSetpoint;
use crate::safety::NEARLY_FREE;

/// How often a sequence is played when a busy machine keeps missing its window.
pub const ATTEMPTS: usize = 3;
/// The control run's valid time, in short valid times.
const CONTROL_FACTOR: f64 = 30.0;

pub async fn confirm(probe: &mut Probe, failure: Failure) -> Result<Failure, Stop> {
    let live = working_setpoint(probe).await?;
    let suspect = suspected_rival(&live, &failure);
    if let (Some(level), Some(idle)) = (suspect, probe.memory::<Memory>().idle)
        && !matches!(idle, Idle::Reads(reading) if shows(reading, level))
    {
        return Err(give_way(probe, &live, level));
    }
    let mut candidates = vec![without_needless_reads(&failure), failure.operations.clone()];
    candidates.dedup();
    for operations in candidates {
        let again = match reproduce(probe, &operations, failure.violation).await {
            // A device that now takes no setpoint at all has made the point.
            Err(Stop::Inconclusive(_))
                if failure.violation == Violation::NeverInForce && suspect.is_none() =>
            {
                return require_no_rival(probe).map(|()| failure);
            }
            again => again.map_err(Stop::after_a_failure)?,
        };
        match (again, suspect) {
            (Some(again), None) => return Ok(again),
            (Some(again), Some(_)) if holds_when_long(probe, &live, &failure).await? => {
                return Ok(again);
            }
            (Some(_), Some(_)) => break,
            (None, _) => {}
        }
    }
    Err(match suspect {
        Some(level) => give_way(probe, &live, level),
        None => Stop::not_again(&failure.finding),
    })
}

/// Plays the operations afresh, and returns a failure of the same kind.
pub async fn reproduce(
    probe: &mut Probe,
    operations: &[Operation],
    wanted: Violation,
) -> Result<Option<Failure>, Stop> {
    for _ in 0..ATTEMPTS {
        let mut player = Player::start(probe).await?;
        match player.play(probe, operations).await? {
            // A setpoint that never lapsed is the simpler story behind one that seems to come back.
            Some(failure)
                if (wanted, failure.violation) == (Violation::Revived, Violation::Outlived) =>
            {
                return Ok(Some(failure));
            }
            Some(failure) => return Ok(Some(failure).filter(|failure| failure.violation == wanted)),
            None if player.ended_decisively() => break,
            None => {}
        }
    }
    Ok(None)
}

/// A setpoint that gives way to, say, 100 % in both registers has lapsed, or has been overwritten.
fn suspected_rival(live: &LiveSetpoint, failure: &Failure) -> Option<f64> {
    let vanished = matches!(failure.violation, Violation::LapsedEarly | Violation::NeverInForce);
    let view = failure.view;
    let in_force = view.in_force(live.modes(), live.effect_follows);
    in_force.filter(|&level| {
        vanished
            && shows(view.own, level)
            && !live.levels.iter().any(|&ours| shows(Some(ours), level))
    })
}

/// A controller that struck twice since the first failure began strikes again within as long;
/// a timer that runs short does not, once the valid time is long.
async fn holds_when_long(
    probe: &mut Probe,
    live: &LiveSetpoint,
    failure: &Failure,
) -> Result<bool, Stop> {
    let legal = probe.profile[live.lease.valid_time].ranges.required(probe.version);
    let timing = Timing::on(probe, &live.lease);
    let long = timing.short * CONTROL_FACTOR;
    let elapsed = probe.link.clock.now().saturating_sub(failure.started);
    let mut control = vec![
        Operation::ValidTime { value: legal.map_or(long, |legal| legal.nearest(long)) },
        // No other level may stand under so long a valid time.
        Operation::Setpoint { value: live.lease.neutral * NEARLY_FREE / 100.0 },
        Operation::wait(elapsed),
        Operation::Read,
    ];
    // Where the long valid time is what fails, a short one that is kept up stands in.
    if failure.operations.iter().any(|operation| matches!(operation, Operation::ValidTime { value } if *value > timing.short * 2.0)) {
    let renewal = [Operation::wait(timing.period / 2), Operation::Read, Operation::Watchdog];
    let renewals = live.lease.watchdog.map_or(0, |_| elapsed.div_duration_f64(timing.period) as usize + 1);
    control = vec![Operation::ValidTime { value: timing.short }, control[1].clone()];
    control.extend(std::iter::repeat_n(renewal, renewals).flatten());
}
    match Player::start(probe).await?.play(probe, &control).await {
        Err(Stop::Skip(reason)) => Err(Stop::inconclusive(format!(
            "telling a short timer from another controller {reason}"
        ))),
        played => Ok(played?.is_none()),
    }
}

/// Keeps the last read, and for an early lapse the one that saw the setpoint in force.
fn without_needless_reads(failure: &Failure) -> Vec<Operation> {
    let operations = &failure.operations;
    let last_setpoint =
        operations.iter().rposition(|operation| matches!(operation, Operation::Setpoint { .. }));
    let sighting = (last_setpoint.unwrap_or_default()..operations.len())
        .find(|&place| operations[place] == Operation::Read)
        .filter(|_| failure.violation == Violation::LapsedEarly);
    let needed = |place: usize| {
        operations[place] != Operation::Read
            || place + 1 == operations.len()
            || Some(place) == sighting
    };
    merge_waits(
        (0..operations.len()).filter(|&place| needed(place)).map(|place| operations[place].clone()),
    )
}

pub fn merge_waits(operations: impl IntoIterator<Item = Operation>) -> Vec<Operation> {
    let mut merged = Vec::from_iter(operations);
    merged.dedup_by(|next, last| last.absorb_wait(next));
    merged
}

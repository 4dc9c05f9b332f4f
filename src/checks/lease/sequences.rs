//! The stateful property: plan, play, confirm, shrink.

use std::time::Duration;

use super::confirm::confirm;
use super::shrink::shrink;
use super::{Memory, Player, Timing};
use crate::checks::timers::Alphabet;
use crate::model::Planned;
use crate::model::{Expectation, Operation};
use crate::probe::{Budget, Judged, Outcome, Probe, Stop, working_setpoint};
use crate::safety::NEARLY_FREE;

/// In device time.
pub const PLANNED_TIME: Duration = Duration::from_secs(660);
/// Long enough that a timer which counts its seconds in a byte shows.
const LONG_TIME: Duration = Duration::from_secs(300);

pub async fn run(probe: &mut Probe) -> Judged {
    let generation = probe.site.generation.require_some()?;
    let alphabet = alphabet(probe).await?;
    let budget = Budget::starting_now(generation);
    let live = working_setpoint(probe).await?;
    let written = [live.setpoint.write, live.lease.valid_time];
    let time = if generation.waits_are_free {
        PLANNED_TIME
    } else {
        PLANNED_TIME.min(probe.link.clock.to_device(generation.budget))
    };
    let Planned { sequences, all } =
        alphabet.plan(generation, probe.memory::<Memory>().shown, time);
    let mut limit = "--budget is too short";
    let (mut cases, mut in_force, mut gone) = (0, 0, 0);
    for sequence in generation.fill(sequences, alphabet.sequences(generation)) {
        let writes = sequence
            .iter()
            .filter(|operation| operation.is_write() && **operation != Operation::Watchdog)
            .count()
            + 1;
        if !probe.has_writes_left(&written, writes) {
            limit = "--set max-writes is too low";
            continue;
        }
        if !budget.fits(probe, &sequence) {
            continue;
        }
        let mut player = Player::start(probe).await?;
        cases += 1;
        if let Some(failure) = player.play(probe, &sequence).await? {
            let length = failure.operations.len();
            let confirmed = confirm(probe, failure).await?;
            probe.report([confirmed.to_finding()]);
            let finished = shrink(probe, confirmed, Timing::on(probe, &live.lease), &budget).await;
            let how = if finished { "shrunk" } else { "shrunk as far as --budget allowed" };
            return Ok(
                Outcome::done().noting(format!("sequence {cases}, {how} from {length} operations"))
            );
        }
        player.decisive.dedup();
        let count =
            |wanted| player.decisive.iter().filter(|(_, expected)| *expected == wanted).count();
        in_force += count(Expectation::InForce);
        gone += count(Expectation::Gone);
    }
    if in_force + gone == 0 {
        return Err(Stop::over_budget(format!("{limit} for a sequence to reach any deadline")));
    }
    let times = alphabet.times.len() + usize::from(alphabet.long.is_some());
    let covered = probe.memory::<Memory>().shown.out_of(all, "wrong timers");
    Ok(Outcome::done().noting(format!(
        "{cases} sequences with {times} valid times; the setpoint had to be in force in {in_force} reads, and gone in {gone}; with the fixed checks, {covered}"
    )))
}

async fn alphabet(probe: &mut Probe) -> Result<Alphabet, Stop> {
    let live = working_setpoint(probe).await?;
    let lease = &live.lease;
    let timing = Timing::on(probe, lease);
    probe.may_write(lease.valid_time, timing.short)?;
    let is_allowed = |id, value| {
        probe.may_write(id, value).is_ok()
            && probe.profile[id].must_take(value, probe.version)
            && probe.profile[id].can_show(value)
    };
    // No other level may stand under so long a valid time.
    let long = (
        (LONG_TIME + timing.tolerance).div_duration_f64(lease.valid_time_unit).ceil(),
        lease.neutral * NEARLY_FREE / 100.0,
    );
    Ok(Alphabet {
        rules: timing.rules(lease),
        times: [timing.short]
            .into_iter()
            .chain(Some(timing.short * 2.0).filter(|&time| is_allowed(lease.valid_time, time)))
            .collect(),
        levels: live.levels[..2].into(),
        has_watchdog: lease.watchdog.is_some(),
        long: Some(long).filter(|&(time, level)| {
            live.base.is_some()
                && is_allowed(lease.valid_time, time)
                && is_allowed(live.setpoint.write, live.value(level))
        }),
    })
}

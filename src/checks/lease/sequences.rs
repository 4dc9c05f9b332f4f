//! The stateful property: generate, play, confirm, shrink.

use super::confirm::confirm;
use super::generate::{Alphabet, sequence};
use super::shrink::shrink;
use super::{Player, Timing};
use crate::model::{Expectation, Operation};
use crate::probe::{Budget, Judged, Outcome, Probe, Stop, working_setpoint};

pub async fn run(probe: &mut Probe) -> Judged {
    let generation = probe.site.generation.require_some()?;
    let alphabet = alphabet(probe).await?;
    let budget = Budget::starting_now(generation);
    let live = working_setpoint(probe).await?;
    let written = [live.setpoint.write, live.lease.valid_time];
    let mut is_worn = false;
    let mut cases = 0;
    let mut in_force = 0;
    let mut gone = 0;
    for mut sequence in generation.draw(sequence(&alphabet)) {
        let whole = budget.fits(probe, &sequence);
        // The last one runs as far as the budget reaches.
        while !budget.fits(probe, &sequence) && sequence.pop().is_some() {}
        sequence.truncate(
            sequence
                .iter()
                .rposition(|operation| *operation == Operation::Read)
                .map_or(0, |place| place + 1),
        );
        let writes = sequence.iter().filter(|operation| operation.is_write()).count() + 1;
        is_worn = !probe.has_writes_left(&written, writes);
        if sequence.is_empty() || is_worn {
            break;
        }
        let mut player = Player::start(probe).await?;
        cases += 1;
        if let Some(failure) = player.play(probe, &sequence).await? {
            let length = failure.operations.len();
            let confirmed = confirm(probe, failure).await?;
            probe.report([confirmed.to_finding()]);
            let finished = shrink(probe, confirmed, alphabet.timing, &budget).await;
            let how = if finished { "shrunk" } else { "shrunk as far as --budget allowed" };
            return Ok(
                Outcome::done().noting(format!("sequence {cases}, {how} from {length} operations"))
            );
        }
        let count = |wanted| {
            let mut places: Vec<_> =
                player.decisive.iter().filter(|(_, expected)| *expected == wanted).collect();
            places.dedup();
            places.len()
        };
        in_force += count(Expectation::InForce);
        gone += count(Expectation::Gone);
        if !whole {
            break;
        }
    }
    if in_force + gone == 0 {
        let limit = if is_worn { "--set max-writes is too low" } else { "--budget is too short" };
        return Err(Stop::skip(format!("{limit} for a sequence to reach any deadline")));
    }
    Ok(Outcome::done().noting(format!(
        "{cases} sequences; the setpoint had to be in force in {in_force} reads, and gone in {gone}"
    )))
}

async fn alphabet(probe: &mut Probe) -> Result<Alphabet, Stop> {
    let live = working_setpoint(probe).await?;
    let timing = Timing::on(probe, &live.lease);
    let setpoint = live.setpoint.write;
    let above =
        probe.profile[setpoint].ranges.permitted(probe.version).map(|range| range.max + 1.0);
    probe.may_write(live.lease.valid_time, timing.short)?;
    Ok(Alphabet {
        timing,
        levels: [live.levels[0], live.levels[1]],
        illegal_level: above.filter(|&value| {
            probe.may_write(setpoint, value).is_ok() && probe.profile[setpoint].can_show(value)
        }),
        watchdog: live.lease.watchdog.is_some(),
        long_valid_time: Some(timing.short * 2.0)
            .filter(|&value| probe.may_write(live.lease.valid_time, value).is_ok()),
    })
}

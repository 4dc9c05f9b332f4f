//! The valid time as a property: how its failures are told from another controller's writes, and made simpler.

use std::iter::repeat_n;

use async_trait::async_trait;

use super::player::{Player, Symptom};
use super::{Idle, Length, Memory, Timing, timer_to_go_by};
use crate::checks::property::{
    Failure, Played, Property, Repeated, Sequence, Unconfirmed, merge_waits, replacing,
};
use crate::codec::shows;
use crate::model::{Cases, Expectation, Operation, Violation};
use crate::probe::{Probe, Stop, give_way_to_level, require_no_rival, working_setpoint};
use crate::safety::{LiveSetpoint, NEARLY_FREE};

/// The valid time of the run that rules out another controller, in short valid times.
const CONTROL_FACTOR: f64 = 30.0;

pub struct DisplayProperty {
    pub live: LiveSetpoint,
    pub timing: Timing,
    /// Whether a sequence that did not fail has shown what it was played for.
    pub is_decided: fn(&Player) -> bool,
    /// The player that the next sequence goes on with, in place of a fresh one.
    pub resumed: Option<Player>,
    /// The player of the last sequence that did not fail.
    pub last: Option<Player>,
    /// What the sequences that did not fail have shown.
    pub shown: Cases,
    /// What each of their deciding reads had to show.
    pub reads: Vec<Expectation>,
    /// Whether it measures how long the valid time lasts, and what came of that.
    pub measures: bool,
    pub length: Option<Length>,
}

impl DisplayProperty {
    pub async fn of(probe: &mut Probe) -> Result<Self, Stop> {
        let live = working_setpoint(probe).await?;
        let short = live.timer.shortest_judged(&probe.profile, probe.tolerance);
        let (timer, tolerance) = timer_to_go_by(probe, live.timer);
        Ok(Self {
            timing: Timing::written(timer, short, tolerance),
            measures: false,
            length: None,
            live,
            is_decided: Player::ended_decisively,
            resumed: None,
            last: None,
            shown: Cases::default(),
            reads: Vec::new(),
        })
    }

    /// Whether the setpoint holds for as long again as the failures took, once its time is long.
    ///
    /// A controller that struck twice in that time strikes again. A timer that runs short does not.
    async fn holds_when_long(
        &self,
        probe: &mut Probe,
        first: &Failure<Symptom>,
    ) -> Result<bool, Stop> {
        let (live, timing) = (&self.live, self.timing);
        let elapsed = probe.now().saturating_sub(first.symptom.started);
        // No other level may stand under so long a valid time.
        let setpoint = Operation::Setpoint { value: live.control.neutral() * NEARLY_FREE / 100.0 };
        let is_long = |operation: &Operation| matches!(operation, Operation::ValidTime { value } if *value > timing.short * 2.0);
        // Where the long valid time is what fails, a short one that is kept up stands in.
        let control = if first.operations.iter().any(is_long) {
            let renewal =
                [Operation::wait(timing.period / 2), Operation::Read, Operation::Watchdog];
            let renewals = live
                .control
                .watchdog()
                .map_or(0, |_| elapsed.div_duration_f64(timing.period) as usize + 1);
            let opening = [Operation::ValidTime { value: timing.short }, setpoint];
            opening.into_iter().chain(repeat_n(renewal, renewals).flatten()).collect()
        } else {
            let legal = probe.profile[live.timer.point].ranges.required(probe.version);
            let long = timing.short * CONTROL_FACTOR;
            let value = legal.map_or(long, |legal| legal.nearest(long));
            vec![
                Operation::ValidTime { value },
                setpoint,
                Operation::wait(elapsed),
                Operation::Read,
            ]
        };
        match Player::start(probe).await?.play(probe, &control).await {
            Err(Stop::Skip(skip)) => Err(Stop::inconclusive(format!(
                "telling a short timer from another controller {skip}"
            ))),
            played => Ok(played?.is_none()),
        }
    }
}

#[async_trait(?Send)]
impl Property for DisplayProperty {
    type Symptom = Symptom;

    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<Symptom>, Stop> {
        let mut player = match self.resumed.take() {
            Some(player) => player,
            None => Player::start(probe).await?,
        };
        let failure = player.play(probe, operations).await?;
        if self.measures {
            probe.memory::<Unconfirmed>().0 = failure.as_ref().map(Failure::to_finding);
            self.length = player.measure(probe, self.timing.period).await?;
        }
        if let Some(failure) = failure {
            return Ok(Played::Broken(failure));
        }
        let shown = player.shown(self.timing);
        self.shown |= shown;
        probe.memory::<Memory>().shown |= shown;
        player.decisive.dedup();
        self.reads.extend(player.decisive.iter().map(|&(_, expectation)| expectation));
        Ok(Played::held_if((self.is_decided)(self.last.insert(player)), Stop::missed_window))
    }

    async fn play_again(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
        _: &Failure<Symptom>,
    ) -> Result<Played<Symptom>, Stop> {
        if !stands_alone(operations) {
            return Ok(Played::Held);
        }
        let mut player = Player::start(probe).await?;
        Ok(match player.play(probe, operations).await? {
            Some(failure) => Played::Broken(failure),
            None => Played::held_if(player.ended_decisively(), Stop::missed_window),
        })
    }

    /// Goes by the violation. A setpoint that never lapsed is the simpler story behind one that
    /// seems to come back.
    fn is_same(first: &Symptom, again: &Symptom) -> bool {
        first.violation == again.violation
            || (first.violation, again.violation) == (Violation::Revived, Violation::Outlived)
    }

    async fn repeats(
        &mut self,
        probe: &mut Probe,
        first: &Failure<Symptom>,
    ) -> Result<Vec<Sequence>, Stop> {
        // Once a lapse has been seen, any other level than the idle one is another controller's.
        if let (Some(level), Some(idle)) =
            (first.symptom.strange_level, probe.memory::<Memory>().idle)
            && !matches!(idle, Idle::Reads(reading) if shows(reading, level))
        {
            return Err(give_way_to_level(probe, &self.live, level));
        }
        let short = without_needless_reads(&first.operations, first.symptom.violation);
        Ok(vec![short, first.operations.clone()])
    }

    async fn weigh(
        &mut self,
        probe: &mut Probe,
        first: Failure<Symptom>,
        again: Repeated<Symptom>,
    ) -> Repeated<Symptom> {
        match (again, first.symptom.strange_level) {
            // A device that now takes no setpoint at all has made the point.
            (Err(Stop::Inconclusive(_)), None)
                if first.symptom.violation == Violation::NeverInForce =>
            {
                require_no_rival(probe).map(|()| Some(first))
            }
            (Err(stop), _) => Err(stop),
            (Ok(None), None) => Err(Stop::not_again(&first.finding)),
            (Ok(again), None) => Ok(again),
            (Ok(Some(again)), Some(_)) if self.holds_when_long(probe, &first).await? => {
                Ok(Some(again))
            }
            (Ok(_), Some(level)) => Err(give_way_to_level(probe, &self.live, level)),
        }
    }

    /// The shortest valid time in place of a longer one, and a wait for just one expiry.
    fn simpler(&self, _: &Probe, operations: &[Operation]) -> Vec<Sequence> {
        let Timing { short, .. } = self.timing;
        let one_expiry = Operation::wait(self.timing.expiry());
        let simpler = |(place, operation): (usize, &Operation)| match *operation {
            Operation::ValidTime { value } if value > short => {
                Some(replacing(operations, place, Operation::ValidTime { value: short }))
            }
            _ if operation.waited() > one_expiry.waited() => {
                Some(replacing(operations, place, one_expiry.clone()))
            }
            _ => None,
        };
        // A write and its wait often go only together.
        let pairs = (1..operations.len().saturating_sub(2))
            .map(|start| [&operations[..start], &operations[start + 2..]].concat());
        operations.iter().enumerate().filter_map(simpler).chain(pairs).collect()
    }

    fn can_afford(&self, probe: &Probe, operations: &[Operation]) -> bool {
        let wears =
            |operation: &&Operation| operation.is_write() && **operation != Operation::Watchdog;
        let written = [self.live.setpoint.write, self.live.timer.point];
        probe.has_writes_left(&written, operations.iter().filter(wears).count() + 1)
    }
}

/// Whether a sequence means the same on any device: it starts with its valid time, and has a setpoint.
fn stands_alone(operations: &[Operation]) -> bool {
    matches!(operations.first(), Some(Operation::ValidTime { .. }))
        && operations.iter().any(Operation::is_setpoint)
}

/// The sequence with only its last read, and for an early lapse the one that saw the setpoint in force.
fn without_needless_reads(operations: &[Operation], violation: Violation) -> Sequence {
    let last_setpoint = operations.iter().rposition(Operation::is_setpoint).unwrap_or_default();
    let sighting =
        (last_setpoint..operations.len()).find(|&place| operations[place] == Operation::Read);
    let is_needed = |place: usize| {
        operations[place] != Operation::Read
            || place + 1 == operations.len()
            || violation == Violation::LapsedEarly && Some(place) == sighting
    };
    let needed = (0..operations.len()).filter(|&place| is_needed(place));
    merge_waits(needed.map(|place| operations[place].clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use Operation::{Read, Setpoint, ValidTime, Wait};

    #[test]
    fn an_early_lapse_keeps_the_read_that_saw_the_setpoint_in_force() {
        let opening = [ValidTime { value: 1.0 }, Setpoint { value: 50.0 }];
        let poll = [Wait { seconds: 5.0 }, Read];
        let polled = [&opening[..], &[Read], &poll, &poll].concat();
        let ending = [Wait { seconds: 10.0 }, Read];
        assert_eq!(
            without_needless_reads(&polled, Violation::LapsedEarly),
            [&opening[..], &[Read], &ending].concat()
        );
        assert_eq!(
            without_needless_reads(&polled, Violation::Outlived),
            [opening, ending].concat()
        );
    }
}

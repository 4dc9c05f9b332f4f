//! Several timers as one property. In its sequences, `Operation::Timer` says which one the next steps are about.

use std::iter::once;
use std::time::Duration;

use async_trait::async_trait;

use super::player::{BrokenRead, DecidingRead, Step, play};
use super::timed::Timed;
use crate::checks::property::{
    Coverage, Failure, Played, Property, Repeated, Sequence, merge_waits, replay,
};
use crate::model::{Cases, Extent, Operation, Violation, tell_timers_apart};
use crate::probe::{Judged, Probe, Stop};

pub struct TimerProperty {
    pub(super) timers: Vec<Box<dyn Timed>>,
    /// The address that sequences name each timer by.
    addresses: Vec<u16>,
    /// For each timer, what the sequences that did not fail have shown.
    pub(super) shown: Vec<Cases>,
    /// For each timer, what any sequence could show.
    pub(super) possible: Vec<Cases>,
    /// A sequence decides only if its setpoint had to be in force this long after a write.
    pub least_hold: Duration,
    /// What other checks have shown, so that a plan need not.
    pub known: Cases,
    /// The last sequence that held. A timer that nothing stops may still run from it.
    before: Sequence,
    /// For how long a setpoint that failed has outlasted its time.
    overrun: Option<Extent>,
    sequences: usize,
    reads: usize,
}

/// Which timer broke its rule, and how.
#[derive(Clone, Copy, PartialEq)]
pub struct Symptom {
    pub timer: usize,
    pub violation: Violation,
}

impl TimerProperty {
    pub fn new(probe: &Probe, timers: Vec<Box<dyn Timed>>) -> Self {
        let addresses = timers.iter().map(|timer| probe.profile[timer.point()].span.address);
        Self {
            addresses: addresses.collect(),
            shown: vec![Cases::default(); timers.len()],
            possible: vec![Cases::default(); timers.len()],
            timers,
            least_hold: Duration::ZERO,
            known: Cases::default(),
            before: Sequence::new(),
            overrun: None,
            sequences: 0,
            reads: 0,
        }
    }

    pub async fn replay(mut self, probe: &mut Probe, operations: &[Operation]) -> Judged {
        replay(probe, &mut self, &mut once(operations.into())).await
    }

    /// What the sequences that did not fail have shown on a timer.
    pub fn shown_on(&self, timer: usize) -> Cases {
        self.shown[timer]
    }

    /// What has been shown on the least covered of these timers.
    pub fn coverage(&self, timers: &[usize]) -> Coverage {
        let cases = timers.iter().map(|&timer| (self.shown[timer], self.possible[timer]));
        let (shown, possible) =
            cases.min_by_key(|(shown, _)| shown.ruled_out()).unwrap_or_default();
        let note = format!(
            "{} sequences on {} timers; {} deciding reads; on each at least {}",
            self.sequences,
            timers.len(),
            self.reads,
            shown.out_of(possible, "wrong timers")
        );
        let if_none = Stop::not_shown("no sequence that was played could show a wrong timer");
        Coverage { ruled_out: shown.ruled_out(), note, if_none }
    }

    /// The steps as one sequence, which names the timer wherever it changes.
    pub fn sequence(&self, steps: impl IntoIterator<Item = Step>) -> Sequence {
        let mut operations = Vec::new();
        let mut last = None;
        for (timer, operation) in steps {
            if !operation.is_wait() && last.replace(timer) != Some(timer) {
                operations.push(Operation::Timer { address: self.addresses[timer] });
            }
            operations.push(operation);
        }
        merge_waits(operations)
    }

    /// The steps of a sequence. `None` if it names a timer that is not one of these, or none.
    fn steps(&self, operations: &[Operation]) -> Option<Vec<Step>> {
        let mut steps = Vec::new();
        let mut timer = None;
        for operation in operations {
            match operation {
                Operation::Timer { address } => {
                    timer = self.addresses.iter().position(|known| known == address)
                }
                _ => steps.push((timer?, operation.clone())),
            }
        }
        Some(steps)
    }

    /// The waits of a sequence, and the steps of the wanted timers.
    fn only(&self, operations: &[Operation], is_wanted: impl Fn(usize) -> bool) -> Sequence {
        let steps = self.steps(operations).into_iter().flatten();
        self.sequence(steps.filter(|(timer, operation)| is_wanted(*timer) || operation.is_wait()))
    }

    pub(super) fn share_a_lane(&self, one: usize, other: usize) -> bool {
        self.timers[one].lane() == self.timers[other].lane()
    }

    fn note_shown(&mut self, steps: &[Step], reads: &[DecidingRead]) {
        for (timer, shown) in self.shown.iter_mut().enumerate() {
            let is_seen = |&place: &usize| steps[place].0 == timer || steps[place].1.is_wait();
            let places = Vec::from_iter((0..steps.len()).filter(is_seen));
            let operations = Vec::from_iter(places.iter().map(|&place| steps[place].1.clone()));
            let has_decided =
                |read: usize| reads.iter().any(|deciding| deciding.place == places[read]);
            *shown |=
                tell_timers_apart(self.timers[timer].alphabet().rules, &operations, has_decided);
            self.sequences += usize::from(!operations.iter().all(Operation::is_wait));
        }
        self.reads += reads.len();
    }
}

#[async_trait(?Send)]
impl Property for TimerProperty {
    type Symptom = Symptom;

    async fn play(
        &mut self,
        probe: &mut Probe,
        operations: &[Operation],
    ) -> Result<Played<Symptom>, Stop> {
        let Some(steps) = self.steps(operations) else {
            return Ok(Played::Undecided(Stop::inconclusive(
                "the sequence names a timer that cannot be tested here",
            )));
        };
        Ok(match play(probe, &self.timers, &steps, &mut self.overrun).await? {
            Ok(reads) => {
                self.note_shown(&steps, &reads);
                self.before = operations.into();
                let is_decided = reads.last().is_some_and(|read| read.place + 1 == steps.len())
                    && reads.iter().any(|read| read.held_for >= self.least_hold);
                let is_gauged = self.timers.iter().any(|timer| timer.gauged_levels().is_some());
                Played::held_if(
                    is_decided,
                    if is_gauged { Stop::power_strayed } else { Stop::missed_window },
                )
            }
            Err(BrokenRead { place, violation, finding }) => {
                let symptom = Symptom { timer: steps[place].0, violation };
                let operations = self.sequence(steps[..=place].to_vec());
                Played::Broken(Failure::new(symptom, operations, *finding))
            }
        })
    }

    fn is_same(first: &Symptom, again: &Symptom) -> bool {
        first == again
    }

    /// The timer alone, and then beside those that must not disturb it. A timer on a gauge takes its
    /// other level, and an early end may need the renewals of the sequence before too.
    async fn repeats(
        &mut self,
        _: &mut Probe,
        first: &Failure<Symptom>,
    ) -> Result<Vec<Sequence>, Stop> {
        let failed = first.symptom.timer;
        if let Some([one, other]) = self.timers[failed].gauged_levels() {
            let swapped = |operation: &Operation| match *operation {
                Operation::Setpoint { value } => {
                    Operation::Setpoint { value: if value == one { other } else { one } }
                }
                _ => operation.clone(),
            };
            let mut repeats = vec![Vec::from_iter(first.operations.iter().map(swapped))];
            if first.symptom.violation == Violation::LapsedEarly {
                repeats.push(self.before.iter().chain(&first.operations).map(swapped).collect());
            }
            return Ok(repeats);
        }
        Ok(vec![
            self.only(&first.operations, |timer| timer == failed),
            self.only(&first.operations, |timer| {
                timer == failed || !self.share_a_lane(timer, failed)
            }),
        ])
    }

    /// Lets a failure that does not come again pass, where something explains it. A timer may be
    /// disturbed by another of its lane, a free plant may happen to stand at our level, and a
    /// setpoint that is not taken is for another check.
    async fn weigh(
        &mut self,
        _: &mut Probe,
        first: Failure<Symptom>,
        again: Repeated<Symptom>,
    ) -> Repeated<Symptom> {
        let Symptom { timer: failed, violation } = first.symptom;
        let mut steps = self.steps(&first.operations).into_iter().flatten();
        let had_company =
            steps.any(|(timer, _)| timer != failed && self.share_a_lane(timer, failed));
        let has_lasted = matches!(violation, Violation::Outlived | Violation::Revived);
        let may_be_chance = has_lasted && self.timers[failed].gauged_levels().is_some();
        match again? {
            None if !had_company && !may_be_chance && violation != Violation::NeverInForce => {
                Err(Stop::not_again(&first.finding))
            }
            again => Ok(again),
        }
    }

    fn can_afford(&self, probe: &Probe, operations: &[Operation]) -> bool {
        let steps = self.steps(operations).unwrap_or_default();
        self.timers.iter().enumerate().all(|(number, timer)| {
            let writes = steps.iter().filter(|(of, step)| *of == number && step.is_write()).count();
            writes == 0 || probe.has_writes_left(&[timer.point()], writes)
        })
    }
}

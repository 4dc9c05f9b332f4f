//! A timed property of several timers: plan for each, play them side by side, confirm and shrink.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::player::{Failure, Step, play};
use super::timed::Timed;
use crate::checks::shrinking::shrink;
use crate::model::{Cases, Finding, Operation, Violation, tell_timers_apart};
use crate::probe::{Budget, Judged, Outcome, Probe, Stop};

/// In tolerances: how much later each timer of a round starts.
const STAGGER: u32 = 3;

/// Sequences that are played at the same time, each with the place of its timer.
pub type Round = Vec<(usize, Vec<Operation>)>;

pub struct Lanes {
    timers: Vec<Box<dyn Timed>>,
    budget: Budget,
    /// For each timer: what has been shown, and what could be.
    cases: Vec<(Cases, Cases)>,
    sequences: usize,
    reads: usize,
}

impl Lanes {
    pub fn new(probe: &Probe, timers: Vec<Box<dyn Timed>>) -> Result<Self, Stop> {
        let budget = Budget::starting_now(probe.site.generation.require_some()?);
        Ok(Self {
            cases: vec![Default::default(); timers.len()],
            timers,
            budget,
            sequences: 0,
            reads: 0,
        })
    }

    /// Deals the sequences out, so that no round has two of one lane.
    pub fn rounds(
        &self,
        sequences: impl IntoIterator<Item = (usize, Vec<Operation>)>,
    ) -> Vec<Round> {
        let mut rounds: Vec<Round> = Vec::new();
        for (timer, sequence) in sequences {
            let is_free = |round: &&mut Round| {
                round
                    .iter()
                    .all(|&(other, _)| self.timers[other].lane() != self.timers[timer].lane())
            };
            match rounds.iter_mut().find(is_free) {
                Some(round) => round.push((timer, sequence)),
                None => rounds.push(vec![(timer, sequence)]),
            }
        }
        rounds
    }

    /// Plays what is worth most on these timers, in so much time for each. Returns whether all went well.
    pub async fn play_planned(
        &mut self,
        probe: &mut Probe,
        timers: &[usize],
        time: Duration,
    ) -> Result<bool, Stop> {
        let generation = probe.site.generation;
        let mut sequences = Vec::new();
        let mut plans = BTreeMap::new();
        for &timer in timers {
            // The long wait is left to the device's own code, which can share it among all timers.
            let alphabet =
                super::generate::Alphabet { long: None, ..self.timers[timer].alphabet().clone() };
            // The timers of one device differ only in their countdowns, so two plans serve all.
            let planned = plans
                .entry(alphabet.rules.has_countdown)
                .or_insert_with(|| alphabet.plan(generation, self.cases[timer].0, time));
            self.cases[timer].1 = planned.all;
            sequences.extend(
                generation
                    .fill(planned.sequences.clone(), alphabet.sequences(generation))
                    .map(|sequence| (timer, sequence)),
            );
        }
        for round in self.rounds(sequences) {
            if let Some(failure) = self.play_round(probe, &round, true).await?
                && self.blame(probe, failure).await?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Starts each timer while one of another lane holds a long time. Returns whether all went well.
    pub async fn play_beside_others(
        &mut self,
        probe: &mut Probe,
        timers: &[usize],
    ) -> Result<bool, Stop> {
        for &timer in timers {
            let alphabet = |timer: usize| self.timers[timer].alphabet();
            let can_watch = |&other: &usize| {
                self.timers[other].lane() != self.timers[timer].lane()
                    && alphabet(other).long.is_some()
            };
            let others = timers.iter().copied().filter(can_watch);
            let Some(other) = others.min_by_key(|&other| !alphabet(other).rules.has_countdown)
            else {
                continue;
            };
            let rules = alphabet(other).rules;
            // Without a countdown, only its end shows that it has been given the other's time.
            let running = if rules.has_countdown {
                Duration::ZERO
            } else {
                alphabet(timer).rules.period + rules.tolerance
            };
            let wait = rules.tolerance * 3 / 2 + running;
            let round =
                vec![(other, alphabet(other).hold_for(wait)), (timer, alphabet(timer).start())];
            if let Some(failure) = self.play_round(probe, &round, false).await?
                && self.blame(probe, failure).await?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// `is_staggered`: each timer starts later than the one before, so that a write to one would hold another up.
    pub async fn play_round(
        &mut self,
        probe: &mut Probe,
        round: &Round,
        is_staggered: bool,
    ) -> Result<Option<Box<Failure>>, Stop> {
        if round.is_empty() {
            return Ok(None);
        }
        let rules = |timer: usize| self.timers[timer].alphabet().rules;
        let mut timed = Vec::new();
        for (number, (timer, sequence)) in round.iter().enumerate() {
            let mut at = if is_staggered {
                rules(*timer).tolerance * STAGGER * number as u32
            } else {
                Duration::ZERO
            };
            for (place, operation) in sequence.iter().enumerate() {
                at += operation.waited();
                timed.extend(
                    operation.waited().is_zero().then(|| (at, *timer, place, operation.clone())),
                );
            }
        }
        timed.sort_by_key(|&(at, ..)| at);
        let (mut steps, mut places, mut now) = (Vec::new(), Vec::new(), Duration::ZERO);
        for (at, timer, place, operation) in timed {
            steps.extend((at > now).then(|| (timer, Operation::wait(at - now))));
            places.resize(steps.len(), 0);
            steps.push((timer, operation));
            places.push(place);
            now = at;
        }
        let written = Vec::from_iter(round.iter().map(|&(timer, _)| self.timers[timer].point()));
        let writes = round
            .iter()
            .map(|(_, sequence)| sequence.iter().filter(|operation| operation.is_write()).count())
            .max();
        if !self.budget.fits(probe, steps.iter().map(|(_, operation)| operation))
            || !probe.has_writes_left(&written, writes.unwrap_or_default())
        {
            return Ok(None);
        }
        let reads = match play(probe, &self.timers, &steps).await? {
            Ok(reads) => reads,
            Err(failure) => return Ok(Some(failure)),
        };
        for (timer, sequence) in round {
            let own = BTreeSet::from_iter(
                reads.iter().filter(|&&read| steps[read].0 == *timer).map(|&read| places[read]),
            );
            self.cases[*timer].0 |=
                tell_timers_apart(rules(*timer), sequence, |place| own.contains(&place));
        }
        self.sequences += round.len();
        self.reads += reads.len();
        Ok(None)
    }

    /// Reports the failure if it comes again: for its timer alone, or else beside those that must not disturb it.
    pub async fn blame(&self, probe: &mut Probe, failure: Box<Failure>) -> Result<bool, Stop> {
        let lane = self.timers[failure.timer].lane();
        let with = |wanted: &dyn Fn(usize) -> bool| {
            merged(
                failure
                    .steps
                    .iter()
                    .filter(|(timer, operation)| wanted(*timer) || !operation.waited().is_zero())
                    .cloned(),
            )
        };
        let mut candidates = vec![
            with(&|timer| timer == failure.timer),
            with(&|timer| timer == failure.timer || self.timers[timer].lane() != lane),
        ];
        candidates.dedup();
        let again = async |probe: &mut Probe, steps: &[Step]| {
            let is_same =
                |own: &Failure| (own.timer, own.violation) == (failure.timer, failure.violation);
            Ok::<_, Stop>(play(probe, &self.timers, steps).await?.err().filter(|own| is_same(own)))
        };
        for steps in candidates {
            let Some(confirmed) = again(probe, &steps).await.map_err(Stop::after_a_failure)? else {
                continue;
            };
            probe.report([self.finding(probe, &confirmed)]);
            shrink(probe, confirmed.steps, async |probe, steps| {
                self.budget.require(probe, steps.iter().map(|(_, operation)| operation))?;
                let shorter = again(probe, &merged(steps)).await?;
                shorter.iter().for_each(|own| probe.refine(self.finding(probe, own)));
                Ok(shorter.map(|own| own.steps))
            })
            .await;
            return Ok(true);
        }
        let had_company = failure
            .steps
            .iter()
            .any(|&(timer, _)| timer != failure.timer && self.timers[timer].lane() == lane);
        match had_company || failure.violation == Violation::NeverInForce {
            true => Ok(false),
            false => Err(Stop::not_again(&self.finding(probe, &failure))),
        }
    }

    fn finding(&self, probe: &Probe, failure: &Failure) -> Finding {
        let mut operations = Vec::new();
        let mut last = None;
        for (timer, operation) in &failure.steps {
            if operation.waited().is_zero() && last.replace(*timer) != Some(*timer) {
                operations.push(Operation::Timer {
                    address: probe.profile[self.timers[*timer].point()].span.address,
                });
            }
            operations.push(operation.clone());
        }
        failure.finding.clone().replayed_by(operations)
    }

    /// The pass, with what it has covered.
    pub fn outcome(&self, timers: &[usize]) -> Judged {
        let least = timers
            .iter()
            .map(|&timer| self.cases[timer])
            .min_by_key(|(cases, _)| cases.wrong.count_ones());
        let (cases, all) = least.filter(|_| self.reads > 0).ok_or(Stop::over_budget(
            "--budget and --set max-writes leave no sequence that lasts until a timer ends",
        ))?;
        let note = format!(
            "{} sequences on {} timers; {} deciding reads; on each at least {}",
            self.sequences,
            timers.len(),
            self.reads,
            cases.out_of(all, "wrong timers")
        );
        Ok(Outcome::done().noting(note))
    }
}

/// With each run of waits as one.
fn merged(steps: impl IntoIterator<Item = Step>) -> Vec<Step> {
    let is_wait = |(_, operation): &Step| matches!(operation, Operation::Wait { .. });
    let mut merged = Vec::from_iter(steps.into_iter().skip_while(is_wait));
    merged.dedup_by(|(_, next), (_, last)| last.absorb_wait(next));
    merged
}

pub async fn replay(
    probe: &mut Probe,
    timers: Vec<Box<dyn Timed>>,
    operations: &[Operation],
) -> Judged {
    let mut steps = Vec::new();
    let mut timer = None;
    for operation in operations {
        match *operation {
            Operation::Timer { address } => {
                timer =
                    timers.iter().position(|own| probe.profile[own.point()].span.address == address)
            }
            _ => steps.push((
                timer.ok_or(Stop::inconclusive(
                    "the sequence names a timer that cannot be tested here",
                ))?,
                operation.clone(),
            )),
        }
    }
    match play(probe, &timers, &steps).await? {
        Err(failure) => Ok(probe.report([failure.finding.replayed_by(operations.into())])),
        Ok(reads) if reads.last().is_some_and(|last| last + 1 == steps.len()) => {
            Ok(Outcome::done())
        }
        Ok(_) => Err(Stop::undecided_read()),
    }
}

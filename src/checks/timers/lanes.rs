//! Plans sequences for several timers, and lays them side by side so that they share their waits.

use std::collections::BTreeMap;
use std::time::Duration;

use super::generate::Alphabet;
use super::property::TimerProperty;
use crate::checks::property::Sequence;
use crate::model::Operation;
use crate::probe::Generation;

/// How much later each timer of a planned round starts, in tolerances.
const STAGGER: u32 = 3;

/// Sequences that are played at the same time, each with the place of its timer.
pub type Round = Vec<(usize, Sequence)>;

impl TimerProperty {
    fn alphabet(&self, timer: usize) -> &Alphabet {
        self.timers[timer].alphabet()
    }

    /// Deals the sequences out, so that no round has two of one lane.
    pub fn rounds(&self, sequences: impl IntoIterator<Item = (usize, Sequence)>) -> Vec<Round> {
        let mut rounds: Vec<Round> = Vec::new();
        for (timer, sequence) in sequences {
            let is_free = |round: &&mut Round| {
                round.iter().all(|&(other, _)| !self.share_a_lane(timer, other))
            };
            match rounds.iter_mut().find(is_free) {
                Some(round) => round.push((timer, sequence)),
                None => rounds.push(vec![(timer, sequence)]),
            }
        }
        rounds
    }

    /// The sequences that are worth most on these timers, in so much time for each.
    pub fn planned(
        &mut self,
        generation: Generation,
        timers: &[usize],
        time: Duration,
    ) -> Vec<Sequence> {
        let mut sequences = Vec::new();
        let mut plans = BTreeMap::new();
        for &timer in timers {
            // The long wait is left to the device's own code, which can share it among all timers.
            let alphabet = Alphabet { long: None, ..self.alphabet(timer).clone() };
            // The timers of one device differ only in their countdowns, so two plans serve all.
            let planned = plans.entry(alphabet.rules.has_countdown).or_insert_with(|| {
                let mut known = self.known;
                known |= self.shown[timer];
                alphabet.plan(generation, known, time)
            });
            self.possible[timer] = planned.all;
            let filled = generation.fill(planned.sequences.clone(), alphabet.sequences(generation));
            sequences.extend(filled.map(|sequence| (timer, sequence)));
        }
        // Each timer starts later than the one before, so that a write to one would hold another up.
        self.rounds(sequences).iter().map(|round| self.interleave(round, STAGGER)).collect()
    }

    /// Sequences that each start one timer while one of another lane holds a long time.
    pub fn beside_others(&self, timers: &[usize]) -> Vec<Sequence> {
        let beside_another = |&timer: &usize| {
            let can_watch = |&other: &usize| {
                !self.share_a_lane(timer, other) && self.alphabet(other).long.is_some()
            };
            let others = timers.iter().copied().filter(can_watch);
            let other = others.min_by_key(|&other| !self.alphabet(other).rules.has_countdown)?;
            let rules = self.alphabet(other).rules;
            // Without a countdown, only its end shows that it has been given the other's time.
            let running = if rules.has_countdown {
                Duration::ZERO
            } else {
                self.alphabet(timer).rules.period + rules.tolerance
            };
            let hold = self.alphabet(other).hold_for(rules.tolerance * 3 / 2 + running);
            Some(self.side_by_side(&vec![(other, hold), (timer, self.alphabet(timer).start())]))
        };
        timers.iter().filter_map(beside_another).collect()
    }

    /// One sequence in which all those of the round start at once.
    pub fn side_by_side(&self, round: &Round) -> Sequence {
        self.interleave(round, 0)
    }

    /// One sequence in which each of the round starts `stagger` tolerances after the one before.
    fn interleave(&self, round: &Round, stagger: u32) -> Sequence {
        let mut timed = Vec::new();
        for (number, (timer, sequence)) in round.iter().enumerate() {
            let mut at = self.alphabet(*timer).rules.tolerance * stagger * number as u32;
            for operation in sequence {
                at += operation.waited();
                if operation.waited().is_zero() {
                    timed.push((at, *timer, operation.clone()));
                }
            }
        }
        timed.sort_by_key(|&(at, ..)| at);
        let (mut steps, mut now) = (Vec::new(), Duration::ZERO);
        for (at, timer, operation) in timed {
            if at > now {
                steps.push((timer, Operation::wait(at - now)));
            }
            steps.push((timer, operation));
            now = at;
        }
        self.sequence(steps)
    }
}

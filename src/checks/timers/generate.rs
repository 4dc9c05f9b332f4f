//! Sequences of writes, waits and reads for one timer, and the choice of those that are worth their time.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::model::{
    CANDIDATES, Candidate, Cases, Interval, Operation, Planned, TimeoutModel, TimerRules,
    plan_sequences, tell_timers_apart, wrong_timer_weights,
};
use crate::probe::Generation;

/// How far from where either answer is allowed a read is aimed.
const MARGIN: Duration = Duration::from_secs(1);
/// Where a count of seconds overflows a byte.
const OVERFLOW: Duration = Duration::from_secs(256);

/// The writes that this device, and `--bound`, allow.
#[derive(Clone)]
pub struct Alphabet {
    pub rules: TimerRules,
    /// The valid times, the shortest first. Empty where the time is fixed.
    pub times: Vec<f64>,
    /// The levels of the setpoint. Never empty.
    pub levels: Vec<f64>,
    pub has_watchdog: bool,
    /// A valid time of some minutes, with a level that may stand for so long.
    pub long: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug)]
enum Write {
    SameSetpoint,
    NewSetpoint,
    Watchdog,
    SameTime,
    NewTime,
}

/// What follows a write.
#[derive(Clone, Copy, Debug)]
enum Ending {
    Nothing,
    Read,
    /// A read just before the setpoint may lapse.
    Holds,
    /// A read just after it must have.
    Lapses,
    HoldsAndLapses,
    /// A wait until the setpoint has lapsed, and no read. A device may notice an expiry only when
    /// it is read.
    LapsesUnread,
    /// A read as soon as the countdown has to be right.
    CountsDown,
}

/// Some writes of one kind in quick succession, and one more after a gap.
#[derive(Clone, Copy, Debug)]
struct Burst {
    write: Write,
    quick: usize,
    has_gap: bool,
    ending: Ending,
}

impl Alphabet {
    /// Generated sequences, without end. Each starts with a valid time and a setpoint, so that it
    /// stands on its own on any device.
    pub fn sequences(
        &self,
        generation: Generation,
    ) -> impl Iterator<Item = Vec<Operation>> + use<> {
        use {Ending::*, Write::*};
        let choices = [
            (SameSetpoint, true),
            (NewSetpoint, self.levels.len() > 1),
            (Watchdog, self.has_watchdog),
            (Watchdog, self.has_watchdog),
            (SameTime, !self.times.is_empty()),
            (NewTime, self.times.len() > 1),
        ];
        let allowed = choices.into_iter().filter(|(_, is_allowed)| *is_allowed);
        let writes = Vec::from_iter(allowed.map(|(write, _)| write));
        let mut all_endings =
            vec![Nothing, Nothing, Read, Holds, Lapses, HoldsAndLapses, LapsesUnread];
        if self.rules.has_countdown {
            all_endings.extend([CountsDown; 5]);
        }
        let endings = || select(all_endings.clone());
        // Without a watchdog, times are the cheapest thing to write many of.
        let quick =
            Vec::from_iter([0, 0, 1, 2, 3].into_iter().chain((!self.has_watchdog).then_some(5)));
        let burst = (select(writes), select(quick), any::<bool>(), endings())
            .prop_map(|(write, quick, has_gap, ending)| Burst { write, quick, has_gap, ending });
        let alphabet = self.clone();
        let sequence =
            (0..5usize, endings(), vec(burst, 0..=3)).prop_map(move |(start, ending, bursts)| {
                Script::write(&alphabet, start, ending, &bursts)
            });
        generation.draw(sequence)
    }

    /// Chooses the sequences that show the most in so much time. `known` is what other checks have
    /// shown.
    pub fn plan(
        &self,
        generation: Generation,
        known: Cases,
        time: Duration,
    ) -> Planned<Vec<Operation>> {
        let sequences = Vec::from_iter(self.sequences(generation).take(CANDIDATES));
        let candidate = |sequence: &Vec<Operation>| Candidate {
            cases: tell_timers_apart(self.rules, sequence, |_| true),
            takes: sequence.iter().map(Operation::waited).sum(),
        };
        plan_sequences(sequences, candidate, &wrong_timer_weights(), known, time)
    }

    /// Sequences for the two likeliest faults that no fixed script shows. One renews many times, and
    /// the other shortens the valid time.
    pub fn for_likeliest_faults(&self) -> Vec<Vec<Operation>> {
        let write = if self.has_watchdog { Write::Watchdog } else { Write::SameSetpoint };
        let renewing = Burst { write, quick: 3, has_gap: true, ending: Ending::Holds };
        let shortening =
            Burst { write: Write::NewTime, quick: 0, has_gap: false, ending: Ending::Lapses };
        let mut sequences = vec![Script::write(self, 0, Ending::Nothing, &[renewing])];
        if self.times.len() > 1 {
            sequences.push(Script::write(self, 3, Ending::Nothing, &[shortening]));
        }
        sequences
    }

    /// One setpoint, which holds and then lapses.
    pub fn plain_lapse(&self) -> Vec<Operation> {
        Script::write(self, 0, Ending::HoldsAndLapses, &[])
    }

    /// One setpoint, and no wait.
    pub fn start(&self) -> Vec<Operation> {
        Script::write(self, 0, Ending::Nothing, &[])
    }

    /// One setpoint under the long time, which is read once more after `time`.
    pub fn hold_for(&self, time: Duration) -> Vec<Operation> {
        [Script::write(self, 4, Ending::Nothing, &[]), vec![Operation::wait(time), Operation::Read]]
            .concat()
    }

    /// One setpoint, which holds for longer than a byte can count.
    pub fn long_hold(&self) -> Vec<Operation> {
        Script::write(self, 4, Ending::Holds, &[])
    }
}

/// So many reads, each after a wait of `gap`.
pub fn polls(count: usize, gap: Duration) -> impl Iterator<Item = Operation> {
    std::iter::repeat_n([Operation::wait(gap), Operation::Read], count).flatten()
}

/// A sequence as it is being written, with the model that says where its deadlines are.
struct Script {
    operations: Vec<Operation>,
    rules: TimerRules,
    model: TimeoutModel,
    now: Duration,
    last_write: Duration,
    /// The valid times, with the one in force first.
    times: Vec<f64>,
    levels: Vec<f64>,
    /// Whether it starts with the long time, which is only there to outlast a byte of seconds.
    is_long: bool,
}

impl Script {
    /// Writes a whole sequence. `start` chooses the first valid time: most often the shortest.
    fn write(
        alphabet: &Alphabet,
        start: usize,
        ending: Ending,
        bursts: &[Burst],
    ) -> Vec<Operation> {
        let (mut times, mut levels) = (alphabet.times.clone(), alphabet.levels.clone());
        match (start, alphabet.long) {
            (3, _) => times.reverse(),
            (4, Some((time, level))) => {
                (times, levels) =
                    ([time].into_iter().chain(times.first().copied()).collect(), vec![level])
            }
            _ => {}
        }
        let rules = alphabet.rules;
        let mut script = Self {
            operations: Vec::new(),
            rules,
            model: rules.model(),
            now: Duration::ZERO,
            last_write: Duration::ZERO,
            times,
            levels,
            is_long: start == 4 && alphabet.long.is_some(),
        };
        script.add(Write::SameTime);
        script.add(Write::SameSetpoint);
        script.end(Ending::Read);
        script.end(ending);
        for burst in bursts {
            (0..burst.quick).for_each(|_| script.add(burst.write));
            if burst.has_gap {
                script.wait_until(script.now + (rules.tolerance + MARGIN) * 2);
            }
            script.add(burst.write);
            script.end(burst.ending);
        }
        script.end(Ending::Read);
        script.operations
    }

    fn add(&mut self, write: Write) {
        let at = Interval { start: self.now, end: self.now };
        match write {
            Write::NewSetpoint => self.levels.reverse(),
            Write::NewTime => self.times.reverse(),
            _ => {}
        }
        self.operations.push(match (write, self.times.first()) {
            (Write::SameSetpoint | Write::NewSetpoint, _) => {
                self.model.write_setpoint(at);
                Operation::Setpoint { value: self.levels[0] }
            }
            (Write::Watchdog, _) => {
                self.model.write_watchdog(at);
                Operation::Watchdog
            }
            (_, Some(&value)) => {
                self.model.write_valid_time(at, self.rules.lasts(value));
                Operation::ValidTime { value }
            }
            (_, None) => return,
        });
        self.last_write = self.now;
    }

    fn end(&mut self, ending: Ending) {
        let window = self.model.lapse_window();
        if matches!(ending, Ending::Holds | Ending::HoldsAndLapses) {
            let past_overflow = self.last_write + OVERFLOW + self.rules.tolerance;
            let last_moment = window.start.saturating_sub(MARGIN);
            self.wait_until(if self.is_long {
                last_moment.min(past_overflow)
            } else {
                last_moment
            });
            self.end(Ending::Read);
        }
        if matches!(ending, Ending::CountsDown) {
            self.wait_until(self.last_write + self.rules.tolerance + MARGIN);
        }
        if matches!(ending, Ending::Lapses | Ending::HoldsAndLapses | Ending::LapsesUnread) {
            self.wait_until(window.end + MARGIN);
        }
        if !matches!(ending, Ending::Nothing | Ending::LapsesUnread)
            && self.operations.last() != Some(&Operation::Read)
        {
            self.operations.push(Operation::Read);
        }
    }

    fn wait_until(&mut self, end: Duration) {
        if end > self.now {
            self.operations.push(Operation::wait(end - self.now));
            self.now = end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seconds;

    #[test]
    fn the_last_of_many_renewals_is_judged_however_long_the_timeout_is() {
        let rules = TimerRules {
            period: seconds(900),
            unit: seconds(900),
            tolerance: seconds(5),
            same_time_restarts: false,
            may_revive: false,
            has_countdown: false,
        };
        let alphabet =
            Alphabet { rules, times: vec![], levels: vec![40.0], has_watchdog: true, long: None };
        let [renewing] = &alphabet.for_likeliest_faults()[..] else { panic!() };
        assert_eq!(renewing.iter().filter(|&step| *step == Operation::Watchdog).count(), 4);
        let waited: Duration = renewing.iter().map(Operation::waited).sum();
        assert!(
            waited > seconds(905),
            "the read comes after the renewal before the last has run out"
        );
    }
}

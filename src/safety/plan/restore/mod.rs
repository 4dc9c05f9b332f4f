//! The steps that put back what the ledger says was changed, and read it back to be sure.

mod block;
mod governing;
mod intent;
mod job;
mod order;
mod outcomes;
mod pass;
mod reading;
mod settling;
mod state;
mod summary;
mod task;

use std::collections::VecDeque;
use std::time::Duration;

pub use intent::Age;
pub use outcomes::Restorations;
pub use pass::Occasion;
use pass::Passes;
pub use state::{Restoration, RestoreState};
use task::Task;

use super::step::{Function, Outcome, Step, Time, WriteStep};
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, ReadBack};
use crate::wire::Request;

/// How long a run waits for a device that went away while it was changed.
pub const RESTORE_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
pub struct RestorePlan {
    passes: Passes,
    /// What is left to do. The first task gets the answers to `steps`.
    tasks: VecDeque<Task>,
    /// The steps that the last task has asked for. The first is being carried out.
    steps: VecDeque<Step>,
    answers: Vec<Answer>,
}

impl RestorePlan {
    pub fn new(occasion: Occasion) -> Self {
        Self::of(occasion, [Task::Regain, Task::BeginPass].into())
    }

    /// A plan that writes nothing. It only finds out whose each 0 in a limit is.
    pub fn settling_zeros() -> Self {
        Self::of(Occasion::default(), [Task::SettleZeros].into())
    }

    fn of(occasion: Occasion, tasks: VecDeque<Task>) -> Self {
        Self { passes: Passes::new(occasion), tasks, steps: VecDeque::new(), answers: Vec::new() }
    }

    /// The write that the present step calls for, if it is one.
    pub fn write(&self) -> Option<&WriteStep> {
        match self.steps.front()? {
            Step::Write(write) => Some(write),
            _ => None,
        }
    }

    /// The next step, given the outcome of the last. `None` at the end.
    pub fn next(
        &mut self,
        last: Outcome,
        ledger: &mut Ledger,
        now: Duration,
        tolerance: Duration,
    ) -> Option<Step> {
        let mut failure = None;
        match last {
            Ok(answer) => self.take_answer(answer, ledger),
            Err(error) => {
                self.steps.clear();
                failure = Some(error);
            }
        }
        while self.steps.is_empty() {
            let task = self.tasks.pop_front()?;
            let answers = std::mem::take(&mut self.answers);
            let answers = failure.take().map_or(Ok(answers), Err);
            let (steps, then) = self.passes.advance(task, answers, ledger, Time { now, tolerance });
            self.steps = steps.into();
            then.into_iter().rev().for_each(|task| self.tasks.push_front(task));
        }
        self.steps.front().cloned()
    }

    fn take_answer(&mut self, answer: Option<Answer>, ledger: &Ledger) {
        match (self.steps.pop_front(), answer) {
            (Some(Step::Write(write)), Some(Answer::Refused(_)))
                if has_other_function(&write, ledger) =>
            {
                self.steps
                    .push_front(Step::Write(WriteStep { function: Function::Other, ..write }));
            }
            (_, answer) => self.answers.extend(answer),
        }
    }

    /// What has become of each entry. Those that could not be put back stay in the ledger.
    pub fn finish(self, ledger: &mut Ledger) -> Vec<Restoration> {
        summary::close_entries(ledger, self.passes.into_results())
    }
}

/// Whether a refused write can be made by the other function, which may be the one that took our value.
fn has_other_function(write: &WriteStep, ledger: &Ledger) -> bool {
    let may_hold_ours = |entry: &Change| {
        entry.read_back != ReadBack::Own
            || entry.watch.as_ref().is_some_and(|watch| watch.has_read_back)
    };
    write.function == Function::Usual
        && Request::single_write(write.span, &write.bytes.0).is_some()
        && ledger.entry(write.unit, write.span).is_some_and(may_hold_ours)
}

//! The tasks of a pass that deal with one entry, or with one block of them.

use super::block::{self, Block};
use super::intent::{Age, Intent, Standing, intent};
use super::job::Job;
use super::pass::Passes;
use super::reading::done;
use super::state::{Done, RestoreState};
use super::task::{Attempt, Planned, Task, then};
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, Place, ReadBack};
use crate::safety::plan::step::{Next, Step, Time};

impl Passes {
    pub(super) fn intent(
        &self,
        place @ (unit, span): Place,
        ledger: &Ledger,
        time: Time,
    ) -> Intent {
        let Age { in_device_time, since_death } = self.occasion.age;
        let age = Age { in_device_time: in_device_time + time.now, since_death };
        let standing = Standing {
            governs: self.governing.contains(&place),
            is_opening: self.openings.contains(&place),
        };
        ledger
            .entry(unit, span)
            .map_or(Intent::Nothing, |entry| intent(entry, ledger, age, standing))
    }

    pub(super) fn plan_blocks(&self, places: Vec<Place>, ledger: &Ledger, time: Time) -> Planned {
        let plain = places.iter().filter_map(|&place| match self.intent(place, ledger, time) {
            Intent::PutBack(change, None) if block::is_plain(&change, ledger) => Some(*change),
            _ => None,
        });
        let mut blocks = block::blocks(ledger, plain.collect());
        then(places.into_iter().flat_map(|place| {
            let holds_it =
                |block: &Block| block.members.iter().any(|member| member.place() == place);
            let block = blocks.iter().position(holds_it).map(|at| blocks.swap_remove(at));
            block.map(Task::BeginBlock).into_iter().chain([Task::Settle(place)])
        }))
    }

    pub(super) fn put_back_block(
        &mut self,
        mut block: Block,
        answers: &[Answer],
        ledger: &Ledger,
        time: Time,
    ) -> Planned {
        self.rewritten.extend(block.members.iter().map(Change::place));
        match block.advance(answers, ledger, time) {
            Next::Steps(steps) => (steps, vec![Task::PutBackBlock(block)]),
            Next::Ended(back) => {
                self.results
                    .extend(back.iter().map(|change| (change.place(), done(change, &change.old))));
                then([])
            }
        }
    }

    /// Puts one point back, or leaves it.
    pub(super) fn settle(&mut self, place: Place, ledger: &Ledger, time: Time) -> Planned {
        if self.results.contains_key(&place) {
            return then([]);
        }
        match self.intent(place, ledger, time) {
            Intent::PutBack(change, reason) => {
                then([Task::PutBack(Attempt { reason, ..Attempt::of(Job::new(*change)) }.into())])
            }
            // Only a look can show that a point which we have written may stay.
            Intent::Leave(RestoreState::Yielded, _)
                if let Some(why) = self.obstacle(place.0)
                    && ledger.is_written(place.0, place.1) =>
            {
                self.results
                    .insert(place, (RestoreState::LeftChanged, format!("left alone, since {why}")));
                then([])
            }
            Intent::Leave(state, detail) => {
                self.results.insert(place, (state, detail));
                then([])
            }
            Intent::Nothing => then([]),
        }
    }

    pub(super) fn put_back(
        &mut self,
        mut attempt: Attempt,
        answers: &[Answer],
        ledger: &Ledger,
        time: Time,
    ) -> Planned {
        let place @ (unit, _) = attempt.job.change.place();
        self.rewritten.extend(std::mem::take(&mut attempt.is_writing).then_some(place));
        if let Some(sign) = self.strangers.get(&unit) {
            self.results
                .insert(place, (RestoreState::LeftChanged, format!("left alone, since {sign}")));
            return then([]);
        }
        if let Some(why) = self.unreachable.clone() {
            return self.end(attempt, Err(why));
        }
        match attempt.job.advance(answers, ledger, time) {
            Next::Steps(steps) => {
                attempt.is_writing = steps.iter().any(|step| matches!(step, Step::Write(_)));
                (steps, vec![Task::PutBack(attempt.into())])
            }
            Next::Ended(Err(why)) => self.retry(attempt, why),
            Next::Ended(done) => self.end(attempt, done),
        }
    }

    /// Tries a job a second time.
    pub(super) fn retry(&mut self, attempt: Attempt, why: String) -> Planned {
        if attempt.job.is_retry {
            return self.end(attempt, Err(why));
        }
        then([Task::Retry(Attempt { job: attempt.job.retried(), ..attempt }.into())])
    }

    pub(super) fn end(
        &mut self,
        Attempt { job, reason, is_early, .. }: Attempt,
        ended: Result<Done, String>,
    ) -> Planned {
        let change = job.change;
        let done = match ended {
            Ok(done) => reason.unwrap_or(done),
            Err(why) => {
                let wanted = change.show(&change.put_back.last().unwrap_or(&change.old).0);
                (RestoreState::LeftChanged, format!("should be {wanted}, but {why}"))
            }
        };
        if !is_early {
            self.results.insert(change.place(), done);
        }
        then([])
    }

    pub(super) fn read_again(
        &self,
        place @ (unit, span): Place,
        ledger: &Ledger,
        time: Time,
    ) -> Planned {
        if self.has_state(place, RestoreState::LeftChanged)
            && let Intent::PutBack(change, None) = self.intent(place, ledger, time)
            && change.read_back == ReadBack::Own
            && change.display.is_none()
            && change.put_back == [change.old.clone()]
        {
            return self.on(unit, vec![Step::Read(unit, span)], Task::HasReadAgain(change));
        }
        then([])
    }

    /// Writes the watchdog of a setpoint, so that the timer's old length counts from now on.
    pub(super) fn renew(&self, place @ (unit, span): Place, ledger: &Ledger) -> Planned {
        let role = ledger.entry(unit, span).and_then(|entry| entry.role.as_ref());
        let Some(watchdog) = role.and_then(|role| role.watchdog.as_ref()) else { return then([]) };
        let writes =
            watchdog.values.iter().map(|value| Step::write(unit, watchdog.span, value.clone()));
        self.on(unit, writes.collect(), Task::Renewed(place))
    }

    /// Writes a point as it stands. It has read back already, so a failure here changes no result.
    pub(super) fn write_again(&self, (unit, span): Place, ledger: &mut Ledger) -> Planned {
        let Some(entry) = ledger.entry(unit, span).filter(|_| self.can_reach(unit)).cloned() else {
            return then([]);
        };
        let write = Step::write(unit, span, entry.holds().clone());
        ledger.record(entry);
        (vec![write], vec![Task::Sent])
    }
}

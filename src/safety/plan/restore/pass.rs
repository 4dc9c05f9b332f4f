//! The tasks of a restore. One pass goes through the whole ledger. If another controller writes
//! meanwhile, all is worked out afresh in another.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::governing;
use super::intent::{Age, Intent};
use super::job::Job;
use super::order::{in_order, switches_off, to_reassert};
use super::reading::done;
use super::state::{Done, RestoreState};
use super::task::{Answers, Attempt, Planned, Task, then};
use crate::link::{Denied, LinkError};
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, Place};
use crate::safety::plan::idle_zero::ZeroWatch;
use crate::safety::plan::step::{Next, Step, Time};

/// How often a pass looks again before it writes, because its look has brought news.
const MOST_LOOKS: usize = 3;
const MOST_PASSES: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Occasion {
    /// How long to wait for a device that is away.
    pub patience: Duration,
    /// How old the journal was when the link's clock started.
    pub age: Age,
}

/// What a restore has found out so far.
#[derive(Clone, Debug, Default)]
pub struct Passes {
    pub(super) occasion: Occasion,
    /// How many passes have got as far as their writes.
    begun: usize,
    looks_again: usize,
    /// Why the device cannot be reached, once that is so.
    pub(super) unreachable: Option<String>,
    /// The units that another device has taken the place of, each with the sign of that.
    pub(super) strangers: BTreeMap<u8, String>,
    /// What this restore has written, in any pass.
    pub(super) rewritten: BTreeSet<Place>,
    /// Our setpoints that another controller's write to their other form has not displaced.
    pub(super) governing: BTreeSet<Place>,
    /// The switches that some entry names as its opening.
    pub(super) openings: BTreeSet<Place>,
    pub(super) results: BTreeMap<Place, Done>,
}

/// The tasks that follow a failed step.
fn recovery(error: &LinkError) -> Vec<Task> {
    let regain = (!matches!(error, LinkError::Denied(_))).then_some(Task::Regain);
    regain.into_iter().chain([Task::IdentifyAll]).collect()
}

impl Passes {
    pub fn new(occasion: Occasion) -> Self {
        Self { occasion, ..Self::default() }
    }

    pub fn into_results(self) -> BTreeMap<Place, Done> {
        self.results
    }

    pub fn advance(
        &mut self,
        task: Task,
        answers: Answers,
        ledger: &mut Ledger,
        time: Time,
    ) -> Planned {
        let answers = match answers {
            Ok(answers) => answers,
            Err(error) => return self.fail(task, &error, ledger),
        };
        match task {
            Task::Regain => (vec![Step::Regain(self.occasion.patience)], vec![Task::Regained]),
            Task::Regained => {
                self.unreachable = None;
                then([])
            }
            Task::BeginPass => self.begin_pass(ledger),
            Task::IdentifyAll => {
                let units = BTreeSet::from_iter(ledger.changes.iter().map(|change| change.unit));
                then(units.into_iter().map(Task::Identify))
            }
            Task::Identify(unit) => {
                self.on(unit, vec![Step::Identify(unit)], Task::Identified(unit))
            }
            Task::Identified(_) => {
                if self.strangers.is_empty() {
                    ledger.note_same_device();
                }
                then([])
            }
            Task::Sent => then([]),
            Task::LookAtEverything => {
                let mut looks = ledger.blocks.looks_at(&Vec::from_iter(ledger.readable()));
                looks.retain(|look| self.can_reach(look.unit));
                (vec![Step::Look(looks)], vec![Task::Sent])
            }
            Task::AwaitOurWrites
                if ledger.has_rival() && ledger.awaits_a_write() && self.unreachable.is_none() =>
            {
                (vec![Step::Wait(time.tolerance)], vec![Task::LookAtEverything])
            }
            Task::LookBack if ledger.has_rival() => then([Task::LookAtEverything]),
            Task::AwaitOurWrites | Task::LookBack => then([]),
            Task::SettleZeros => then(ZeroWatch::all(ledger).into_iter().map(Task::WatchZero)),
            Task::WatchZero(mut watch) => match watch.advance(&answers, time) {
                Next::Steps(steps) => (steps, vec![Task::WatchZero(watch)]),
                Next::Ended(is_idle) => {
                    watch.settle(is_idle, ledger);
                    then([])
                }
            },
            Task::AskWhoGoverns(place) => match governing::steps(place, ledger, time) {
                Some(steps) => self.on(place.0, steps, Task::AskedWhoGoverns(place)),
                None => then([]),
            },
            Task::AskedWhoGoverns(place) => {
                self.governing.extend(governing::is_ours(place, &answers, ledger).then_some(place));
                then([])
            }
            Task::PlanWrites => self.plan_writes(ledger),
            Task::SwitchOff(place) => match self.intent(place, ledger, time) {
                Intent::PutBack(change, _) if switches_off(&change, ledger) => {
                    then([Task::PutBack(
                        Attempt { is_early: true, ..Attempt::of(Job::new(*change)) }.into(),
                    )])
                }
                _ => then([]),
            },
            Task::PlanBlocks(places) => self.plan_blocks(places, ledger, time),
            Task::BeginBlock(block) => {
                let may_begin = self.can_reach(block.members[0].unit) && ledger.news.is_empty();
                then(may_begin.then_some(Task::PutBackBlock(block)))
            }
            Task::PutBackBlock(block) => self.put_back_block(block, &answers, ledger, time),
            Task::Settle(place) => self.settle(place, ledger, time),
            Task::PutBack(attempt) => self.put_back(*attempt, &answers, ledger, time),
            Task::Retry(attempt) => match self.intent(attempt.job.change.place(), ledger, time) {
                Intent::Leave(..) if attempt.is_early => then([]),
                Intent::Leave(..) => {
                    self.results.remove(&attempt.job.change.place());
                    then([Task::Settle(attempt.job.change.place())])
                }
                _ => then([Task::PutBack(attempt)]),
            },
            Task::ReadAgain(place) => self.read_again(place, ledger, time),
            Task::HasReadAgain(change) => {
                if answers.first().and_then(Answer::data) == Some(&change.old.0) {
                    self.results.insert(change.place(), done(&change, &change.old));
                }
                then([])
            }
            Task::AskWitness(place @ (unit, span)) => {
                let change = ledger
                    .change(unit, span)
                    .filter(|_| self.has_state(place, RestoreState::Restored));
                let job = change.cloned().and_then(Job::asking_witness);
                then(job.map(|job| Task::PutBack(Attempt::of(job).into())))
            }
            Task::Reassert(place @ (unit, span)) => {
                let places = ledger
                    .entry(unit, span)
                    .map_or(Vec::new(), |entry| to_reassert(entry, ledger, &self.rewritten));
                let renewal = (!places.is_empty()).then_some(Task::Renew(place));
                then(places.into_iter().map(Task::WriteAgain).chain(renewal))
            }
            Task::Renew(place) => self.renew(place, ledger),
            Task::Renewed((unit, span)) => {
                if let Some(watch) = ledger.watch_mut(unit, span) {
                    watch.recent.is_renewed =
                        answers.iter().all(|answer| *answer == Answer::Written);
                }
                then([])
            }
            Task::WriteAgain(place) => self.write_again(place, ledger),
            Task::EndPass => then(
                (!ledger.news.is_empty() && self.begun < MOST_PASSES).then_some(Task::BeginPass),
            ),
        }
    }

    /// What follows a task whose steps have failed.
    fn fail(&mut self, task: Task, error: &LinkError, ledger: &mut Ledger) -> Planned {
        match (task, error) {
            (Task::Identified(unit), LinkError::Denied(stranger @ Denied::Stranger(_))) => {
                // The results so far may be the other device's, so one more pass has to replace them.
                if self.strangers.insert(unit, stranger.to_string()).is_none() {
                    self.begun = self.begun.min(MOST_PASSES - 1);
                }
                ledger.note_other_device(unit);
                then([])
            }
            (Task::Regained | Task::Identified(_), _) => {
                self.unreachable = Some(error.to_string());
                then([])
            }
            (Task::WatchZero(watch), _) => {
                watch.settle(false, ledger);
                then([])
            }
            // The next pass knows of their value.
            (Task::PutBack(attempt), LinkError::Denied(Denied::Rival { .. })) => {
                self.end(*attempt, Err(error.to_string()))
            }
            (Task::PutBack(attempt), _) => {
                let (_, retry) = self.retry(*attempt, error.to_string());
                then(recovery(error).into_iter().chain(retry))
            }
            _ => then(recovery(error)),
        }
    }

    /// Why the unit cannot be reached, if that is so.
    pub(super) fn obstacle(&self, unit: u8) -> Option<&String> {
        self.strangers.get(&unit).or(self.unreachable.as_ref())
    }

    pub(super) fn can_reach(&self, unit: u8) -> bool {
        self.obstacle(unit).is_none()
    }

    /// The steps and the task that takes their answers, unless the unit cannot be reached.
    pub(super) fn on(&self, unit: u8, steps: Vec<Step>, next: Task) -> Planned {
        if self.can_reach(unit) { (steps, vec![next]) } else { then([]) }
    }

    pub(super) fn has_state(&self, place: Place, state: RestoreState) -> bool {
        self.results.get(&place).is_some_and(|done| done.0 == state)
    }

    fn begin_pass(&mut self, ledger: &Ledger) -> Planned {
        let opening = |entry: &Change| Some((entry.unit, entry.opening.as_ref()?.span));
        self.openings = ledger.entries().filter_map(opening).collect();
        self.governing.clear();
        self.results.clear();
        let setpoints =
            ledger.changes.iter().filter(|change| change.role.is_some() && change.is_written());
        // A new connection during the look may have reached another device.
        let stock = [
            Task::IdentifyAll,
            Task::LookAtEverything,
            Task::AwaitOurWrites,
            Task::SettleZeros,
            Task::IdentifyAll,
        ];
        let questions = setpoints.map(|change| Task::AskWhoGoverns(change.place()));
        then(stock.into_iter().chain(questions).chain([Task::PlanWrites]))
    }

    fn plan_writes(&mut self, ledger: &mut Ledger) -> Planned {
        // What was read before the news may be out of date by now.
        if !ledger.news.is_empty() && self.looks_again < MOST_LOOKS {
            self.looks_again += 1;
            ledger.news.clear();
            return then([Task::BeginPass]);
        }
        ledger.news.clear();
        (self.begun, self.looks_again) = (self.begun + 1, 0);
        let places = in_order(ledger, &self.openings);
        let each = |task: fn(Place) -> Task| places.iter().copied().map(task);
        let setpoints = ledger.entries().filter(|entry| entry.role.is_some());
        let tasks = each(Task::SwitchOff)
            .chain([Task::PlanBlocks(places.clone())])
            .chain(each(Task::ReadAgain))
            .chain(each(Task::AskWitness))
            .chain(setpoints.map(|setpoint| Task::Reassert(setpoint.place())))
            .chain([Task::LookBack, Task::IdentifyAll, Task::EndPass]);
        then(tasks)
    }
}

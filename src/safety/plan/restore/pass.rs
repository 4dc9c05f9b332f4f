//! The tasks of a restore. One pass goes through the whole ledger. If another controller writes
//! meanwhile, all is worked out afresh in another.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::block::{self, Block};
use super::governing;
use super::intent::{Age, Intent, Standing, intent};
use super::job::Job;
use super::order::{in_order, switches_off, to_reassert};
use super::reading::done;
use super::state::{Done, RestoreState};
use crate::link::{Denied, LinkError};
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, Place, ReadBack};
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

/// One thing that a restore has to do. Those with a name in the past tense take answers.
#[derive(Clone, Debug)]
pub enum Task {
    Regain,
    Regained,
    BeginPass,
    IdentifyAll,
    Identified(u8),
    Identify(u8),
    LookAtEverything,
    /// Beside another controller's value, lets our last write land first. It would replace theirs.
    AwaitOurWrites,
    /// Beside another controller's value, reads all once more at the end.
    LookBack,
    /// The end of steps whose answers do not matter.
    Sent,
    SettleZeros,
    WatchZero(ZeroWatch),
    /// Finds out whether our setpoint still governs beside another controller's other form.
    AskWhoGoverns(Place),
    AskedWhoGoverns(Place),
    PlanWrites,
    SwitchOff(Place),
    /// Groups the entries into blocks, which go by what the switches have left.
    PlanBlocks(Vec<Place>),
    BeginBlock(Block),
    PutBackBlock(Block),
    Settle(Place),
    PutBack(Box<Attempt>),
    /// Tries a job a second time, if the entry is still to be put back.
    Retry(Box<Attempt>),
    /// Reads a point that is left changed once more. A faulty point may read another one's value,
    /// and so be back only once that is.
    ReadAgain(Place),
    HasReadAgain(Box<Change>),
    AskWitness(Place),
    Reassert(Place),
    WriteAgain(Place),
    EndPass,
}

/// A job, with what is to be said of it.
#[derive(Clone, Debug)]
pub struct Attempt {
    job: Job,
    /// The result to give in place of the job's own, if that succeeds.
    reason: Option<Done>,
    /// Whether it only switches off ahead of time, and the entry has its own turn later.
    is_early: bool,
    /// Whether its last steps had a write among them.
    is_writing: bool,
}

impl Attempt {
    fn of(job: Job) -> Self {
        Self { job, reason: None, is_early: false, is_writing: false }
    }
}

/// The steps that a task wants, and the tasks that follow. The first of those gets the answers.
type Planned = (Vec<Step>, Vec<Task>);
type Answers = Result<Vec<Answer>, LinkError>;

/// What a restore has found out so far.
#[derive(Clone, Debug, Default)]
pub struct Passes {
    occasion: Occasion,
    /// How many passes have got as far as their writes.
    begun: usize,
    looks_again: usize,
    /// Why the device cannot be reached, once that is so.
    unreachable: Option<String>,
    /// The units that another device has taken the place of, each with the sign of that.
    strangers: BTreeMap<u8, String>,
    /// What this restore has written, in any pass.
    rewritten: BTreeSet<Place>,
    /// Our setpoints that another controller's write to their other form has not displaced.
    governing: BTreeSet<Place>,
    /// The switches that some entry names as its opening.
    openings: BTreeSet<Place>,
    results: BTreeMap<Place, Done>,
}

fn then(tasks: impl IntoIterator<Item = Task>) -> Planned {
    (Vec::new(), tasks.into_iter().collect())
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
            Task::Reassert((unit, span)) => {
                let places = ledger
                    .entry(unit, span)
                    .map(|entry| to_reassert(entry, ledger, &self.rewritten));
                then(places.into_iter().flatten().map(Task::WriteAgain))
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
                self.strangers.insert(unit, stranger.to_string());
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
    fn obstacle(&self, unit: u8) -> Option<&String> {
        self.strangers.get(&unit).or(self.unreachable.as_ref())
    }

    fn can_reach(&self, unit: u8) -> bool {
        self.obstacle(unit).is_none()
    }

    /// The steps and the task that takes their answers, unless the unit cannot be reached.
    fn on(&self, unit: u8, steps: Vec<Step>, next: Task) -> Planned {
        if self.can_reach(unit) { (steps, vec![next]) } else { then([]) }
    }

    fn has_state(&self, place: Place, state: RestoreState) -> bool {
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

    fn intent(&self, place @ (unit, span): Place, ledger: &Ledger, time: Time) -> Intent {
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

    fn plan_blocks(&self, places: Vec<Place>, ledger: &Ledger, time: Time) -> Planned {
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

    fn put_back_block(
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
    fn settle(&mut self, place: Place, ledger: &Ledger, time: Time) -> Planned {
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

    fn put_back(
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
    fn retry(&mut self, attempt: Attempt, why: String) -> Planned {
        if attempt.job.is_retry {
            return self.end(attempt, Err(why));
        }
        then([Task::Retry(Attempt { job: attempt.job.retried(), ..attempt }.into())])
    }

    fn end(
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

    fn read_again(&self, place @ (unit, span): Place, ledger: &Ledger, time: Time) -> Planned {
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

    /// Writes a point as it stands. It has read back already, so a failure here changes no result.
    fn write_again(&self, (unit, span): Place, ledger: &mut Ledger) -> Planned {
        let Some(entry) = ledger.entry(unit, span).filter(|_| self.can_reach(unit)).cloned() else {
            return then([]);
        };
        let write = Step::write(unit, span, entry.holds().clone());
        ledger.record(entry);
        (vec![write], vec![Task::Sent])
    }
}

//! The things that a restore has to do, as data.

use super::block::Block;
use super::job::Job;
use super::state::Done;
use crate::link::LinkError;
use crate::model::Answer;
use crate::safety::ledger::{Change, Place};
use crate::safety::plan::idle_zero::ZeroWatch;
use crate::safety::plan::step::Step;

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
    /// Starts the timeout of a setpoint afresh, where only its watchdog can.
    Renew(Place),
    Renewed(Place),
    EndPass,
}

/// A job, with what is to be said of it.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub job: Job,
    /// The result to give in place of the job's own, if that succeeds.
    pub reason: Option<Done>,
    /// Whether it only switches off ahead of time, and the entry has its own turn later.
    pub is_early: bool,
    /// Whether its last steps had a write among them.
    pub is_writing: bool,
}

impl Attempt {
    pub fn of(job: Job) -> Self {
        Self { job, reason: None, is_early: false, is_writing: false }
    }
}

/// The steps that a task wants, and the tasks that follow. The first of those gets the answers.
pub type Planned = (Vec<Step>, Vec<Task>);
pub type Answers = Result<Vec<Answer>, LinkError>;

/// Tasks that follow with no step before them.
pub fn then(tasks: impl IntoIterator<Item = Task>) -> Planned {
    (Vec::new(), tasks.into_iter().collect())
}

//! One step of a restore, and what comes of it.

use std::time::Duration;

use crate::link::{LinkError, Look};
use crate::model::Answer;
use crate::wire::{Bytes, Span};

#[derive(Clone, Debug)]
pub enum Step {
    /// Wait so long for the device to answer again.
    Regain(Duration),
    /// Make sure that no other device has taken the unit's address.
    Identify(u8),
    /// Show the guard what the device holds.
    Look(Vec<Look>),
    Read(u8, Span),
    Write(WriteStep),
    /// Let so much device time pass.
    Wait(Duration),
}

#[derive(Clone, Debug)]
pub struct WriteStep {
    pub unit: u8,
    pub span: Span,
    pub bytes: Bytes,
    pub function: Function,
}

/// Which of the two write functions a step uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    /// The one that the documents name, or that has taken our writes.
    Usual,
    /// The other one, after a refusal.
    Other,
    /// FC05 or FC06. A command takes no other.
    Single,
}

/// What came of a step. Only a read and a write have an answer.
pub type Outcome = Result<Option<Answer>, LinkError>;

impl Step {
    pub fn write(unit: u8, span: Span, bytes: Bytes) -> Self {
        Self::Write(WriteStep { unit, span, bytes, function: Function::Usual })
    }
}

/// The time, as a plan is told it.
#[derive(Clone, Copy)]
pub struct Time {
    pub now: Duration,
    /// How long a write may take to read back.
    pub tolerance: Duration,
}

/// What a part of a plan does next.
pub enum Next<T> {
    /// It wants these steps carried out, and then their answers.
    Steps(Vec<Step>),
    Ended(T),
}

/// Reads that are made again and again, until one has started after a deadline.
#[derive(Clone, Copy, Debug)]
pub struct Polling {
    deadline: Duration,
    is_last: bool,
}

impl Polling {
    const POLLS_PER_TOLERANCE: u32 = 10;

    pub fn until(deadline: Duration) -> Self {
        Self { deadline, is_last: false }
    }

    /// A pause and then the reads, unless the time is up.
    pub fn again(&mut self, time: Time, reads: Vec<Step>) -> Option<Vec<Step>> {
        let pause = time.tolerance / Self::POLLS_PER_TOLERANCE;
        let was_last = std::mem::replace(&mut self.is_last, time.now + pause >= self.deadline);
        (!was_last).then(|| [vec![Step::Wait(pause)], reads].concat())
    }
}

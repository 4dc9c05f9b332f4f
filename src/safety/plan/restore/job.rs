//! The steps that put one change back.

use std::time::Duration;

use super::reading::{Reading, done};
use super::state::{Done, RestoreState};
use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, Opening, ReadBack, Witness};
use crate::safety::plan::step::{Function, Next, Polling, Step, Time, WriteStep};
use crate::wire::{Bytes, Span, Table};

/// The end of a job: its result, or why the point is not back.
pub type Ended = Result<Done, String>;

#[derive(Clone, Debug)]
pub struct Job {
    pub change: Change,
    pub is_retry: bool,
    stage: Stage,
}

/// What a job has asked for last.
#[derive(Clone, Debug)]
enum Stage {
    Start,
    ReadBefore,
    ReadSwitch(Opening),
    SwitchedOn,
    /// `choice` counts the values of `put_back`.
    Written {
        choice: usize,
    },
    ReadingBack {
        choice: usize,
        answer: Answer,
        polling: Polling,
    },
    WrittenUnseen,
    ReadPrelude {
        span: Span,
        value: Bytes,
    },
    Prepared {
        span: Span,
        value: Bytes,
    },
    Requested {
        span: Span,
        value: Bytes,
    },
    AwaitingRequest {
        span: Span,
        value: Bytes,
        polling: Polling,
    },
    /// `None` until the first read has been asked for.
    AskingWitness(Witness, Option<Polling>),
}

impl Job {
    pub fn new(change: Change) -> Self {
        Self { change, is_retry: false, stage: Stage::Start }
    }

    /// A job that makes sure, once all else is back, that the old 0 has not come into force.
    pub fn asking_witness(change: Change) -> Option<Self> {
        let stage = Stage::AskingWitness(change.witness.clone()?, None);
        Some(Self { stage, ..Self::new(change) })
    }

    pub fn retried(self) -> Self {
        let stage = match self.stage {
            Stage::AskingWitness(witness, _) => Stage::AskingWitness(witness, None),
            _ => Stage::Start,
        };
        Self { is_retry: true, stage, ..self }
    }

    pub fn advance(&mut self, answers: &[Answer], ledger: &Ledger, time: Time) -> Next<Ended> {
        match self.stage.clone() {
            Stage::Start => self.start(ledger),
            Stage::ReadBefore => match Reading::of(&self.change, answers).settles(ledger) {
                Some(done) => Next::Ended(Ok(done)),
                None => self.read_switch(ledger),
            },
            Stage::ReadSwitch(opening) if data(answers) == Some(&opening.value.0) => self.write(0),
            Stage::ReadSwitch(opening) => self.switch_on(opening, time),
            Stage::SwitchedOn => self.write(0),
            Stage::Written { choice } => {
                let lapse = match self.change.read_back {
                    ReadBack::At { lapses_after_seconds, .. } => lapses_after_seconds.into(),
                    _ => 0,
                };
                let polling =
                    Polling::until(time.now + time.tolerance + Duration::from_secs(lapse));
                let stage = Stage::ReadingBack { choice, answer: worst(answers), polling };
                self.ask(stage, Reading::steps(&self.change))
            }
            Stage::ReadingBack { choice, answer, mut polling } => {
                let (reading, wanted) =
                    (Reading::of(&self.change, answers), &self.change.put_back[choice]);
                if reading.has_taken(wanted) {
                    return Next::Ended(Ok(done(&self.change, wanted)));
                }
                if !matches!(answer, Answer::Refused(_))
                    && let Some(steps) = polling.again(time, Reading::steps(&self.change))
                {
                    return self.ask(Stage::ReadingBack { choice, answer, polling }, steps);
                }
                if choice + 1 < self.change.put_back.len() {
                    return self.write(choice + 1);
                }
                let give_up = || self.give_up(reading.complaint(&answer), ledger);
                Next::Ended(reading.is_rid_of_ours(wanted).map_or_else(give_up, Ok))
            }
            Stage::WrittenUnseen => Next::Ended(match worst(answers) {
                Answer::Written => {
                    let old = self.change.show(&self.change.old.0);
                    Ok((
                        RestoreState::Restored,
                        format!("set to {old} again; it cannot be read back"),
                    ))
                }
                other => Err(format!("the write gets {other}")),
            }),
            // A point that is right already may be one that takes no write.
            Stage::ReadPrelude { span, value } => {
                let mut held = answers.chunks(1).map(data);
                let differing = self
                    .change
                    .prelude
                    .iter()
                    .filter(|it| held.next().flatten() != Some(&it.bytes.0));
                let writes =
                    differing.map(|it| Step::write(self.change.unit, it.span, it.bytes.clone()));
                match Vec::from_iter(writes) {
                    writes if writes.is_empty() => {
                        self.ask(Stage::Requested { span, value }, self.writes(&self.change.old))
                    }
                    writes => self.ask(Stage::Prepared { span, value }, writes),
                }
            }
            Stage::Prepared { span, value } if worst(answers) == Answer::Written => {
                self.ask(Stage::Requested { span, value }, self.writes(&self.change.old))
            }
            // Without all of its prelude, the request would put something else in force.
            Stage::Prepared { span, value } | Stage::Requested { span, value } => {
                let polling = Polling::until(time.now + time.tolerance * 2);
                self.ask(Stage::AwaitingRequest { span, value, polling }, self.read(span))
            }
            Stage::AwaitingRequest { span, value, .. } if data(answers) == Some(&value.0) => {
                let detail = format!("requested again, and {span} is back at its old value");
                Next::Ended(Ok((RestoreState::Restored, detail)))
            }
            Stage::AwaitingRequest { span, value, mut polling } => {
                match polling.again(time, self.read(span)) {
                    Some(steps) => self.ask(Stage::AwaitingRequest { span, value, polling }, steps),
                    None => Next::Ended(Err(format!("{span} does not go back to {value}"))),
                }
            }
            Stage::AskingWitness(witness, polling) => {
                self.ask_witness(witness, polling, answers, ledger, time)
            }
        }
    }

    fn ask(&mut self, stage: Stage, steps: Vec<Step>) -> Next<Ended> {
        self.stage = stage;
        Next::Steps(steps)
    }

    fn start(&mut self, ledger: &Ledger) -> Next<Ended> {
        let change = &self.change;
        let is_untouched =
            !change.rewrite && change.written.iter().all(|bytes| *bytes == change.old);
        match change.read_back.clone() {
            ReadBack::Never if is_untouched => {
                let detail =
                    format!("only its present value, {}, was written", change.show(&change.old.0));
                Next::Ended(Ok((RestoreState::Restored, detail)))
            }
            ReadBack::Never => self.ask(Stage::WrittenUnseen, self.writes(&change.old)),
            ReadBack::Shows { span, value } => {
                let reads = Vec::from_iter(change.prelude.iter().flat_map(|it| self.read(it.span)));
                self.ask(Stage::ReadPrelude { span, value }, reads)
            }
            _ if !self.is_retry && self.is_known_to_be_moved() => self.read_switch(ledger),
            _ => self.ask(Stage::ReadBefore, Reading::steps(change)),
        }
    }

    /// Whether the restore has just read the point and found it moved. Where another controller may
    /// write, the guard looks once more.
    fn is_known_to_be_moved(&self) -> bool {
        let change = &self.change;
        change.read_back == ReadBack::Own
            && change.display.is_none()
            && *change.holds() != change.old
            && !change.put_back.contains(change.holds())
    }

    /// Reads the point's switch, if that has to be on for the write. A value that was in effect has
    /// to be written with its switch on, and some devices store no other.
    fn read_switch(&mut self, ledger: &Ledger) -> Next<Ended> {
        let is_needed = |opening: &Opening| {
            let switch = ledger.entry(self.change.unit, opening.span);
            (opening.was_open || self.is_retry && self.may_be_in_force(ledger))
                && switch.is_some_and(|switch| switch.is_written() && switch.theirs().is_none())
        };
        match self.change.opening.clone().filter(is_needed) {
            Some(opening) => {
                let read = self.read(opening.span);
                self.ask(Stage::ReadSwitch(opening), read)
            }
            None => self.write(0),
        }
    }

    fn switch_on(&mut self, opening: Opening, time: Time) -> Next<Ended> {
        let change = &self.change;
        let mut steps = Vec::new();
        // A timer may have left its fallback in the setpoint, which must not come into force.
        let held = change.number(&change.holds().0);
        let room = change.role.as_ref().map(|role| role.room.range().loosened());
        if let Some(wanted) = change.put_back.last()
            && room.zip(held).is_some_and(|(room, held)| !room.contains(held))
        {
            steps = self.writes(wanted);
        }
        steps.extend([
            Step::write(change.unit, opening.span, opening.value),
            Step::Wait(time.tolerance / 2),
        ]);
        self.ask(Stage::SwitchedOn, steps)
    }

    fn write(&mut self, choice: usize) -> Next<Ended> {
        match self.change.put_back.get(choice) {
            Some(wanted) => self.ask(Stage::Written { choice }, self.writes(wanted)),
            None => Next::Ended(Err("no value is known to put back".into())),
        }
    }

    /// The end of a job whose values the device has not taken. A setpoint that is switched off may stay.
    fn give_up(&self, why: String, ledger: &Ledger) -> Ended {
        let change = &self.change;
        let is_off = change.role.as_ref().is_some_and(|role| !ledger.is_engaged(change.unit, role));
        let has_rival = self.has_rival(ledger);
        if !is_off || self.may_be_in_force(ledger) || !(change.released || has_rival) {
            return Err(why);
        }
        let state = if has_rival { RestoreState::Yielded } else { RestoreState::Released };
        Ok((
            state,
            format!("not in force, and left so: {why}, and only switching it on would change that"),
        ))
    }

    fn ask_witness(
        &mut self,
        witness: Witness,
        polling: Option<Polling>,
        answers: &[Answer],
        ledger: &Ledger,
        time: Time,
    ) -> Next<Ended> {
        let read = self.read(witness.span);
        let Some(mut polling) = polling else {
            let polling = Polling::until(time.now + time.tolerance);
            return self.ask(Stage::AskingWitness(witness, Some(polling)), read);
        };
        if data(answers).and_then(|bytes| self.change.number(bytes)) != Some(0.0) {
            return Next::Ended(Ok(done(&self.change, &self.change.old)));
        }
        if let Some(steps) = polling.again(time, read) {
            return self.ask(Stage::AskingWitness(witness, Some(polling)), steps);
        }
        self.change.put_back = vec![witness.fallback];
        (self.change.released, self.change.rewrite) = (true, true);
        self.start(ledger)
    }

    fn has_rival(&self, ledger: &Ledger) -> bool {
        ledger
            .around(self.change.unit, self.change.span)
            .iter()
            .any(|entry| entry.theirs().is_some())
    }

    /// Whether the run would be allowed to put the old value in force, if only for a moment.
    fn may_be_in_force(&self, ledger: &Ledger) -> bool {
        let change = &self.change;
        let value = change.put_back.last().and_then(|bytes| change.number(&bytes.0));
        let room = change.role.as_ref().map(|role| role.room.range().loosened());
        !self.has_rival(ledger) && room.zip(value).is_none_or(|(room, value)| room.contains(value))
    }

    fn read(&self, span: Span) -> Vec<Step> {
        vec![Step::Read(self.change.unit, span)]
    }

    /// The writes of a value. There are several where the span is longer than a write may be.
    fn writes(&self, value: &Bytes) -> Vec<Step> {
        let Change { unit, span, ref read_back, .. } = self.change;
        let is_command = span.table == Table::Coil
            && span.quantity == 1
            && matches!(read_back, ReadBack::Never | ReadBack::Shows { .. });
        let function = if is_command { Function::Single } else { Function::Usual };
        let most = span.with_quantity(span.table.max_write());
        let parts = span.chunks(most.quantity).zip(value.0.chunks(most.byte_count()));
        parts
            .map(|(span, bytes)| {
                Step::Write(WriteStep { unit, span, bytes: bytes.into(), function })
            })
            .collect()
    }
}

fn data(answers: &[Answer]) -> Option<&[u8]> {
    answers.first()?.data()
}

/// The answer to the writes of one value.
fn worst(answers: &[Answer]) -> Answer {
    answers.iter().find(|answer| **answer != Answer::Written).cloned().unwrap_or(Answer::Written)
}

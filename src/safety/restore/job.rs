//! Puts one change back.

use std::time::Duration;

use super::state::RestoreState;
use crate::codec::{same, shows};
use crate::link::LinkError;
use crate::model::Answer;
use crate::safety::guard::GuardedLink;
use crate::safety::journal::{Change, Displayed, ReadBack, Watch};
use crate::wire::{Bytes, Request, Span, Table};

pub type Done = (RestoreState, String);

pub enum Trouble {
    Link(LinkError),
    Device(String),
}

impl From<LinkError> for Trouble {
    fn from(error: LinkError) -> Self {
        Self::Link(error)
    }
}

pub struct Job<'a> {
    link: &'a mut GuardedLink,
    change: &'a Change,
    tolerance: Duration,
}

/// The written register, and where a setpoint shows.
struct Look {
    own: Option<Bytes>,
    shown: Option<f64>,
}

impl<'a> Job<'a> {
    pub fn new(link: &'a mut GuardedLink, change: &'a Change) -> Self {
        Self { tolerance: link.guard.tolerance, link, change }
    }

    pub async fn put_back(&mut self, is_retry: bool) -> Result<Done, Trouble> {
        let change = self.change;
        if change.read_back == ReadBack::Never {
            return self.put_back_unseen().await;
        }
        if let ReadBack::Shows { span, value } = &change.read_back {
            return self.request_again(*span, value).await;
        }
        if is_retry || !self.is_known_to_be_moved() {
            let before = self.look().await?;
            if matches!(change.read_back, ReadBack::Moved { .. })
                && before.own.as_ref() == Some(&change.old)
            {
                return Ok(self.done(&change.old));
            }
            if let Some(done) = self.needs_no_write(&before) {
                return Ok(done);
            }
        }
        self.open_switch(is_retry).await?;
        let mut why = String::new();
        for wanted in &change.put_back {
            let answer = self.write(&wanted.0).await?;
            let lapse = match change.read_back {
                ReadBack::At { lapses_after_seconds, .. } => {
                    Duration::from_secs(lapses_after_seconds.into())
                }
                _ => Duration::ZERO,
            };
            let deadline = self.link.clock.now() + self.tolerance + lapse;
            let last = loop {
                let started = self.link.clock.now();
                let look = self.look().await?;
                if self.has_taken(&look, wanted) {
                    return Ok(self.done(wanted));
                }
                if started > deadline || matches!(answer, Answer::Refused(_)) {
                    break look;
                }
                self.link.clock.sleep(self.tolerance / 10).await;
            };
            if self.nothing_of_ours_remains(&last, wanted) && Some(wanted) == change.put_back.last()
            {
                return Ok(self.done(last.own.as_ref().unwrap_or(wanted)));
            }
            let reads = last.own.map_or("cannot be read".into(), |bytes| {
                format!("reads {}", change.show(&bytes.0))
            });
            why = match (answer, last.shown) {
                (Answer::Written, Some(shown)) => format!("it {reads} and shows as {shown}"),
                (Answer::Written, None) => format!("it {reads}"),
                (other, _) => format!("the write gets {other}, and it {reads}"),
            };
        }
        let is_off = change
            .role
            .as_ref()
            .is_some_and(|role| !self.link.guard.journal.contents.is_engaged(change.unit, role));
        let state = if self.has_rival() { RestoreState::Yielded } else { RestoreState::Released };
        if is_off && !self.may_be_in_force() && (change.released || self.has_rival()) {
            let detail = format!(
                "not in force, and left so: {why}, and only switching it on would change that"
            );
            return Ok((state, detail));
        }
        Err(Trouble::Device(why))
    }

    /// Whether the restore has just read the point and found it moved. Where another controller may
    /// write, the guard looks once more.
    fn is_known_to_be_moved(&self) -> bool {
        let change = self.change;
        change.read_back == ReadBack::Own
            && change.display.is_none()
            && *change.holds() != change.old
            && !change.put_back.contains(change.holds())
    }

    fn has_rival(&self) -> bool {
        let around = self.link.guard.journal.contents.around(self.change.unit, self.change.span);
        around.iter().any(|entry| entry.theirs().is_some())
    }

    /// Whether the run would be allowed to put the old value in force, if only for a moment.
    fn may_be_in_force(&self) -> bool {
        !self.has_rival()
            && self.change.role.as_ref().is_none_or(|role| {
                let value =
                    self.change.put_back.last().and_then(|bytes| self.change.number(&bytes.0));
                value.is_none_or(|value| role.room.range().loosened().contains(value))
            })
    }

    /// Makes sure, once all else is back, that the old 0 has not come into force.
    pub async fn ask_witness(&mut self) -> Result<Done, Trouble> {
        let change = self.change;
        let Some(witness) = &change.witness else { return Ok(self.done(&change.old)) };
        let deadline = self.link.clock.now() + self.tolerance;
        loop {
            let call = self.link.read(change.unit, witness.span).await?;
            if call.answer.data().and_then(|bytes| change.number(bytes)) != Some(0.0) {
                return Ok(self.done(&change.old));
            }
            if call.at.start > deadline {
                let neutral = Change {
                    put_back: vec![witness.fallback.clone()],
                    released: true,
                    rewrite: true,
                    ..change.clone()
                };
                return Job::new(self.link, &neutral).put_back(false).await;
            }
            self.link.clock.sleep(self.tolerance / 10).await;
        }
    }

    async fn request_again(&mut self, span: Span, value: &Bytes) -> Result<Done, Trouble> {
        let change = self.change;
        let deadline = self.link.clock.now() + self.tolerance * 2;
        for step in &change.prelude {
            self.link.write(change.unit, step.span, &step.bytes.0).await?;
        }
        self.write(&change.old.0).await?;
        while self.link.read(change.unit, span).await?.answer.data() != Some(&value.0) {
            if self.link.clock.now() > deadline {
                return Err(Trouble::Device(format!("{span} does not go back to {value}")));
            }
            self.link.clock.sleep(self.tolerance / 10).await;
        }
        Ok((
            RestoreState::Restored,
            format!("requested again, and {span} is back at its old value"),
        ))
    }

    async fn put_back_unseen(&mut self) -> Result<Done, Trouble> {
        let change = self.change;
        if !change.rewrite && change.written.iter().all(|bytes| *bytes == change.old) {
            return Ok((
                RestoreState::Restored,
                format!("only its present value, {}, was written", change.show(&change.old.0)),
            ));
        }
        match self.write(&change.old.0).await? {
            Answer::Written => Ok((
                RestoreState::Restored,
                format!("set to {} again; it cannot be read back", change.show(&change.old.0)),
            )),
            other => Err(Trouble::Device(format!("the write gets {other}"))),
        }
    }

    /// Switches the point on for its write. A value that was in effect has to be written with its
    /// switch on, and some devices store no other.
    async fn open_switch(&mut self, is_retry: bool) -> Result<(), LinkError> {
        let unit = self.change.unit;
        let journal = &self.link.guard.journal.contents;
        let we_moved = |span| {
            journal
                .entry(unit, span)
                .is_some_and(|entry| entry.is_written() && entry.theirs().is_none())
        };
        let may_be_in_force = self.may_be_in_force();
        let Some(opening) = self.change.opening.as_ref().filter(|opening| {
            (opening.was_open || is_retry && may_be_in_force) && we_moved(opening.span)
        }) else {
            return Ok(());
        };
        if self.link.read(unit, opening.span).await?.answer.data() != Some(&opening.value.0) {
            // A timer may have left its fallback in the setpoint, which must not come into force.
            let held = self.change.number(&self.change.holds().0);
            let room = self.change.role.as_ref().map(|role| role.room.range().loosened());
            if let Some(wanted) = self.change.put_back.last()
                && room.zip(held).is_some_and(|(room, held)| !room.contains(held))
            {
                self.write(&wanted.0).await?;
            }
            self.link.write(unit, opening.span, &opening.value.0).await?;
            self.link.clock.sleep(self.tolerance / 2).await;
        }
        Ok(())
    }

    fn needs_no_write(&self, look: &Look) -> Option<Done> {
        let change = self.change;
        let untouched = !change.rewrite
            && look.own.as_ref() == Some(&change.old)
            && change.written.iter().all(|bytes| *bytes == change.old);
        let journal = &self.link.guard.journal.contents;
        let is_switch = journal.depending_on(change.unit, change.span).next().is_some();
        let has_read_back = |watch: &Watch| watch.has_read_back && watch.expected.is_empty();
        // Its register may be back while the commit is still owed.
        let is_committed = journal.access.commits_of(change.unit, change.span).next().is_some();
        let is_back = is_switch
            && !is_committed
            && look.own.as_ref() == change.put_back.first()
            && journal
                .entry(change.unit, change.span)
                .and_then(|entry| entry.watch.as_ref())
                .is_some_and(has_read_back);
        match &change.display {
            None if is_back => look.own.as_ref().map(|bytes| self.done(bytes)),
            None => untouched.then(|| self.done(&change.old)),
            Some(_) if change.watch.is_some() && change.is_written() => None,
            Some(_) if change.written.is_empty() => Some(self.done(&change.old)),
            Some(display) => self.strangers_value(display, look).map(|value| {
                (
                    RestoreState::Yielded,
                    format!("left at {}, which another controller wrote", change.show(&value.0)),
                )
            }),
        }
    }

    /// Another controller's value in a display setpoint. It is for a journal of the first release,
    /// which kept no watch.
    fn strangers_value<'l>(&self, display: &Displayed, look: &'l Look) -> Option<&'l Bytes> {
        let own = look.own.as_ref()?;
        let shown = look.shown.filter(|&shown| !self.is_ours(shown))?;
        let known = self.change.put_back.iter().chain([&self.change.old]);
        let mut known = known
            .filter_map(|bytes| self.change.number(&bytes.0))
            .chain(display.unremarkable.clone());
        let is_new = display.reads_back && !known.any(|value| same(value, shown));
        (shows(self.change.number(&own.0), shown) && (display.yielded || is_new)).then_some(own)
    }

    fn has_taken(&self, look: &Look, wanted: &Bytes) -> bool {
        let number = self.change.number(&wanted.0);
        let own = look.own.as_ref().and_then(|bytes| self.change.number(&bytes.0));
        match (&self.change.display, number) {
            (Some(_), Some(number)) => shows(look.shown, number) && shows(own, number),
            // An old 0 that is clamped to 0.0001 is not back, however alike they print.
            (None, Some(number)) if *wanted == self.change.old => {
                own.is_some_and(|value| (value - number).abs() <= number.abs() * 1e-6)
            }
            (None, Some(number)) => shows(own, number),
            (_, None) => look.own.as_ref() == Some(wanted),
        }
    }

    /// Whether no value of ours is left, on a device that does not display the point or never took
    /// our writes.
    fn nothing_of_ours_remains(&self, look: &Look, wanted: &Bytes) -> bool {
        let own_is_clean =
            [wanted, &self.change.old].iter().any(|&clean| look.own.as_ref() == Some(clean));
        match (&self.change.display, look.shown) {
            (Some(_), Some(shown)) if shows(self.change.number(&wanted.0), shown) => true,
            (Some(display), shown) => {
                // A restriction that was in force, on a device that displays them, has to be seen again.
                let lost_restriction = display.reads_back && !self.change.released;
                own_is_clean
                    && !lost_restriction
                    && !shown.is_some_and(|shown| self.is_ours(shown) && !self.was_shown(shown))
            }
            (None, _) => own_is_clean,
        }
    }

    fn is_ours(&self, value: f64) -> bool {
        self.change.written.iter().any(|bytes| shows(self.change.number(&bytes.0), value))
    }

    fn was_shown(&self, value: f64) -> bool {
        self.change.display.as_ref().is_some_and(|display| shows(display.first_shown, value))
    }

    fn done(&self, value: &Bytes) -> Done {
        let change = self.change;
        let shown = self.change.show(&value.0);
        let display = if change.written.is_empty() { None } else { change.display.as_ref() };
        match display {
            Some(display) if display.yielded => (
                RestoreState::Yielded,
                format!("set to {shown} again, which another controller wrote"),
            ),
            _ if change.released
                && change.put_back.contains(value)
                && (display.is_some() || *value != change.old) =>
            {
                (
                    RestoreState::Released,
                    format!(
                        "released to the neutral {shown}: there was no value in force to go back to"
                    ),
                )
            }
            Some(display) if display.reads_back => {
                (RestoreState::Restored, format!("back at {shown}; its valid time starts again"))
            }
            _ => back_at(change, value),
        }
    }

    async fn look(&mut self) -> Result<Look, LinkError> {
        let own = match self.change.read_back {
            ReadBack::At { unit, span, .. } => self.link.read(unit, span).await?.answer,
            ReadBack::Moved { home } => self.link.read(home, self.change.span).await?.answer,
            _ => self.link.read(self.change.unit, self.change.span).await?.answer,
        };
        let mut look = Look { own: own.data().map(Bytes::from), shown: None };
        if let Some(display) = &self.change.display {
            let shown = self.link.read(self.change.unit, display.shows).await?.answer;
            look.shown = shown.data().and_then(|bytes| display.format.number(bytes));
        }
        Ok(look)
    }

    /// Writes the point, in several requests where the span is longer than a write may be.
    async fn write(&mut self, bytes: &[u8]) -> Result<Answer, LinkError> {
        let span = self.change.span;
        // Commands take FC05 alone.
        if let (Table::Coil, ReadBack::Never | ReadBack::Shows { .. }, [bit]) =
            (span.table, &self.change.read_back, bytes)
        {
            return Ok(self
                .link
                .call(self.change.unit, Request::WriteCoil { address: span.address, on: *bit != 0 })
                .await?
                .answer);
        }
        let most = span.with_quantity(span.table.max_write());
        for (part, chunk) in span.chunks(most.quantity).zip(bytes.chunks(most.byte_count())) {
            let mut answer = self.link.write(self.change.unit, part, chunk).await?.answer;
            // It may have taken our value by FC06 alone.
            if let (Answer::Refused(_), Some(single)) =
                (&answer, Request::single_write(part, chunk))
                && self.change.watch.as_ref().is_some_and(|watch| watch.has_read_back)
            {
                answer = self.link.call(self.change.unit, single).await?.answer;
            }
            match answer {
                Answer::Written => {}
                other => return Ok(other),
            }
        }
        Ok(Answer::Written)
    }
}

pub fn back_at(change: &Change, value: &Bytes) -> Done {
    (RestoreState::Restored, format!("back at {}", change.show(&value.0)))
}

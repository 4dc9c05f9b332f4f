//! What a point reads during its restore, and whether that means that it is back.

use super::state::{Done, RestoreState};
use crate::codec::{same, shows};
use crate::model::Answer;
use crate::safety::ledger::{Change, Displayed, Ledger, ReadBack, Watch};
use crate::safety::plan::step::Step;
use crate::wire::Bytes;

/// The written register, and where a setpoint shows.
pub struct Reading<'a> {
    change: &'a Change,
    own: Option<Bytes>,
    shown: Option<f64>,
}

impl<'a> Reading<'a> {
    /// The reads whose answers make a reading.
    pub fn steps(change: &Change) -> Vec<Step> {
        let own = match change.read_back {
            ReadBack::At { unit, span, .. } => Step::Read(unit, span),
            ReadBack::Moved { home } => Step::Read(home, change.span),
            _ => Step::Read(change.unit, change.span),
        };
        let shown = change.display.as_ref().map(|display| Step::Read(change.unit, display.shows));
        [own].into_iter().chain(shown).collect()
    }

    pub fn of(change: &'a Change, answers: &[Answer]) -> Self {
        let data = |place: usize| answers.get(place).and_then(Answer::data);
        let shown = change
            .display
            .as_ref()
            .zip(data(1))
            .and_then(|(display, bytes)| display.format.number(bytes));
        Self { change, own: data(0).map(Bytes::from), shown }
    }

    /// The result for a point that needs no write.
    pub fn settles(&self, ledger: &Ledger) -> Option<Done> {
        let change = self.change;
        let is_old = self.own.as_ref() == Some(&change.old);
        if is_old && matches!(change.read_back, ReadBack::Moved { .. }) {
            return Some(done(change, &change.old));
        }
        let is_untouched =
            !change.rewrite && is_old && change.written.iter().all(|bytes| *bytes == change.old);
        let is_switch = ledger.depending_on(change.unit, change.span).next().is_some();
        let has_read_back = |watch: &Watch| watch.has_read_back && watch.expected.is_empty();
        // Its register may be back while the commit is still owed.
        let is_committed = ledger.access.commits_of(change.unit, change.span).next().is_some();
        let is_back = is_switch
            && !is_committed
            && self.own.as_ref() == change.put_back.first()
            && ledger
                .entry(change.unit, change.span)
                .and_then(|entry| entry.watch.as_ref())
                .is_some_and(has_read_back);
        match &change.display {
            None if is_back => self.own.as_ref().map(|bytes| done(change, bytes)),
            None => is_untouched.then(|| done(change, &change.old)),
            Some(_) if change.watch.is_some() && change.is_written() => None,
            Some(_) if change.written.is_empty() => Some(done(change, &change.old)),
            Some(display) => self.strangers_value(display).map(|value| {
                let detail =
                    format!("left at {}, which another controller wrote", change.show(&value.0));
                (RestoreState::Yielded, detail)
            }),
        }
    }

    /// Another controller's value in a display setpoint. It is for a journal of the first release,
    /// which kept no watch.
    fn strangers_value(&self, display: &Displayed) -> Option<&Bytes> {
        let own = self.own.as_ref()?;
        let shown = self.shown.filter(|&shown| !self.is_ours(shown))?;
        let known = self.change.put_back.iter().chain([&self.change.old]);
        let mut known = known
            .filter_map(|bytes| self.change.number(&bytes.0))
            .chain(display.unremarkable.clone());
        let is_new = display.reads_back && !known.any(|value| same(value, shown));
        (shows(self.change.number(&own.0), shown) && (display.yielded || is_new)).then_some(own)
    }

    pub fn has_taken(&self, wanted: &Bytes) -> bool {
        let number = self.change.number(&wanted.0);
        let own = self.own.as_ref().and_then(|bytes| self.change.number(&bytes.0));
        match (&self.change.display, number) {
            (Some(_), Some(number)) => shows(self.shown, number) && shows(own, number),
            // An old 0 that is clamped to 0.0001 is not back, however alike they print.
            (None, Some(number)) if *wanted == self.change.old => {
                own.is_some_and(|value| (value - number).abs() <= number.abs() * 1e-6)
            }
            (None, Some(number)) => shows(own, number),
            (_, None) => self.own.as_ref() == Some(wanted),
        }
    }

    /// The result if no value of ours is left, on a device that does not display the point or never
    /// took our writes.
    pub fn is_rid_of_ours(&self, wanted: &Bytes) -> Option<Done> {
        let change = self.change;
        let own_is_clean =
            [wanted, &change.old].iter().any(|&clean| self.own.as_ref() == Some(clean));
        let is_rid = match (&change.display, self.shown) {
            (Some(_), Some(shown)) if shows(change.number(&wanted.0), shown) => true,
            (Some(display), shown) => {
                // A restriction that was in force, on a device that displays them, has to be seen again.
                let lost_restriction = display.reads_back && !change.released;
                own_is_clean
                    && !lost_restriction
                    && !shown.is_some_and(|shown| {
                        self.is_ours(shown) && !shows(display.first_shown, shown)
                    })
            }
            (None, _) => own_is_clean,
        };
        is_rid.then(|| done(change, self.own.as_ref().unwrap_or(wanted)))
    }

    /// Why the point is not back after a write with this answer.
    pub fn complaint(&self, answer: &Answer) -> String {
        let reads = self.own.as_ref().map_or("cannot be read".into(), |bytes| {
            format!("reads {}", self.change.show(&bytes.0))
        });
        match (answer, self.shown) {
            (Answer::Written, Some(shown)) => format!("it {reads} and shows as {shown}"),
            (Answer::Written, None) => format!("it {reads}"),
            (other, _) => format!("the write gets {other}, and it {reads}"),
        }
    }

    fn is_ours(&self, value: f64) -> bool {
        self.change.written.iter().any(|bytes| shows(self.change.number(&bytes.0), value))
    }
}

/// The result for a point that holds `value` in the end.
pub fn done(change: &Change, value: &Bytes) -> Done {
    let shown = change.show(&value.0);
    let display = if change.written.is_empty() { None } else { change.display.as_ref() };
    let is_released = change.released
        && change.put_back.contains(value)
        && (display.is_some() || *value != change.old);
    match display {
        Some(display) if display.yielded => {
            (RestoreState::Yielded, format!("set to {shown} again, which another controller wrote"))
        }
        _ if is_released => (
            RestoreState::Released,
            format!("released to the neutral {shown}: there was no value in force to go back to"),
        ),
        Some(display) if display.reads_back => {
            (RestoreState::Restored, format!("back at {shown}; its valid time starts again"))
        }
        _ => (RestoreState::Restored, format!("back at {shown}")),
    }
}

//! Tells a limit of 0 that someone has set from the 0 of a setpoint that is not in force. It only reads.

use super::step::{Next, Polling, Step, Time};
use crate::codec::Format;
use crate::model::Answer;
use crate::safety::ledger::{Ledger, Place, Seen, Suspicion};
use crate::wire::Span;

/// Watches the effect of a limit that reads 0. A limit of 0 that someone has set shows there.
#[derive(Clone, Debug)]
pub struct ZeroWatch {
    place: Place,
    effect: (Span, Format),
    is_after_our_write: bool,
    polling: Option<Polling>,
    /// The level that the first read gave.
    first: Option<Option<f64>>,
}

impl ZeroWatch {
    /// A watch for each 0 that is not settled yet.
    pub fn all(ledger: &Ledger) -> Vec<Self> {
        let watch_of = |&place: &Place| {
            let entry = ledger.entry(place.0, place.1)?;
            let Suspicion::IdleZero { is_after_our_write } =
                entry.watch.as_ref()?.recent.suspicion?
            else {
                return None;
            };
            let effect = entry.role.as_ref()?.effect?;
            Some(Self { place, effect, is_after_our_write, polling: None, first: None })
        };
        ledger.news.iter().filter_map(watch_of).collect()
    }

    /// Ends with whether the 0 is not in force.
    pub fn advance(&mut self, answers: &[Answer], time: Time) -> Next<bool> {
        let (span, format) = self.effect;
        // The guard has to see it if the setpoint moves meanwhile.
        let read = vec![Step::Read(self.place.0, span), Step::Read(self.place.0, self.place.1)];
        let Some(polling) = &mut self.polling else {
            self.polling = Some(Polling::until(time.now + time.tolerance));
            return Next::Steps(read);
        };
        let level = answers.first().and_then(Answer::data).and_then(|bytes| format.number(bytes));
        let first = *self.first.get_or_insert(level);
        if level == Some(0.0) {
            return Next::Ended(false);
        }
        // The effect may be on a slow ramp down.
        polling.again(time, read).map_or(Next::Ended(level >= first), Next::Steps)
    }

    /// Makes the 0 the device's own, or gives the control up.
    pub fn settle(&self, is_idle: bool, ledger: &mut Ledger) {
        let (unit, span) = self.place;
        ledger.keep_watch(self.place);
        let Some(watch) = ledger.watch_mut(unit, span) else { return };
        // A later value may have come meanwhile.
        if watch.recent.suspicion.take().is_none() {
            return;
        }
        let zero = watch.holds.clone();
        if is_idle {
            watch.theirs = None;
            ledger.news.retain(|&place| place != self.place);
            ledger.has_unsaved = true;
        } else if self.is_after_our_write {
            ledger.doubt(unit, span, zero, Seen::AfterOurWrite);
        } else {
            ledger.give_way(unit, span, zero);
        }
    }
}

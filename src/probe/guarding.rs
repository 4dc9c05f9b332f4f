//! What checks may ask the guard, and the little that they may tell it.

use super::Probe;
use super::restoring::{restore, settle_zeros};
use super::stop::Stop;
use crate::profile::{PointId, Range, Tier};
use crate::safety::{
    Age, Change, Departure, Guard, Ledger, Occasion, Policy, Protection, RESTORE_PATIENCE,
    Restoration, RestoreState, Writable,
};
use crate::wire::Span;

impl Probe {
    pub fn guard(&self) -> &Guard {
        &self.link.guard
    }

    pub fn ledger(&self) -> &Ledger {
        self.guard().ledger()
    }

    pub fn policy(&self) -> Policy {
        self.guard().policy()
    }

    pub fn allows(&self, tier: Tier) -> bool {
        self.guard().allowed().contains(tier)
    }

    pub fn protection(&self) -> Result<Protection<'_>, Stop> {
        Ok(self.guard().tested()?.1)
    }

    /// The values that the bounds, the site and any limit in force leave to a point. It may be empty.
    pub fn room(&self, id: PointId, near: f64) -> Range {
        self.protection().map_or(Range::ALL, |protection| protection.room(id, near))
    }

    pub fn writable(&self, span: Span) -> Result<Writable, Stop> {
        Ok(self.guard().writable(self.unit, span)?)
    }

    pub fn journalled(&self, span: Span) -> Option<&Change> {
        self.ledger().change(self.unit, span)
    }

    /// Journals a change that the check has worked out itself.
    pub fn record(&mut self, change: Change) -> Result<(), Stop> {
        Ok(self.link.guard.enter(change)?)
    }

    /// Lets the check's writes depart from the usual until it ends, if the guard agrees.
    pub fn begin_departure(&mut self, departure: Departure) -> Result<(), Stop> {
        Ok(self.link.guard.begin_departure(departure)?)
    }

    pub fn end_departures(&mut self) {
        self.link.guard.end_departures();
    }

    /// Says that the next write is to show whether other settings move.
    pub fn expect_side_effects(&mut self) {
        self.link.guard.expect_side_effects();
    }

    /// Whether a control has been given up since the check began.
    pub fn has_new_rival(&self) -> bool {
        self.ledger().yields().len() > self.known_yields
    }

    /// Finds out whose each 0 is that has been seen in a limit.
    pub async fn settle_zeros(&mut self) -> Result<(), Stop> {
        Ok(Box::pin(settle_zeros(&mut self.link)).await?)
    }

    /// Puts everything back in the middle of a check, and gives the plant the time to follow.
    pub async fn start_afresh(&mut self) -> Result<(), Stop> {
        self.learned.kept.clear();
        let restored =
            self.restore(Occasion { patience: RESTORE_PATIENCE, age: Age::default() }).await;
        let is_as_found = restored
            .iter()
            .all(|it| matches!(it.state, RestoreState::Restored | RestoreState::Released));
        self.restored_midway.extend(restored);
        if !is_as_found {
            return Err(Stop::inconclusive(
                "it failed once. It could not be tried again, since a value is not as it was found",
            ));
        }
        self.wait(self.settle()).await
    }

    /// Leaves all that was written as it is, if the user has asked for that.
    pub fn leave_values(&mut self) {
        self.link.guard.leave_values();
        self.link.save_if_possible();
    }

    pub async fn restore(&mut self, occasion: Occasion) -> Vec<Restoration> {
        restore(&mut self.link, occasion).await
    }
}

//! Runs the plan of a restore, and admits only the write that its present step calls for.

use std::time::Duration;

use super::admitting::Write;
use super::state::Guard;
use crate::link::Denied;
use crate::safety::ledger::{Change, Role};
use crate::safety::plan::{Occasion, Outcome, Restoration, RestorePlan, Step};
use crate::wire::{Bytes, Frame, value_in};

impl Guard {
    /// Starts a check. Nothing that an earlier one has begun goes on, though it was cut short.
    pub fn begin_check(&mut self) {
        self.departures.clear();
        self.plan = None;
    }

    pub fn begin_restore(&mut self, occasion: Occasion) {
        self.departures.clear();
        self.plan = Some(RestorePlan::new(occasion));
    }

    /// Closes the ledger without a restore. Only the user's `--keep` allows that.
    pub fn leave_values(&mut self) {
        if self.policy.leaves_values {
            self.ledger.abandon();
        }
    }

    /// Starts a plan that only reads, to find out whose each 0 in a limit is.
    pub fn begin_settling_zeros(&mut self) {
        self.plan = Some(RestorePlan::settling_zeros());
    }

    /// The plan's next step, given the outcome of the last. `None` at its end.
    pub fn next_step(&mut self, last: Outcome, now: Duration) -> Option<Step> {
        self.plan.as_mut()?.next(last, &mut self.ledger, now, self.tolerance)
    }

    pub fn end_settling_zeros(&mut self) {
        self.plan = None;
    }

    /// What has become of each entry. Those that could not be put back stay in the ledger.
    pub fn end_restore(&mut self) -> Vec<Restoration> {
        self.plan.take().map_or(Vec::new(), |plan| plan.finish(&mut self.ledger))
    }

    /// Denies any frame but that of the plan's present step.
    pub(super) fn require_called_for(
        &self,
        plan: &RestorePlan,
        bytes: &[u8],
        write: Write<'_>,
    ) -> Result<(), Denied> {
        let step = plan.write().filter(|step| step.unit == write.unit);
        let wanted =
            step.map(|step| self.request_of(step)).transpose()?.map(|request| request.encode());
        if wanted
            .is_some_and(|wanted| Frame::view(bytes).is_some_and(|frame| *frame.pdu == *wanted))
        {
            Ok(())
        } else {
            Err(Denied::NotCalledFor(write.span))
        }
    }

    /// Judges a write of a restore by what others have written, whatever its plan says.
    pub(super) fn judge_restore(&self, write: Write<'_>) -> Result<(), Denied> {
        let written =
            |entry: &Change| value_in(entry.span, write.span, write.data).map(Bytes::from);
        for entry in self.ledger.around(write.unit, write.span) {
            let is_news = self.ledger.news.contains(&entry.place());
            let in_doubt = entry.doubt().filter(|_| is_news).map(|doubt| &doubt.value);
            let Some(theirs) = entry.theirs().or(in_doubt) else { continue };
            let is_replaced = written(entry).is_some_and(|bytes| bytes != *theirs);
            let switches_off = |role: &Role| {
                let mut enables = role.switches.iter().filter(|switch| !switch.is_method);
                self.ledger.is_engaged(write.unit, role)
                    && enables.any(|switch| {
                        let state = self
                            .ledger
                            .entry(write.unit, switch.span)
                            .and_then(|held| held.number(&written(held)?.0));
                        state.is_some_and(|state| !switch.on.contains(&state))
                    })
            };
            if is_news || is_replaced || entry.role.as_ref().is_some_and(switches_off) {
                return Err(Denied::Rival { point: entry.label(), value: entry.show(&theirs.0) });
            }
        }
        Ok(())
    }
}

//! How a write has to be made: by which function, and after which code.

use super::Guard;
use super::admitting::Write;
use super::departure::Departure;
use crate::link::{Code, Denied};
use crate::model::Exchange;
use crate::safety::ledger::{Access, Lock};
use crate::safety::plan::{Function, WriteStep};
use crate::wire::{Reply, Request, Span, function};
use itertools::Itertools;

impl Guard {
    pub(super) fn request_for<'a>(
        &self,
        unit: u8,
        span: Span,
        data: &'a [u8],
    ) -> Result<Request<'a>, Denied> {
        let (single, many) = if span.table.holds_bits() {
            (function::WRITE_COIL, function::WRITE_COILS)
        } else {
            (function::WRITE_REGISTER, function::WRITE_REGISTERS)
        };
        let Access { functions, single_only, .. } = &self.ledger.access;
        let is_single_documented = functions.contains(&single) && !functions.contains(&many);
        match is_single_documented || single_only.contains(&(unit, span)) {
            // Half of a number would be in force between two writes.
            true => Request::single_write(span, data).ok_or(Denied::NoFunction(span)),
            false => Ok(Request::WriteMany { span, data }),
        }
    }

    /// The request for a step of a restore.
    pub fn request_of<'a>(&self, step: &'a WriteStep) -> Result<Request<'a>, Denied> {
        let (span, data) = (step.span, &step.bytes.0[..]);
        let single = || Request::single_write(span, data).ok_or(Denied::NoFunction(span));
        match (step.function, self.request_for(step.unit, span, data)) {
            (Function::Usual, usual) => usual,
            (Function::Single, _) | (Function::Other, Ok(Request::WriteMany { .. })) => single(),
            (Function::Other, _) => Ok(Request::WriteMany { span, data }),
        }
    }

    pub(super) fn unlocks_for(&self, frame: &[u8]) -> Vec<Code> {
        let locks = &self.ledger.access.locks;
        let Some(write) =
            (!locks.is_empty()).then(|| self.admit_unseen(frame).ok().flatten()).flatten()
        else {
            return Vec::new();
        };
        let reached = locks
            .iter()
            .filter(|lock| lock.unlock.unit == write.unit && lock.span.overlaps(write.span));
        let mut unlocks = Vec::from_iter(reached.map(|lock| lock.unlock.clone()));
        unlocks.dedup();
        unlocks
    }

    pub(super) fn commits_for(&self, exchange: &Exchange) -> Vec<Code> {
        let access = &self.ledger.access;
        // A write that got no reply may have been taken.
        if access.commits.is_empty()
            || self.departures.contains(&Departure::Uncommitted)
            || matches!(exchange.parsed(), Some(Reply::Refused(_)))
        {
            return Vec::new();
        }
        let Ok(Some(write)) = self.write_in(&exchange.request) else { return Vec::new() };
        if !write.is_well_formed {
            return Vec::new();
        }
        access
            .commits_of(write.unit, write.span)
            .map(|commit| commit.unlock.clone())
            .dedup()
            .collect()
    }

    /// The lock that the write opens, or the commit that it makes, if it is nothing but that code.
    pub(super) fn opened_by(&self, write: Write<'_>) -> Option<&Lock> {
        let is_code = |Code { unit, span, code }: &Code| {
            (*unit, *span, Some(&code.0[..])) == (write.unit, write.span, write.sure_data())
        };
        self.ledger.access.codes().find(|lock| is_code(&lock.unlock))
    }
}

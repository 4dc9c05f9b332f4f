//! How a write has to be made: by which function, and after which code.

use super::Guard;
use super::admitting::Write;
use crate::link::{Code, Denied};
use crate::model::Exchange;
use crate::safety::journal::{Access, Lock};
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
        let Access { functions, single_only, .. } = &self.journal.contents.access;
        let is_single_documented = functions.contains(&single) && !functions.contains(&many);
        match is_single_documented || single_only.contains(&(unit, span)) {
            // Half of a number would be in force between two writes.
            true => Request::single_write(span, data).ok_or(Denied::NoFunction(span)),
            false => Ok(Request::WriteMany { span, data }),
        }
    }

    pub(super) fn unlocks_for(&self, frame: &[u8]) -> Vec<Code> {
        let locks = &self.journal.contents.access.locks;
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
        let access = &self.journal.contents.access;
        // A write that got no reply may have been taken.
        if access.commits.is_empty()
            || self.withholds_commits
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
        self.journal.contents.access.codes().find(|lock| is_code(&lock.unlock))
    }
}

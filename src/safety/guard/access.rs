//! How a write has to be made: by which function, and after which code.

use super::Guard;
use super::admitting::Write;
use crate::link::{Denied, Unlock};
use crate::safety::journal::Lock;
use crate::wire::{Request, Span, function};

impl Guard {
    pub(super) fn request_for<'a>(
        &self,
        span: Span,
        data: &'a [u8],
    ) -> Result<Request<'a>, Denied> {
        let (single, many) = if span.table.holds_bits() {
            (function::WRITE_COIL, function::WRITE_COILS)
        } else {
            (function::WRITE_REGISTER, function::WRITE_REGISTERS)
        };
        let documented = &self.journal.contents.access.functions;
        match documented.contains(&single) && !documented.contains(&many) {
            // Half of a number would be in force between two writes.
            true => Request::single_write(span, data).ok_or(Denied::NoFunction(span)),
            false => Ok(Request::WriteMany { span, data }),
        }
    }

    pub(super) fn unlocks_for(&self, frame: &[u8]) -> Vec<Unlock> {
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

    /// The lock that the write opens, if it is nothing but its code.
    pub(super) fn opened_by(&self, write: Write<'_>) -> Option<&Lock> {
        let is_code = |Unlock { unit, span, code }: &Unlock| {
            (*unit, *span, Some(&code.0[..])) == (write.unit, write.span, write.sure_data())
        };
        self.journal.contents.access.locks.iter().find(|lock| is_code(&lock.unlock))
    }
}

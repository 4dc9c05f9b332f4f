//! Writes by FC06 where a register refuses FC16, so that its function can still be tested.

use super::Probe;
use super::stop::Stop;
use crate::link::Call;
use crate::model::Answer;
use crate::profile::PointId;
use crate::wire::{Exception, Request, Span, Table, function};

impl Probe {
    /// Sends a write that has been prepared, by the function that the device takes.
    pub(super) async fn send_write(&mut self, span: Span, data: &[u8]) -> Result<Call, Stop> {
        let call = self.link.write(self.unit, span, data).await?;
        let functions = &self.profile.functions;
        let is_documented = functions.is_empty() || functions.contains(&function::WRITE_REGISTER);
        let was_multiple = self.link.log()[call.exchange].request_pdu().first()
            == Some(&function::WRITE_REGISTERS);
        let refuses_the_function = matches!(
            call.answer,
            Answer::Refused(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS)
        );
        let point = self.profile.starting_at(Table::Holding, span.address);
        let (Some(id), Some(single)) = (point, Request::single_write(span, data)) else {
            return Ok(call);
        };
        if !(is_documented && was_multiple && refuses_the_function) {
            return Ok(call);
        }
        let second = self.link.call(self.unit, single).await?;
        if second.answer != Answer::Written {
            return Ok(call);
        }
        let journal = &mut self.link.guard.journal;
        journal.contents.access.single_only.push((self.unit, span));
        // If this fails, a restore tries FC06 after the refusal of FC16.
        let _ = journal.save();
        self.observe("fc16", format!("{} at a register that takes FC06", call.answer));
        self.learned.refused_multiple.insert(id, call);
        Ok(second)
    }

    /// The refusal of FC16 by each register that has then taken FC06.
    pub fn refusals_of_multiple(&self) -> Vec<(PointId, Call)> {
        self.learned.refused_multiple.clone().into_iter().collect()
    }

    pub fn takes_only_single(&self, id: PointId) -> bool {
        self.learned.refused_multiple.contains_key(&id)
    }
}

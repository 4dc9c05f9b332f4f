//! Writes by FC06 where a register refuses FC16, so that its function can still be tested.

use super::Probe;
use super::stop::Stop;
use crate::link::Call;
use crate::model::Answer;
use crate::profile::{Point, PointId};
use crate::wire::{Exception, Request, Span, Table, function};

impl Probe {
    /// Sends the value of one point whose write has been prepared.
    pub(super) async fn send_value(&mut self, id: PointId, value: f64) -> Result<Call, Stop> {
        let Point { span, format, write_only, .. } = self.profile[id];
        if span.table == Table::Coil && write_only {
            return Ok(self
                .call(Request::WriteCoil { address: span.address, on: value != 0.0 })
                .await?);
        }
        self.send_write(span, &format.encode(value)).await
    }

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
        if !(is_documented && was_multiple && refuses_the_function) {
            return Ok(call);
        }
        // Such a refusal says nothing about the point.
        let is_usual = self.is_usual_refusal_of_multiple(&call.answer);
        let point = self.profile.starting_at(Table::Holding, span.address);
        let (Some(id), Some(single)) = (point, Request::single_write(span, data)) else {
            return if is_usual { Err(needs_multiple()) } else { Ok(call) };
        };
        let second = self.link.call(self.unit, single).await?;
        if second.answer != Answer::Written {
            return Ok(if is_usual { second } else { call });
        }
        self.link.guard.note_single_only(self.unit, span);
        self.observe("fc16", format!("{} at a register that takes FC06", call.answer));
        self.learned.refused_multiple.insert(id, call);
        Ok(second)
    }

    /// Sends a write that the device has to refuse, by a function that it has.
    pub async fn send_forbidden_write(&mut self, span: Span, data: &[u8]) -> Result<Call, Stop> {
        if !self.is_usual_refusal_of_multiple(&Answer::Refused(Exception::ILLEGAL_FUNCTION)) {
            return Ok(self.link.write(self.unit, span, data).await?);
        }
        let single = Request::single_write(span, data).ok_or_else(needs_multiple)?;
        Ok(self.link.call(self.unit, single).await?)
    }

    /// Whether FC16 has got this answer at a register that takes FC06.
    fn is_usual_refusal_of_multiple(&self, answer: &Answer) -> bool {
        self.learned.refused_multiple.values().any(|call| call.answer == *answer)
    }

    /// The refusal of FC16 by each register that has then taken FC06.
    pub fn refusals_of_multiple(&self) -> Vec<(PointId, Call)> {
        self.learned.refused_multiple.clone().into_iter().collect()
    }

    pub fn takes_only_single(&self, id: PointId) -> bool {
        self.learned.refused_multiple.contains_key(&id)
    }
}

fn needs_multiple() -> Stop {
    Stop::failed_elsewhere("the write needs FC16, and the device takes only FC06")
}

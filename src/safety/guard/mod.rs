//! Decides whether a frame may be sent, by its bytes and the device's state. No check can go around it.

mod access;
mod admitting;
mod departure;
mod entering;
mod expecting;
mod looking;
mod noting;
mod noting_reads;
mod reach;
mod restoring;
mod state;
#[cfg(test)]
mod tests;

use std::time::Duration;

use crate::link::{Admission, Code, Denied, Link, Look, Mark};
use crate::wire::{Frame, Request, Span, write_reach};

pub use departure::Departure;
pub use state::Guard;

use crate::model::Exchange;
use crate::profile::Tier;
use crate::wire::rtu::BROADCAST;

pub type GuardedLink = Link<Guard>;

impl Admission for Guard {
    fn write_request<'a>(
        &self,
        unit: u8,
        span: Span,
        data: &'a [u8],
    ) -> Result<Request<'a>, Denied> {
        self.request_for(unit, span, data)
    }

    fn marks(&self) -> &[Mark] {
        &self.ledger.identity
    }

    fn unit_written(&self, frame: &[u8]) -> Option<u8> {
        let write = self.write_in(frame).ok()??;
        self.admit_unseen(frame).is_ok().then_some(write.unit)
    }

    fn unlocks_before(&self, frame: &[u8]) -> Vec<Code> {
        self.unlocks_for(frame)
    }

    fn commits_after(&self, exchange: &Exchange) -> Vec<Code> {
        self.commits_for(exchange)
    }

    fn looks_before(&self, frame: &[u8], now: Duration) -> Vec<Look> {
        if Frame::view(frame).and_then(|frame| write_reach(frame.pdu)).is_none() {
            return Vec::new();
        }
        let write = self.admit_unseen(frame).ok().flatten();
        write.map_or(Vec::new(), |write| self.looks_for(write, now))
    }

    fn looks_after(&self, unit: u8, span: Span) -> Vec<Look> {
        self.looks_at_control(unit, span)
    }

    fn start_looking(&mut self) {
        self.is_looking = true;
    }

    fn stop_looking(&mut self, unseen: Option<Span>) {
        self.is_looking = false;
        self.unseen = unseen;
    }

    fn admit(&self, frame: &[u8]) -> Result<(), Denied> {
        self.admit_frame(frame)
    }

    /// Judges what an RTU line adds. On a line, address 0 is a broadcast, which only a write may
    /// be.
    fn admit_on_line(&self, bytes: &[u8]) -> Result<(), Denied> {
        match Frame::view(bytes).filter(|frame| frame.header.unit == BROADCAST) {
            Some(frame) if write_reach(frame.pdu).is_none() => self.admit_spoilt(),
            _ => Ok(()),
        }
    }

    fn admit_spoilt(&self) -> Result<(), Denied> {
        self.require(Tier::Malformed)
    }

    /// A full disk must not keep the plant on a test value, so a restore needs no journal.
    fn needs_journal(&self, frame: &[u8]) -> bool {
        self.plan.is_none() && matches!(self.write_in(frame), Ok(Some(_)))
    }

    fn has_unsaved(&self) -> bool {
        self.ledger.has_unsaved
    }

    fn note_saved(&mut self) {
        self.ledger.has_unsaved = false;
    }

    fn note_request(&mut self, frame: &[u8], now: Duration) -> Result<(), Denied> {
        self.note_frame(frame, now)
    }

    fn note_reply(&mut self, exchange: &Exchange) {
        self.note_exchange(exchange);
    }
}

//! The probe's link, as far as checks may use it. They can send and look, and cannot reach the guard.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::Probe;
use crate::link::{Call, Clock, Delivery, Endpoint, LinkError, Log, Quirks, Spoilt, Timing};
use crate::wire::{Request, Span};

impl Probe {
    pub fn log(&self) -> &Log {
        self.link.log()
    }

    pub fn into_log(self) -> Log {
        self.link.into_log()
    }

    pub fn clock(&self) -> Clock {
        self.link.clock
    }

    pub fn timing(&self) -> Timing {
        self.link.timing
    }

    pub fn quirks(&self) -> &Quirks {
        &self.link.quirks
    }

    pub fn endpoint(&self) -> &Endpoint {
        self.link.endpoint()
    }

    pub fn is_lost(&self) -> bool {
        self.link.is_lost()
    }

    /// The least that is kept between a reply and the next request.
    pub fn gap(&self) -> Duration {
        self.link.gap()
    }

    pub fn set_delay(&mut self, delay: Duration) {
        self.link.timing.delay = delay;
    }

    pub fn slowest_reply(&self) -> Duration {
        self.link.slowest_reply()
    }

    pub fn brief_wait(&self) -> Duration {
        self.link.brief_wait()
    }

    /// How long the link keeps quiet after connecting.
    pub fn quiet_time(&self) -> Duration {
        self.link.quiet
    }

    pub fn set_quiet_time(&mut self, quiet: Duration) {
        self.link.quiet = quiet;
    }

    /// A read that the device is known to answer, with its unit.
    pub fn known_read(&self) -> Option<(u8, Span)> {
        self.link.known_read
    }

    pub fn set_known_read(&mut self, read: Option<(u8, Span)>) {
        self.link.known_read = read;
    }

    pub fn reconnect_wait(&self) -> Duration {
        self.link.reconnect_wait()
    }

    pub fn reconnect_gap(&self) -> Duration {
        self.link.reconnect_gap()
    }

    pub fn limit_reconnect_gap(&mut self, most: Duration) {
        self.link.limit_reconnect_gap(most);
    }

    pub fn disconnect(&mut self) {
        self.link.disconnect();
    }

    pub async fn prove_alive(&mut self) -> Result<(), LinkError> {
        self.link.prove_alive().await
    }

    /// Finds out the habits of the link, such as a gap that it needs.
    pub async fn learn_link(&mut self) -> Result<(), LinkError> {
        self.link.learn().await
    }

    pub async fn regain(&mut self, patience: Duration) -> Result<(), LinkError> {
        self.link.regain(patience).await
    }

    /// Keeps an exchange out of the rules on all traffic: its silence was meant.
    pub fn excuse_exchange(&mut self, index: usize) {
        self.link.set_aside(index);
    }

    pub fn settled_until(&self) -> usize {
        self.link.settled_until()
    }

    pub fn forget_exchanges(&mut self, numbers: Range<usize>, evidence: &BTreeSet<usize>) {
        self.link.forget(numbers, evidence);
    }

    pub fn next_transaction(&mut self) -> u16 {
        self.link.next_transaction()
    }

    pub fn frame(&mut self, unit: u8, pdu: &[u8]) -> Vec<u8> {
        self.link.frame(unit, pdu)
    }

    pub async fn send(&mut self, frame: Vec<u8>) -> Result<usize, LinkError> {
        self.link.send(frame).await
    }

    pub async fn send_within(
        &mut self,
        frame: Vec<u8>,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        self.link.send_within(frame, limit).await
    }

    pub async fn send_spoilt(
        &mut self,
        span: Span,
        how: Spoilt,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        self.link.send_spoilt(self.unit, span, how, limit).await
    }

    pub async fn deliver(
        &mut self,
        frames: Vec<Vec<u8>>,
        delivery: Delivery,
    ) -> Result<Range<usize>, LinkError> {
        self.link.deliver(frames, delivery).await
    }

    pub async fn ask(&mut self, unit: u8, pdu: &[u8]) -> Result<usize, LinkError> {
        self.link.ask(unit, pdu).await
    }

    pub async fn call(&mut self, request: Request<'_>) -> Result<Call, LinkError> {
        self.link.call(self.unit, request).await
    }

    /// Writes addresses that are journalled already.
    pub async fn write_span(&mut self, span: Span, data: &[u8]) -> Result<Call, LinkError> {
        self.link.write(self.unit, span, data).await
    }

    pub async fn read_unit(&mut self, unit: u8, span: Span) -> Result<Call, LinkError> {
        self.link.read(unit, span).await
    }

    pub async fn read_within_limit(&mut self, span: Span) -> Result<Call, LinkError> {
        self.link.read_within_limit(self.unit, span).await
    }

    pub async fn find_largest_read(
        &mut self,
        block: Span,
        joints: &[u16],
    ) -> Result<(), LinkError> {
        self.link.find_largest_read(self.unit, block, joints).await
    }
}

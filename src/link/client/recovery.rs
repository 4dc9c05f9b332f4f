//! What follows a request that got no reply: is the device gone, blocked, hurried or only slow?

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::call::{MAX_SILENCES, PATIENCE};
use super::{FIRST_BACKOFF, Link, LinkError, plain_request};
use crate::link::{Admission, Delivery};
use crate::wire::Request;

/// How long a proxy may hold everything back while it waits for a reply that never comes.
const LONGEST_OUTAGE: Duration = Duration::from_secs(35);
/// The most requests between two lost ones that are no chance.
const CLOSE_TOGETHER: usize = 8;
/// The gap before a new connection doubles with each that a request has cost, this often at most.
const MOST_DOUBLINGS: u32 = 4;
const DROPS_FORGOTTEN_AFTER: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Recovery {
    is_waiting: bool,
    /// What went unanswered in outages that may yet turn out to be a proxy's.
    lost_in_outages: Vec<usize>,
    /// The last request that was answered only the second time.
    last_lost: Option<usize>,
    drops: u32,
    last_drop: Option<Instant>,
}

impl<G: Admission> Link<G> {
    /// Tells a device that ignored one request from one that is gone, reconnecting if need be.
    pub async fn prove_alive(&mut self) -> Result<(), LinkError> {
        let cause = self.log.all().last().filter(|last| last.reply.is_none());
        let was_meant = cause.map(|cause| cause.unusual);
        let (first, start) = (self.log.next_number(), Instant::now());
        let patience = PATIENCE.max(self.timing.timeout * 3);
        let of_silence = if was_meant.is_some() { patience.max(LONGEST_OUTAGE) } else { patience };
        self.await_device(patience, of_silence).await?;
        let is_lost = |&index: &usize| self.log[index].reply.is_none() && !self.log[index].closed;
        let lost = Vec::from_iter((first..self.log.next_number()).filter(is_lost));
        // Requests that queue behind a late reply are no outage.
        let was_late = first
            .checked_sub(1)
            .and_then(|cause| self.log.get(cause))
            .is_some_and(|cause| cause.late && !cause.unusual);
        if let (Some(was_meant), false) = (was_meant, lost.is_empty() || was_late) {
            self.note_outage(lost, start.elapsed(), was_meant);
        }
        Ok(())
    }

    fn note_outage(&mut self, lost: Vec<usize>, took: Duration, was_meant: bool) {
        self.quirks.outages += 1;
        self.quirks.longest_outage = self.quirks.longest_outage.max(took);
        self.recovery.lost_in_outages.extend(lost);
        if was_meant || self.quirks.blocks() {
            for index in std::mem::take(&mut self.recovery.lost_in_outages) {
                self.log.get_mut(index).into_iter().for_each(|exchange| exchange.unusual = true);
            }
        }
    }

    /// Waits until the device answers again. A request that is sent into an outage says nothing of
    /// its unit or its addresses.
    pub(super) async fn outwait_proxy(&mut self) -> Result<(), LinkError> {
        if !self.recovery.is_waiting
            && self.log.all().last().is_some_and(|last| last.reply.is_none())
        {
            self.prove_alive().await
        } else {
            Ok(())
        }
    }

    /// Gives a lost link another chance.
    pub async fn regain(&mut self, patience: Duration) -> Result<(), LinkError> {
        self.forget_loss();
        self.await_device(patience, patience).await
    }

    async fn await_device(
        &mut self,
        patience: Duration,
        of_silence: Duration,
    ) -> Result<(), LinkError> {
        self.recovery.is_waiting = true;
        let awaited = self.knock_until(patience, of_silence).await;
        self.recovery.is_waiting = false;
        awaited
    }

    async fn knock_until(
        &mut self,
        patience: Duration,
        of_silence: Duration,
    ) -> Result<(), LinkError> {
        let Some((unit, span)) = self.known_read else { return Ok(()) };
        let start = Instant::now();
        let mut silences = 0;
        loop {
            let frame = self.frame(unit, &Request::Read(span).encode());
            let (why, is_silent) = match self.send(frame).await.map(|index| &self.log[index]) {
                Ok(exchange) if exchange.reply.is_some() => return Ok(()),
                Ok(exchange) => (exchange.describe_outcome(), !exchange.closed),
                Err(LinkError::Connect(why)) => (why, false),
                Err(error) => return Err(error),
            };
            if start.elapsed() >= if is_silent { of_silence } else { patience } {
                self.lost = Some(why.clone());
                return Err(LinkError::Lost(why));
            }
            // The stream may be out of step; a short timeout alone is no reason to think so.
            silences += u32::from(is_silent);
            if silences >= MAX_SILENCES && self.timing.timeout * silences >= Duration::from_secs(2)
            {
                silences = 0;
                // The device has not turned us away, so the gap between connections need not grow.
                self.connection.iter_mut().for_each(|connection| connection.answered = true);
                self.disconnect();
            }
        }
    }

    /// Sends a request again on a new connection, and returns the exchange that counts.
    pub(super) async fn send_again(
        &mut self,
        index: usize,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        let frame = self.log[index].request.clone();
        if plain_request(&frame).is_none() {
            return Ok(index);
        }
        self.line.owed.retain(|&owed| owed != index);
        match self.deliver_within(vec![frame], Delivery::Whole, limit).await {
            Ok(sent) => {
                self.log[index].unusual |= self.log[sent.start].reply.is_some();
                Ok(sent.start)
            }
            Err(LinkError::Connect(_)) => Ok(index),
            Err(error) => Err(error),
        }
    }

    /// Notes that a request has cost the connection. Many devices have few, and free them slowly.
    pub(super) fn note_drop(&mut self) {
        let Recovery { drops, last_drop, .. } = &mut self.recovery;
        let is_recent = last_drop
            .replace(Instant::now())
            .is_some_and(|last| last.elapsed() < DROPS_FORGOTTEN_AFTER);
        *drops = if is_recent { MOST_DOUBLINGS.min(*drops + 1) } else { 0 };
        self.next_connect = self.next_connect.max(Instant::now() + FIRST_BACKOFF * (1 << *drops));
    }

    /// Pauses before the try that decides. No device needs a longer gap than this.
    pub(super) async fn pause_for_a_hurried_device(&self) {
        sleep(self.timing.timeout / 2).await;
    }

    /// Notes that a request was lost, and answered after a pause. If that keeps happening, we are
    /// too fast.
    pub(super) async fn note_loss(&mut self, lost: usize) -> Result<(), LinkError> {
        let earlier =
            self.recovery.last_lost.replace(lost).filter(|&last| lost <= last + CLOSE_TOGETHER);
        let (Some(earlier), Some(known)) = (earlier, self.known_read) else { return Ok(()) };
        if !self.keeps_up(known, self.timing.timeout).await? {
            self.widen_gap().await?;
            [earlier, lost].into_iter().for_each(|index| {
                self.log.get_mut(index).into_iter().for_each(|exchange| exchange.unusual = true)
            });
        }
        Ok(())
    }
}

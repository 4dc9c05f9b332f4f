//! The only way to the device: every frame is guarded, paced and recorded here.

mod call;
mod line;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

pub use call::Call;
use line::Line;
pub use line::Spoilt;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::admission::{Admission, Denied};
use super::clock::Clock;
use super::connection::{Connection, Delivery, GRACE, Received};
use super::log::Log;
use super::target::Endpoint;
use crate::model::{Exchange, Interval};
use crate::wire::{Frame, Span, frame, word_at};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_millis(6400);
/// How far back a late reply is looked for.
const LATE_WINDOW: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub timeout: Duration,
    /// The least gap between a reply and the next request.
    pub delay: Duration,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum LinkError {
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("the link was lost ({0})")]
    Lost(String),
    #[error("the device kept answering {0}")]
    Unavailable(String),
}

pub struct Link<G> {
    pub clock: Clock,
    pub guard: G,
    pub timing: Timing,
    /// How long to keep quiet after connecting.
    pub quiet: Duration,
    /// A read that the device is known to answer, with its unit.
    pub known_read: Option<(u8, Span)>,
    lost: Option<String>,
    endpoint: Endpoint,
    connection: Option<Connection>,
    log: Log,
    transaction: u16,
    /// Set while a request is on its way, so that a cancelled one leaves no half frame in use.
    in_flight: bool,
    next_request: Instant,
    next_connect: Instant,
    backoff: Duration,
    wrong_transactions: u32,
    connections: u64,
    line: Line,
}

impl<G: Admission> Link<G> {
    pub fn new(endpoint: Endpoint, clock: Clock, timing: Timing, guard: G) -> Self {
        Self {
            clock,
            guard,
            timing,
            quiet: Duration::ZERO,
            known_read: None,
            lost: None,
            endpoint,
            connection: None,
            log: Log::default(),
            // Both bytes in use from the start, so that a half-echoed id shows.
            transaction: 0x5A00,
            in_flight: false,
            next_request: Instant::now(),
            next_connect: Instant::now(),
            backoff: FIRST_BACKOFF,
            wrong_transactions: 0,
            connections: 0,
            line: Line::default(),
        }
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    /// The exchanges before this number will not change any more, as one does when its reply is late.
    pub fn settled_until(&self) -> usize {
        let recent = self.log.next_number().saturating_sub(LATE_WINDOW);
        self.line.owed.first().map_or(recent, |&oldest| oldest.min(recent))
    }

    /// Drops the settled exchanges among these, but for the `evidence`.
    pub fn forget(&mut self, numbers: Range<usize>, evidence: &BTreeSet<usize>) {
        self.log.thin(numbers.start..numbers.end.min(self.settled_until()), evidence);
    }

    pub fn into_log(self) -> Log {
        self.log
    }

    /// Keeps an exchange out of the rules on all traffic: its silence was meant.
    pub fn set_aside(&mut self, index: usize) {
        self.log[index].unusual = true;
    }

    pub fn next_transaction(&mut self) -> u16 {
        self.transaction = self.transaction.wrapping_add(1);
        self.transaction
    }

    pub fn frame(&mut self, unit: u8, pdu: &[u8]) -> Vec<u8> {
        frame(self.next_transaction(), unit, pdu)
    }

    /// Closes the connection. Devices refuse rapid reconnects, so the gap grows until one is answered.
    pub fn disconnect(&mut self) {
        if matches!(self.endpoint, Endpoint::Serial(_))
            && self.connection.as_ref().is_some_and(|port| !port.is_closed())
        {
            return;
        }
        if self.connection.take().is_some_and(|connection| connection.answered) {
            self.next_connect = Instant::now() + self.backoff;
        } else {
            self.back_off();
        }
    }

    /// How long the next request would wait before connecting.
    pub fn reconnect_wait(&self) -> Duration {
        if self.connection.is_some() {
            Duration::ZERO
        } else {
            self.next_connect.saturating_duration_since(Instant::now())
        }
    }

    /// The gap that is now kept between a disconnect and the next connection.
    pub fn reconnect_gap(&self) -> Duration {
        self.backoff
    }

    /// For a device that was away: its refusals say nothing of how soon it takes a new connection.
    pub fn limit_reconnect_gap(&mut self, most: Duration) {
        self.backoff = self.backoff.min(most);
        self.next_connect = self.next_connect.min(Instant::now() + most);
    }

    /// Goes on at another port of the same device.
    pub fn switch_to(&mut self, endpoint: Endpoint) {
        if self.connection.is_some() {
            self.disconnect();
        }
        self.endpoint = endpoint;
        self.known_read = None;
        self.lost = None;
        self.backoff = FIRST_BACKOFF;
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// How many have been made. A new one may lead to another device.
    pub fn connections(&self) -> u64 {
        self.connections
    }

    pub fn is_lost(&self) -> bool {
        self.lost.is_some()
    }

    /// Lets requests through again after the link was given up as lost.
    pub fn forget_loss(&mut self) {
        self.lost = None;
    }

    /// Sends one frame once, and returns its place in the log.
    pub async fn send(&mut self, frame: Vec<u8>) -> Result<usize, LinkError> {
        self.deliver(vec![frame], Delivery::Whole).await.map(|sent| sent.start)
    }

    /// Like `send`, with its own wait for the reply.
    pub async fn send_within(
        &mut self,
        frame: Vec<u8>,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        self.deliver_within(vec![frame], Delivery::Whole, limit).await.map(|sent| sent.start)
    }

    pub async fn deliver(
        &mut self,
        frames: Vec<Vec<u8>>,
        delivery: Delivery,
    ) -> Result<Range<usize>, LinkError> {
        self.deliver_within(frames, delivery, self.timing.timeout).await
    }

    async fn deliver_within(
        &mut self,
        frames: Vec<Vec<u8>>,
        delivery: Delivery,
        limit: Duration,
    ) -> Result<Range<usize>, LinkError> {
        if let Some(why) = &self.lost {
            return Err(LinkError::Lost(why.clone()));
        }
        for frame in &frames {
            let looks = self.guard.looks_before(frame, self.clock.now());
            if !looks.is_empty() {
                Box::pin(self.look(looks)).await?;
            }
            self.guard.admit(frame)?;
            if self.endpoint.is_rtu() {
                self.guard.admit_on_line(frame)?;
            }
        }
        for frame in &frames {
            self.guard.note_request(frame, self.clock.now())?;
        }
        let sent = self.transmit(frames, delivery, limit).await?;
        sent.clone().for_each(|index| self.guard.note_reply(&self.log[index]));
        Ok(sent)
    }

    async fn transmit(
        &mut self,
        frames: Vec<Vec<u8>>,
        delivery: Delivery,
        limit: Duration,
    ) -> Result<Range<usize>, LinkError> {
        if self.endpoint.is_rtu() {
            let mut sent = self.log.next_number()..self.log.next_number();
            for (place, frame) in frames.into_iter().enumerate() {
                let index = self.send_on_line(frame, None, limit).await?;
                sent = if place == 0 { index } else { sent.start }..index + 1;
            }
            return Ok(sent);
        }
        let mut connection = self.ready_connection().await?;
        let first = self.log.next_number();
        let start = self.clock.now();
        let unusual = delivery != Delivery::Whole || frames.len() > 1;
        let broken =
            frames.iter().any(|frame| !Frame::view(frame).is_some_and(Frame::has_sound_header));
        for request in frames {
            self.log.push(Exchange {
                at: Interval { start, end: start },
                request,
                unusual: unusual || broken,
                opening: (!connection.answered).then(|| connection.opened.elapsed()),
                ..Exchange::default()
            });
        }
        self.in_flight = true;
        connection.transmit(self.log.since(first), delivery, limit).await;
        self.collect_replies(&mut connection, first, limit).await;
        self.in_flight = false;
        self.next_request = Instant::now() + self.timing.delay;
        // Leftovers of a misread frame could turn the next read into a write, so that stream is done with.
        let misread = broken
            || unusual && self.log.since(first).iter().any(|exchange| exchange.parsed().is_none());
        let spent = misread || connection.is_closed();
        self.connection = Some(connection);
        if spent {
            self.disconnect();
        }
        Ok(first..self.log.next_number())
    }

    fn back_off(&mut self) {
        self.backoff = (self.backoff * 2).min(MAX_BACKOFF);
        self.next_connect = Instant::now() + self.backoff;
    }

    async fn ready_connection(&mut self) -> Result<Connection, LinkError> {
        if std::mem::take(&mut self.in_flight) {
            self.back_off();
        }
        if self.next_request > Instant::now() {
            sleep_until(self.next_request).await;
        }
        if let Some(mut connection) = self.connection.take() {
            let deadline = Instant::now() + self.timing.timeout;
            while connection.has_pending() && Instant::now() < deadline {
                if let Received::Frame(bytes) | Received::Fragment(bytes) =
                    connection.receive(deadline, GRACE, |id| self.owner(id).is_some()).await
                {
                    self.file_unasked(bytes, self.log.next_number());
                }
            }
            if !connection.is_closed() && !connection.has_pending() {
                return Ok(connection);
            }
            self.connection = Some(connection);
            self.disconnect();
        }
        self.connect().await
    }

    async fn connect(&mut self) -> Result<Connection, LinkError> {
        sleep_until(self.next_connect).await;
        let why =
            match timeout(self.timing.timeout.max(Duration::from_secs(1)), self.endpoint.connect())
                .await
            {
                Ok(Ok(stream)) => {
                    let connection = Connection::new(stream);
                    self.connections += 1;
                    sleep(self.quiet).await;
                    return Ok(connection);
                }
                Ok(Err(error)) => error.to_string(),
                Err(_) => "timed out".into(),
            };
        self.back_off();
        Err(LinkError::Connect(why))
    }

    /// Gives each request from `first` on its reply, by transaction id where the device echoes it.
    async fn collect_replies(
        &mut self,
        connection: &mut Connection,
        first: usize,
        limit: Duration,
    ) {
        let mut deadline = Instant::now() + limit;
        let mut mismatched: Option<Vec<u8>> = None;
        while let Some(waiting) =
            (first..self.log.next_number()).find(|&index| self.log[index].reply.is_none())
        {
            let received = connection.receive(deadline, limit, |id| self.owner(id).is_some()).await;
            let cut_short = matches!(received, Received::Fragment(_));
            let (index, bytes) = match received {
                Received::Frame(bytes) | Received::Fragment(bytes) => match self.owner_of(&bytes) {
                    Some(index) if index >= first => {
                        if let Some(stray) = mismatched.take() {
                            self.file_unasked(stray, first);
                        }
                        (index, bytes)
                    }
                    _ if Instant::now() > deadline => break,
                    Some(_) => {
                        self.file_unasked(bytes, first);
                        continue;
                    }
                    // A repeat of an earlier reply says nothing about when ours will come.
                    None if first
                        .checked_sub(1)
                        .and_then(|last| self.log.get(last))
                        .is_some_and(|last| {
                            last.reply.as_ref() == Some(&bytes)
                                && last.transaction() == word_at(&bytes, 0)
                        }) =>
                    {
                        mismatched = Some(bytes);
                        continue;
                    }
                    None if self.wrong_transactions >= 3 => (waiting, bytes),
                    // Either our reply under a wrong id, or junk ahead of it.
                    None => {
                        mismatched.get_or_insert(bytes);
                        deadline = deadline.min(Instant::now() + GRACE * 3);
                        continue;
                    }
                },
                Received::Nothing | Received::Closed => match mismatched.take() {
                    Some(bytes) => {
                        self.wrong_transactions += 1;
                        (waiting, bytes)
                    }
                    None => {
                        self.log[waiting].closed = matches!(received, Received::Closed);
                        break;
                    }
                },
            };
            connection.answered = true;
            deadline = Instant::now() + limit;
            let exchange = &mut self.log[index];
            exchange.reply = Some(bytes);
            exchange.cut_short = cut_short;
            exchange.at.end = self.clock.now();
        }
        for number in first..self.log.next_number() {
            if self.log[number].reply.is_none() {
                self.log[number].at.end = self.clock.now();
            }
        }
    }

    /// The request with this transaction id that still waits for its reply.
    fn owner(&self, transaction: u16) -> Option<usize> {
        let is_it = |&index: &usize| {
            let exchange = &self.log[index];
            exchange.reply.is_none()
                && !exchange.late
                && exchange.transaction() == Some(transaction)
        };
        (0..self.log.next_number()).rev().take(LATE_WINDOW).find(is_it)
    }

    fn owner_of(&self, reply: &[u8]) -> Option<usize> {
        self.owner(word_at(reply, 0)?)
    }

    /// Books bytes that answer no request from `before` on: a late reply, or strays.
    fn file_unasked(&mut self, bytes: Vec<u8>, before: usize) {
        match self.owner_of(&bytes).filter(|&index| index < before) {
            Some(index) => self.log[index].late = true,
            None => {
                if let Some(last) = before
                    .checked_sub(1)
                    .and_then(|last| self.log.get_mut(last))
                    .filter(|last| last.strays.is_empty())
                {
                    last.strays = bytes;
                }
            }
        }
    }
}

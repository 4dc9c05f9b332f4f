//! The only way to the device: every frame is guarded, paced and recorded here.

mod call;
mod identity;
mod keeping;
mod learning;
mod line;
mod recovery;
mod replies;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use super::Code;
use super::quirks::Quirks;
use crate::model::{Answer, Exchange, Interval};
use crate::sim::Port;
use crate::wire::{Frame, Request, Span, frame};

pub use call::Call;
use line::Line;
pub use line::Spoilt;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::admission::{Admission, Denied, Keeper};
use super::clock::Clock;
use super::connection::{Connection, Delivery, GRACE, Received};
use super::log::Log;
use super::target::Endpoint;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_millis(6400);
/// A device that closes after each reply expects the next connection at once.
const LEAST_BACKOFF: Duration = Duration::from_millis(5);
/// How long a register that is known to be slow may take, in timeouts.
const SLOW_PATIENCE: u32 = 4;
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
    pub quirks: Quirks,
    /// Is shown each exchange once it has ended.
    pub tracer: Option<fn(&Exchange)>,
    keeper: Option<Box<dyn Keeper<G> + Send>>,
    has_learned: bool,
    last_reply: Instant,
    recovery: recovery::Recovery,
    lost: Option<String>,
    endpoint: Endpoint,
    connection: Option<Connection>,
    log: Log,
    transaction: u16,
    /// Whether a request is on its way. A cancelled one must leave no half frame in use.
    in_flight: bool,
    next_request: Instant,
    next_connect: Instant,
    backoff: Duration,
    wrong_transactions: u32,
    connections: u64,
    /// For each unit, the number of the last connection on which it was the device that we know.
    identified: BTreeMap<u8, u64>,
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
            quirks: Quirks::default(),
            tracer: None,
            keeper: None,
            has_learned: false,
            last_reply: Instant::now(),
            recovery: Default::default(),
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
            identified: BTreeMap::new(),
            line: Line::default(),
        }
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    /// The number before which no exchange will change any more, as one does when its reply is
    /// late.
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
            let spared = if self.quirks.closes_after_reply {
                FIRST_BACKOFF - LEAST_BACKOFF
            } else {
                Duration::ZERO
            };
            self.next_connect = Instant::now() + self.backoff.saturating_sub(spared);
        } else {
            self.back_off();
        }
    }

    /// The least that is kept between a reply and the next request.
    pub fn gap(&self) -> Duration {
        self.timing.delay.max(self.quirks.least_gap)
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

    /// Caps the gap before a new connection. The refusals of a device that was away say nothing of
    /// how soon it takes one.
    pub fn limit_reconnect_gap(&mut self, most: Duration) {
        self.backoff = self.backoff.min(most);
        self.next_connect = self.next_connect.min(Instant::now() + most);
    }

    /// Goes on at another port of the same device.
    pub fn switch_to(&mut self, endpoint: Endpoint, port: Port) {
        self.log.is_on_second_port = port == Port::Second;
        if self.connection.is_some() {
            self.disconnect();
        }
        self.connection = None;
        self.line = Line::default();
        self.endpoint = endpoint;
        self.known_read = None;
        self.lost = None;
        self.backoff = FIRST_BACKOFF;
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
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
        let is_slow = |(unit, span)| self.quirks.is_slow(unit, span);
        let is_slow = !self.quirks.slow.is_empty() && plain_request(&frame).is_some_and(is_slow);
        self.send_within(frame, self.timing.timeout * if is_slow { SLOW_PATIENCE } else { 1 }).await
    }

    /// Like `send`, with its own wait for the reply.
    pub async fn send_within(
        &mut self,
        frame: Vec<u8>,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        if self.quirks.outages > 0 {
            Box::pin(self.outwait_proxy()).await?;
        }
        let idle = self
            .connection
            .as_ref()
            .filter(|connection| connection.answered)
            .map(|_| self.last_reply.elapsed());
        let connections = self.connections;
        let mut index = self.deliver_within(vec![frame], Delivery::Whole, limit).await?.start;
        // The device may have closed the connection just as the request left.
        let may_have_crossed =
            idle.is_some_and(|idle| !self.has_learned || idle >= learning::LEAST_IDLE);
        if may_have_crossed && self.log[index].closed && self.log[index].opening.is_none() {
            index = Box::pin(self.send_again(index, limit)).await?;
        }
        if let Some(idle) = idle
            && self.log[index].reply.is_some()
        {
            self.note_idle(idle, self.connections == connections);
        }
        Ok(index)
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
            for Code { unit, span, code } in self.guard.unlocks_before(frame) {
                Box::pin(self.write(unit, span, &code.0)).await?;
            }
            let written =
                if self.guard.marks().is_empty() { None } else { self.guard.unit_written(frame) };
            if let Some(unit) = written {
                Box::pin(self.require_same_device(unit)).await?;
            }
            let looks = self.guard.looks_before(frame, self.clock.now());
            if !looks.is_empty() {
                Box::pin(self.look(looks)).await?;
                // The link may have dropped meanwhile. Where it always does, a second look adds nothing.
                if let Some(unit) = written
                    && !self.quirks.closes_after_reply
                {
                    Box::pin(self.require_same_device(unit)).await?;
                }
            }
            self.guard.admit(frame)?;
            if self.endpoint.is_rtu() {
                self.guard.admit_on_line(frame)?;
            }
        }
        self.save_before(&frames)?;
        for frame in &frames {
            self.guard.note_request(frame, self.clock.now())?;
        }
        self.save_before(&frames)?;
        let sent = self.transmit(frames, delivery, limit).await?;
        for index in sent.clone() {
            self.guard.note_reply(&self.log[index]);
            self.note_reply(index);
        }
        self.save_if_possible();
        for index in sent.clone() {
            for Code { unit, span, code } in self.guard.commits_after(&self.log[index]) {
                let answer = Box::pin(self.write(unit, span, &code.0)).await?.answer;
                if answer != Answer::Written {
                    return Err(LinkError::Unavailable(format!(
                        "{answer} to the commit at {}",
                        span.address
                    )));
                }
            }
        }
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
        self.trace_from(first);
        self.next_request = Instant::now() + self.gap();
        // Leftovers of a misread frame could turn the next read into a write, so that stream is done with.
        let misread = broken
            || unusual && self.log.since(first).iter().any(|exchange| exchange.parsed().is_none());
        let spent = misread
            || connection.is_closed()
            || self.quirks.closes_after_reply && connection.answered;
        // Where each request has a new connection, its end is no sign of reconnecting too soon.
        connection.answered |= misread && self.quirks.closes_after_reply;
        self.connection = Some(connection);
        if spent {
            self.disconnect();
        }
        Ok(first..self.log.next_number())
    }

    fn trace_from(&self, first: usize) {
        if let Some(trace) = self.tracer {
            self.log.since(first).iter().for_each(trace);
        }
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
            let mut deadline = None;
            while connection.has_pending() {
                let deadline =
                    *deadline.get_or_insert_with(|| Instant::now() + self.timing.timeout);
                if Instant::now() >= deadline {
                    break;
                }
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
}

/// The unit and the addresses of a well-formed request.
fn plain_request(frame: &[u8]) -> Option<(u8, Span)> {
    let frame = Frame::view(frame).filter(|frame| frame.has_sound_header())?;
    Some((frame.header.unit, Request::parse(frame.pdu).ok()?.span()))
}

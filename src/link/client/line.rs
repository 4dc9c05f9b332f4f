//! The client on an RTU line. Requests and replies are logged under a TCP header all the same,
//! so that every check reads them alike.
//!
//! RTU has no transaction id, but a device answers in order. So a reply belongs to the oldest
//! unanswered request that it fits, and a read of another shape shows when those are done with.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Link, LinkError};
use crate::link::admission::Admission;
use crate::link::connection::{Connection, GRACE};
use crate::link::target::Endpoint;
use crate::model::{Exchange, Interval, OnTheLine};
use crate::wire::rtu::Checksum;
use crate::wire::{Frame, Reply, Request, Span, Table, frame, function, rtu};

/// How many unanswered requests are remembered.
const MOST_OWED: usize = 32;
/// How long an unanswered request may still get its reply, unless the timeout is long too.
const OWED_TIME: Duration = Duration::from_secs(20);
const READ_SIZE: usize = 8;

/// A request that no device may answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spoilt {
    Crc,
    /// Only its first half is sent.
    Partial,
}

#[derive(Default)]
pub(super) struct Line {
    /// The places in the log of requests whose reply may yet come, oldest first.
    pub owed: Vec<usize>,
    /// Units that have been heard at all.
    heard: BTreeSet<u8>,
}

impl<G: Admission> Link<G> {
    /// Sends a spoilt read. Only reads are ever spoilt, since a careless device might act on them.
    pub async fn send_spoilt(
        &mut self,
        unit: u8,
        span: Span,
        how: Spoilt,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        self.guard.admit_spoilt()?;
        let request = self.frame(unit, &Request::Read(span).encode());
        self.send_on_line(request, Some(how), limit).await
    }

    pub(super) async fn send_on_line(
        &mut self,
        request: Vec<u8>,
        spoilt: Option<Spoilt>,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        let memory = self.clock.to_device(OWED_TIME.max(self.timing.timeout * 5));
        let log = &self.log;
        let now = self.clock.now();
        // A connection that was turned away has carried nothing to the line.
        self.line.owed.retain(|&index| {
            now < log[index].at.start + memory
                && !(log[index].closed && log[index].opening.is_some())
        });
        if let Some((unit, marker)) = self.marker_before(&request) {
            let marker = self.frame(unit, &Request::Read(marker).encode());
            let index = self.exchange_on_line(marker, None, self.timing.timeout).await?;
            self.log[index].unusual = true;
            // The marker itself may be what makes each next request come too soon.
            if self
                .log
                .all()
                .iter()
                .rev()
                .take(4)
                .filter(|exchange| exchange.reply.is_none())
                .count()
                > 1
            {
                self.pause_for_a_hurried_device().await;
            }
        }
        self.exchange_on_line(request, spoilt, limit).await
    }

    /// A read whose reply no unanswered request could have, if this request's could be mistaken.
    fn marker_before(&self, request: &[u8]) -> Option<(u8, Span)> {
        let request = Frame::view(request)?;
        let unit = request.header.unit;
        let owed = || {
            self.line
                .owed
                .iter()
                .map(|&index| &self.log[index])
                .filter(|owed| owed.unit() == Some(unit))
        };
        if !self.line.heard.contains(&unit)
            || owed().all(|owed| owed.request_pdu().first() != request.pdu.first())
        {
            return None;
        }
        let known = self.known_read.filter(|(probed, _)| *probed == unit).map(|(_, span)| span);
        let base = known.or(Request::parse(request.pdu).ok().map(Request::span))?;
        let is_new = |span: &Span| {
            owed().all(|owed| !matches!(Request::parse(owed.request_pdu()), Ok(Request::Read(old)) if (old.table, old.byte_count()) == (span.table, span.byte_count())))
        };
        // Another function first, since even its exception cannot be mistaken.
        let other = if base.table == Table::Holding { Table::Input } else { Table::Holding };
        let longer = (1..=MOST_OWED as u16).map(|more| base.with_quantity(base.quantity + more));
        let candidates =
            known.into_iter().chain([Span { table: other, ..base.with_quantity(1) }]).chain(longer);
        candidates
            .filter(|span| span.quantity <= span.table.max_read() && span.fits_address_space())
            .find(is_new)
            .map(|span| (unit, span))
    }

    async fn exchange_on_line(
        &mut self,
        request: Vec<u8>,
        spoilt: Option<Spoilt>,
        limit: Duration,
    ) -> Result<usize, LinkError> {
        let (unit, pdu) =
            Frame::view(&request).map(|frame| (frame.header.unit, frame.pdu)).unwrap_or_default();
        let mut sent = rtu::encode(unit, pdu);
        match spoilt {
            Some(Spoilt::Crc) => sent.last_mut().into_iter().for_each(|byte| *byte ^= 0x55),
            Some(Spoilt::Partial) => sent.truncate(sent.len() / 2),
            None => {}
        }
        let (sending, gap) = match &self.endpoint {
            Endpoint::Serial(serial) => (serial.time_of(sent.len()), serial.frame_gap()),
            _ => (Duration::ZERO, Duration::ZERO),
        };
        let silence = GRACE.max(gap * 4);
        sleep_until(self.next_request).await;
        let mut connection = match self.connection.take() {
            Some(connection) if !connection.is_closed() => connection,
            _ => self.connect().await?,
        };
        let give_up = Instant::now() + self.timing.timeout;
        while connection.has_pending() && Instant::now() < give_up {
            // Only a late reply of unit 255 can begin like a stray byte.
            let may_be_a_reply = self.line.owed.iter().any(|&it| self.log[it].unit() == Some(0xFF));
            if !may_be_a_reply && connection.drop_stray_bytes(&mut self.quirks.noise) {
                continue;
            }
            let bytes = connection
                .receive_rtu(give_up, silence, &mut self.quirks.noise)
                .await
                .unwrap_or_default();
            match self.foreign_pdu(&bytes) {
                Some(_) => self.quirks.sends_unasked = true,
                None => self.file(bytes, None),
            }
            sleep_until(Instant::now() + gap).await;
        }
        let index = self.log.next_number();
        let start = self.clock.now();
        self.log.push(Exchange {
            at: Interval { start, end: start },
            request,
            unusual: spoilt.is_some() || unit == rtu::BROADCAST,
            opening: (!connection.answered).then(|| connection.opened.elapsed()),
            line: Some(Box::new(OnTheLine {
                sent: sent.clone(),
                received: None,
                has_bad_crc: false,
            })),
            ..Exchange::default()
        });
        // Owed from before it is sent, so that a cancelled wait leaves it owed.
        self.line.owed.push(index);
        self.line.owed.drain(..self.line.owed.len().saturating_sub(MOST_OWED));
        // The reply to FC05 or FC06 is its own echo, so only a read can show that the line has one.
        let may_echo = self.quirks.noise.echoes
            || spoilt.is_none() && sent.len() == READ_SIZE && Table::read_by(sent[1]).is_some();
        connection.expect(unit, if may_echo { &sent } else { &[] });
        connection.send(&sent, limit).await;
        self.await_reply(&mut connection, index, Instant::now() + sending + limit, silence).await;
        // Half a request can get no proper reply.
        self.line.owed.retain(|&owed| owed != index || spoilt != Some(Spoilt::Partial));
        self.log[index].at.end = self.clock.now();
        self.next_request = Instant::now() + self.gap().max(gap);
        let is_closed = connection.is_closed();
        self.log[index].closed = is_closed && self.log[index].reply.is_none();
        self.trace_from(index);
        let is_spent = is_closed || self.quirks.closes_after_reply && connection.answered;
        self.connection = Some(connection);
        if is_spent {
            self.disconnect();
        }
        Ok(index)
    }

    async fn await_reply(
        &mut self,
        connection: &mut Connection,
        index: usize,
        mut deadline: Instant,
        silence: Duration,
    ) {
        // Either our reply under a wrong address, or somebody else's frame ahead of it.
        let mut misaddressed = None;
        // Either our reply with a wrong function, or a frame of the maker's own ahead of it.
        let mut unasked = None;
        while self.line.owed.contains(&index) && Instant::now() < deadline {
            let Some(bytes) =
                connection.receive_rtu(deadline, silence, &mut self.quirks.noise).await
            else {
                break;
            };
            connection.answered = true;
            match self
                .foreign_pdu(&bytes)
                .map(|pdu| Reply::parse(self.log[index].request_pdu(), pdu).is_ok())
            {
                Some(true) => {
                    deadline = deadline.min(Instant::now() + self.brief_wait());
                    misaddressed = Some(bytes);
                }
                Some(false) => self.quirks.sends_unasked = true,
                None if self.is_of_no_request(&bytes) => {
                    deadline = deadline.min(Instant::now() + self.brief_wait());
                    unasked = Some(bytes);
                }
                None => self.file(bytes, Some(index)),
            }
        }
        if let Some(bytes) = unasked {
            self.file(bytes, self.line.owed.contains(&index).then_some(index));
        }
        match misaddressed {
            Some(bytes) if self.line.owed.contains(&index) => self.file(bytes, Some(index)),
            other => self.quirks.sends_unasked |= other.is_some(),
        }
    }

    /// The PDU of a sound frame from a unit which owes us nothing, and was not asked last.
    fn foreign_pdu<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let (unit, pdu, _) =
            rtu::decode(bytes).filter(|(.., checksum)| *checksum == Checksum::Right)?;
        let asked =
            self.line.owed.iter().map(|&index| &self.log[index]).chain(self.log.all().last());
        asked.into_iter().all(|exchange| exchange.unit() != Some(unit)).then_some(pdu)
    }

    /// Whether the bytes are a sound frame whose function no unanswered request has.
    fn is_of_no_request(&self, bytes: &[u8]) -> bool {
        let Some((_, [code, ..], Checksum::Right)) = rtu::decode(bytes) else { return false };
        let asks_for_it = |&index: &usize| {
            self.log[index].request_pdu().first() == Some(&(code & !function::EXCEPTION_FLAG))
        };
        !self.line.owed.iter().any(asks_for_it)
    }

    /// Books a received frame on the request that it answers.
    fn file(&mut self, bytes: Vec<u8>, waiting: Option<usize>) {
        let decoded = rtu::decode(&bytes).filter(|(.., checksum)| *checksum != Checksum::Wrong);
        let Some((unit, pdu, checksum)) = decoded else {
            // It may be noise or the reply; either way the request stays owed.
            if let Some(line) = waiting.and_then(|index| self.log[index].line.as_mut()) {
                line.received = Some(bytes);
                line.has_bad_crc = true;
            }
            return;
        };
        self.line.heard.insert(unit);
        let is_for = |index: usize, fits: &dyn Fn(&[u8]) -> bool| {
            self.log[index].unit() == Some(unit) && fits(self.log[index].request_pdu())
        };
        let exactly = |asked: &[u8]| Reply::parse(asked, pdu).is_ok();
        let loosely = |asked: &[u8]| asked.first() == Some(&(pdu[0] & !function::EXCEPTION_FLAG));
        let oldest = |fits: &dyn Fn(&[u8]) -> bool| {
            self.line.owed.iter().copied().find(|&index| is_for(index, fits))
        };
        let repeats_last = self
            .log
            .all()
            .iter()
            .rev()
            .find_map(|exchange| exchange.line.as_ref()?.received.as_ref())
            == Some(&bytes);
        let owner = oldest(&exactly)
            .or(waiting
                .filter(|&index| !repeats_last || exactly(self.log[index].request_pdu()))
                .filter(|&index| oldest(&loosely).is_none_or(|oldest| oldest == index)))
            .or(oldest(&loosely));
        let Some(owner) = owner else {
            let answered =
                self.log.all_mut().iter_mut().rev().find(|exchange| exchange.reply.is_some());
            return answered.into_iter().for_each(|exchange| exchange.strays.clone_from(&bytes));
        };
        let log = &self.log;
        self.line.owed.retain(|&index| index > owner || log[index].unit() != log[owner].unit());
        let exchange = &mut self.log[owner];
        if Some(owner) == waiting {
            exchange.reply = Some(frame(exchange.transaction().unwrap_or_default(), unit, pdu));
            if let Some(line) = &mut exchange.line {
                line.received = Some(bytes.clone());
                line.has_bad_crc = checksum != Checksum::Right;
            }
        } else {
            exchange.late = true;
        }
    }
}

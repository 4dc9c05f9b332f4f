//! Well-formed requests with retries, so that one bad or late reply decides nothing.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Link, LinkError};
use crate::link::admission::{Admission, Look};
use crate::link::quirks::Slow;
use crate::model::{Answer, Finding, Interval};
use crate::wire::{Reply, Request, Span};

/// How long a device may be away, or busy, before we give up on it.
pub(super) const PATIENCE: Duration = Duration::from_secs(12);
pub(super) const MAX_SILENCES: u32 = 2;
const MAX_GARBLED: u32 = 3;

#[derive(Clone, Debug)]
pub struct Call {
    pub answer: Answer,
    /// The time of all its attempts, since an unanswered write may have been applied.
    pub at: Interval,
    /// The last attempt's place in the log.
    pub exchange: usize,
}

impl Call {
    /// A finding with the answer, against what was expected.
    pub fn finding(&self, expected: impl Into<String>) -> Finding {
        Finding::new(expected, self.answer.to_string()).shown_by([self.exchange])
    }
}

impl<G: Admission> Link<G> {
    /// Reads a span, in several requests where it is longer than a read may be.
    pub async fn read(&mut self, unit: u8, span: Span) -> Result<Call, LinkError> {
        self.read_in_parts(unit, span, span.table.max_read()).await
    }

    pub(super) async fn read_in_parts(
        &mut self,
        unit: u8,
        span: Span,
        most: u16,
    ) -> Result<Call, LinkError> {
        let mut parts = span.chunks(most);
        let mut whole = self.call(unit, Request::Read(parts.next().unwrap_or(span))).await?;
        for part in parts {
            let Answer::Data(so_far) = &mut whole.answer else { break };
            let call = self.call(unit, Request::Read(part)).await?;
            so_far.extend(call.answer.data().unwrap_or_default());
            whole.at.end = call.at.end;
            if call.answer.data().is_none() {
                return Ok(call);
            }
        }
        Ok(whole)
    }

    /// Shows the guard what the device holds now.
    pub async fn look(&mut self, looks: Vec<Look>) -> Result<(), LinkError> {
        self.guard.start_looking();
        let unseen = self.read_each(looks).await;
        self.guard.stop_looking(unseen.clone().unwrap_or_default());
        unseen.map(drop)
    }

    async fn read_each(&mut self, looks: Vec<Look>) -> Result<Option<Span>, LinkError> {
        let mut unseen = None;
        for Look { unit, span, parts } in looks {
            if self.read(unit, span).await?.answer.data().is_some() {
                continue;
            }
            for part in parts {
                if self.read(unit, part).await?.answer.data().is_none() {
                    unseen = Some(part);
                }
            }
        }
        Ok(unseen)
    }

    pub async fn write(&mut self, unit: u8, span: Span, data: &[u8]) -> Result<Call, LinkError> {
        let request = self.guard.write_request(unit, span, data)?;
        self.call(unit, request).await
    }

    pub async fn call(&mut self, unit: u8, request: Request<'_>) -> Result<Call, LinkError> {
        let pdu = request.encode();
        let mut silences = 0;
        let mut garbled = 0;
        let mut first_sent = None;
        let mut lost = None;
        let mut is_slow_for_now = false;
        loop {
            let index = self.ask(unit, &pdu).await?;
            let exchange = &self.log()[index];
            let start = if request.is_write() {
                *first_sent.get_or_insert(exchange.at.start)
            } else {
                exchange.at.start
            };
            let at = Interval { start, end: exchange.at.end };
            let frame = exchange.reply_frame();
            let other_unit = frame.is_some_and(|frame| frame.header.unit != unit);
            garbled += u32::from(exchange.reply.is_some());
            let answer = match exchange.parsed() {
                // It may hold another unit's data.
                Some(Reply::Data(_)) if other_unit && garbled < MAX_GARBLED => continue,
                Some(Reply::Data(data)) => Answer::Data(data.to_vec()),
                Some(Reply::Refused(exception)) => Answer::Refused(exception),
                // A bad echo is reported by its own check; the write has happened all the same.
                _ if request.is_write()
                    && frame.is_some_and(|frame| frame.pdu.first() == pdu.first()) =>
                {
                    Answer::Written
                }
                _ if exchange.reply.is_some() && garbled < MAX_GARBLED => continue,
                _ if exchange.reply.is_some() => Answer::Garbled,
                _ => {
                    let was_dropped = exchange.closed;
                    if was_dropped {
                        self.note_drop();
                    }
                    self.prove_alive().await?;
                    if self.log()[index].late {
                        if self.quirks.is_slow(unit, request.span()) {
                            return Err(LinkError::Unavailable("later than --timeout".into()));
                        }
                        self.quirks.slow.push(Slow { unit, span: request.span(), label: None });
                        is_slow_for_now = true;
                        continue;
                    }
                    silences += 1;
                    if silences < MAX_SILENCES {
                        if !was_dropped {
                            lost = Some(index);
                            self.pause_for_a_hurried_device().await;
                        }
                        continue;
                    }
                    Answer::Silent
                }
            };
            // One late reply is no habit.
            if is_slow_for_now && !self.was_slow(index) {
                self.quirks.slow.pop();
            }
            if let Some(lost) = lost
                && answer != Answer::Silent
            {
                Box::pin(self.note_loss(lost)).await?;
            }
            if answer == Answer::Written {
                let looks = self.guard.looks_after(unit, request.span());
                if !looks.is_empty() {
                    Box::pin(self.look(looks)).await?;
                }
            }
            return Ok(Call { answer, at, exchange: index });
        }
    }

    /// Whether the reply took longer than the timeout.
    pub fn was_slow(&self, index: usize) -> bool {
        let at = self.log()[index].at;
        self.clock.to_unscaled(at.end - at.start) > self.timing.timeout
    }

    /// Sends any PDU once, but waits out a busy device and a refused connection.
    pub async fn ask(&mut self, unit: u8, pdu: &[u8]) -> Result<usize, LinkError> {
        let give_up = Instant::now() + PATIENCE;
        let mut pause = Duration::from_millis(20);
        loop {
            let frame = self.frame(unit, pdu);
            let index = match self.send(frame).await {
                Err(LinkError::Connect(_)) => {
                    self.prove_alive().await?;
                    if Instant::now() < give_up {
                        continue;
                    }
                    return Err(LinkError::Unavailable("only now and then".into()));
                }
                sent => sent?,
            };
            let exchange = &self.log()[index];
            if !exchange.is_transient() {
                return Ok(index);
            }
            if Instant::now() >= give_up {
                return Err(LinkError::Unavailable(exchange.describe_outcome()));
            }
            sleep(pause).await;
            pause = (pause * 2).min(Duration::from_secs(1));
        }
    }
}

//! Finds out how the device wants to be spoken to, so that no point is blamed for the link.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Call, Link, LinkError};
use crate::link::Admission;
use crate::wire::{Exception, Reply, Request, Span};

/// The gaps to try, in milliseconds. Each is a little more than a gap that devices ask for.
const GAPS: [u64; 7] = [30, 60, 125, 250, 600, 1100, 2200];
/// How many replies in a row show that a gap is enough.
const IN_A_ROW: u32 = 2;
const MOST_TRIES: u32 = 12;
const LEAST_WAIT: Duration = Duration::from_millis(200);
/// A connection that is closed sooner than this after a reply was not closed for being idle.
pub(super) const LEAST_IDLE: Duration = Duration::from_millis(300);
/// The least limit on reads that is believed. A smaller limit is more likely a rule on some points.
const LEAST_LIMIT: u16 = 8;

impl<G: Admission> Link<G> {
    /// Learns the habits of the link, once the device has answered for the first time.
    pub async fn learn(&mut self) -> Result<(), LinkError> {
        if self.has_learned {
            return Ok(());
        }
        let Some(known) = self.known_read else { return Ok(()) };
        let (connections, first) = (self.connections, self.log.next_number());
        if !self.keeps_up(known, self.timing.timeout).await? {
            self.widen_gap().await?;
        }
        let answered = self.log.since(first).iter().filter(|exchange| exchange.reply.is_some());
        let all_were_first = answered.clone().all(|exchange| exchange.opening.is_some());
        let is_reconnecting = self.connections - connections >= u64::from(IN_A_ROW);
        self.quirks.closes_after_reply = all_were_first && is_reconnecting;
        if self.quirks.closes_after_reply {
            self.disconnect();
            // From here on, no wait for a new connection makes up for the gap.
            if !self.keeps_up(known, self.timing.timeout).await? {
                self.widen_gap().await?;
            }
        }
        self.has_learned = true;
        Ok(())
    }

    /// Goes up to the first gap at which requests are answered. If there is none, it was not the gap.
    pub(super) async fn widen_gap(&mut self) -> Result<(), LinkError> {
        let Some(known) = self.known_read else { return Ok(()) };
        let (before, present) = (self.quirks.least_gap, self.gap());
        for gap in GAPS.map(Duration::from_millis).into_iter().filter(|&gap| gap > present) {
            self.quirks.least_gap = gap;
            if self.keeps_up(known, self.brief_wait()).await? {
                return Ok(());
            }
        }
        self.quirks.least_gap = before;
        Ok(())
    }

    /// Whether requests are answered that follow a reply at the present gap.
    pub(super) async fn keeps_up(
        &mut self,
        (unit, span): (u8, Span),
        wait: Duration,
    ) -> Result<bool, LinkError> {
        let (mut answered, mut missed) = (0, Vec::new());
        for _ in 0..MOST_TRIES {
            let follows_a_reply = self.log.all().last().is_some_and(|last| last.is_served());
            let frame = self.frame(unit, &Request::Read(span).encode());
            let index = match self
                .send_within(frame, if follows_a_reply { wait } else { self.timing.timeout })
                .await
            {
                Err(LinkError::Connect(_)) => {
                    self.prove_alive().await?;
                    continue;
                }
                index => index?,
            };
            if self.log[index].is_served() {
                answered += u32::from(follows_a_reply);
                if answered == IN_A_ROW {
                    break;
                }
                continue;
            }
            // A brief wait proves nothing against the device.
            self.log[index].unusual |= wait < self.timing.timeout;
            missed.push(index);
            answered = 0;
            sleep(self.gap() * 2).await;
            if missed.len() as u32 == IN_A_ROW {
                missed.into_iter().for_each(|index| self.set_aside(index));
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The longest that one of the last few replies took.
    pub fn slowest_reply(&self) -> Duration {
        let answered =
            self.log.all().iter().rev().filter(|exchange| exchange.reply.is_some()).take(8);
        answered
            .map(|exchange| self.clock.to_unscaled(exchange.at.end - exchange.at.start))
            .max()
            .unwrap_or_default()
    }

    /// A wait that is long enough for a reply, and far shorter than the timeout.
    pub fn brief_wait(&self) -> Duration {
        (self.slowest_reply() * 4).max(LEAST_WAIT).min(self.timing.timeout)
    }

    /// Notes what came of a silent connection. `idle` is how long the connection had been silent,
    /// and `was_kept` whether it still served.
    pub(super) fn note_idle(&mut self, idle: Duration, was_kept: bool) {
        let quirks = &mut self.quirks;
        if was_kept {
            quirks.longest_idle = quirks.longest_idle.max(idle)
        } else {
            quirks.idle_closes +=
                u32::from(idle >= LEAST_IDLE && idle > quirks.longest_idle * 3 / 2)
        }
    }

    /// Finds the device's limit on reads, from a block that cannot be read whole. `joints` are the
    /// quantities, rising, at which it may be cut.
    pub async fn find_largest_read(
        &mut self,
        unit: u8,
        block: Span,
        joints: &[u16],
    ) -> Result<(), LinkError> {
        let given = self.count_given(unit, block, joints).await?;
        let (Some(&longest), Some(&too_long)) = (joints[..given].last(), joints.get(given)) else {
            return Ok(());
        };
        // The same end in a shorter read shows that only the length is at fault.
        let start =
            joints.iter().copied().find(|&joint| too_long - joint <= longest).unwrap_or(longest);
        let end = Span::new(block.table, block.address + start, too_long - start);
        if longest >= LEAST_LIMIT && self.gives(unit, end).await? {
            let between = Vec::from_iter(longest + 1..too_long);
            let largest = longest + self.count_given(unit, block, &between).await? as u16;
            self.quirks.largest_read = self.quirks.largest_read.max(Some(largest));
        }
        Ok(())
    }

    /// How many of these rising quantities can be read from the start of the block.
    async fn count_given(
        &mut self,
        unit: u8,
        block: Span,
        quantities: &[u16],
    ) -> Result<usize, LinkError> {
        let (mut low, mut high) = (0, quantities.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.gives(unit, block.with_quantity(quantities[middle])).await? {
                low = middle + 1
            } else {
                high = middle
            }
        }
        Ok(low)
    }

    /// Like `read`, but in as many parts as the device's own limit takes.
    pub async fn read_within_limit(&mut self, unit: u8, span: Span) -> Result<Call, LinkError> {
        let call = self.read(unit, span).await?;
        if call.answer.data().is_some() || span.quantity <= LEAST_LIMIT || span.table.holds_bits() {
            return Ok(call);
        }
        if self.quirks.largest_read.is_none() {
            self.find_largest_read(
                unit,
                span,
                &Vec::from_iter((2..=span.quantity.min(span.table.max_read())).step_by(2)),
            )
            .await?;
        }
        match self.quirks.largest_read.filter(|&most| most < span.quantity) {
            Some(most) => self.read_in_parts(unit, span, most).await,
            None => Ok(call),
        }
    }

    async fn gives(&mut self, unit: u8, span: Span) -> Result<bool, LinkError> {
        Ok(self.read(unit, span).await?.answer.data().is_some())
    }

    /// Counts what the quirks go by.
    pub(super) fn note_reply(&mut self, index: usize) {
        let exchange = &self.log[index];
        if exchange.reply.is_some() && !exchange.unusual {
            self.quirks.replies += 1;
            self.quirks.busy_replies +=
                u64::from(exchange.parsed() == Some(Reply::Refused(Exception::BUSY)));
            self.last_reply = Instant::now();
        }
    }
}

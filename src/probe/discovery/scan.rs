//! Asks after units that may well not be there. One that is not there is silent.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Finder;
use crate::link::LinkError;
use crate::model::Answer;
use crate::probe::Units;
use crate::probe::unreachable::Unreachable;
use crate::wire::{Exception, Reply, Request, Span};

/// How long a device may refuse connections, hang up or be busy.
const PATIENCE: Duration = Duration::from_secs(4);
/// A scan waits this many times the slowest reply so far, and no less than `LEAST_WAIT`.
const WAIT_FACTOR: u32 = 4;
const LEAST_WAIT: Duration = Duration::from_millis(30);
/// After how many silences a known unit is asked, which also brings in any late replies.
const CHECK_EVERY: u8 = 16;
/// Where each silence costs an outage, a scan ends after so many in a row.
const MOST_COSTLY_SILENCES: usize = 3;

impl Finder<'_> {
    /// Reads a unit. `None` if it is not there.
    pub async fn ask(&mut self, unit: u8, span: Span) -> Result<Option<Answer>, Unreachable> {
        let timeout = self.probe.link.timing.timeout;
        let (mut answer, _) = self.ask_within(unit, span, timeout).await?;
        if answer.is_none() {
            self.probe.link.prove_alive().await?;
            // Behind a proxy that blocks, a second silence would cost another outage.
            if !self.probe.link.quirks.blocks() {
                (answer, _) = self.ask_within(unit, span, timeout).await?;
            }
        }
        Ok(answer)
    }

    /// The units in the range that give data, each with it.
    pub async fn scan(
        &mut self,
        units: RangeInclusive<u8>,
        span: Span,
    ) -> Result<BTreeMap<u8, Vec<u8>>, Unreachable> {
        let link = &self.probe.link;

        let timeout = link.timing.timeout;
        let wait = (link.slowest_reply() * WAIT_FACTOR).max(LEAST_WAIT).min(link.timing.timeout);
        let mut found = BTreeMap::new();
        let mut silent = BTreeMap::new();
        for unit in units.clone() {
            (self.on_scan)(unit, units.clone());
            match self.ask_within(unit, span, wait).await? {
                (Some(answer), _) => found.extend(answer.data().map(|data| (unit, data.to_vec()))),
                (None, exchange) => drop(silent.insert(unit, exchange)),
            }
            let is_first_silence = silent.len() == 1 && silent.contains_key(&unit);
            if is_first_silence
                || (unit - units.start()) % CHECK_EVERY == CHECK_EVERY - 1
                || unit == *units.end()
            {
                self.probe.link.prove_alive().await?;
            }
            let in_a_row = (*units.start()..=unit)
                .rev()
                .take_while(|earlier| silent.contains_key(earlier))
                .count();
            if self.probe.link.quirks.blocks()
                && in_a_row >= MOST_COSTLY_SILENCES
                && unit < *units.end()
            {
                self.discovery
                    .missing
                    .push(Unreachable::NotScanned(Units((unit + 1..=*units.end()).collect())));
                return Ok(found);
            }
        }
        // Ids are given out in runs, so one lost request most likely hid a neighbour.
        loop {
            let was_late = |exchange: usize| self.probe.link.log()[exchange].late;
            let is_likely = |unit: u8| {
                unit == *units.start()
                    || [unit.wrapping_sub(1), unit.wrapping_add(1)]
                        .iter()
                        .any(|near| found.contains_key(near))
            };
            let Some((&unit, &exchange)) =
                silent.iter().find(|&(&unit, &exchange)| was_late(exchange) || is_likely(unit))
            else {
                return Ok(found);
            };
            silent.remove(&unit);
            let wait = if was_late(exchange) { timeout } else { (wait * WAIT_FACTOR).min(timeout) };
            if let (Some(Answer::Data(data)), _) = self.ask_within(unit, span, wait).await? {
                found.insert(unit, data);
            }
        }
    }

    /// Reads a unit, with this wait for each reply. Also returns the last attempt's place in the
    /// log.
    async fn ask_within(
        &mut self,
        unit: u8,
        span: Span,
        wait: Duration,
    ) -> Result<(Option<Answer>, usize), Unreachable> {
        let link = &mut self.probe.link;
        let give_up = Instant::now() + PATIENCE + wait;
        let mut doubts = 0;
        loop {
            let frame = link.frame(unit, &Request::Read(span).encode());
            let index = match link.send_within(frame, wait).await {
                Err(LinkError::Connect(_)) if Instant::now() + link.reconnect_wait() < give_up => {
                    continue;
                }
                sent => sent?,
            };
            let exchange = link.log()[index].clone();
            let is_own = exchange.reply_frame().is_some_and(|reply| reply.header.unit == unit);
            doubts += 1;
            let answer = match exchange.parsed() {
                Some(Reply::Refused(exception)) if exception.is_from_gateway() => None,
                Some(Reply::Refused(Exception::BUSY)) if Instant::now() < give_up => {
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
                Some(Reply::Refused(exception)) => Some(Answer::Refused(exception)),
                Some(Reply::Data(data)) if is_own || doubts > 2 => {
                    Some(Answer::Data(data.to_vec()))
                }
                _ if exchange.reply.is_some() && doubts <= 2 => continue,
                _ if exchange.reply.is_some() => Some(Answer::Garbled),
                // Turned away before anything was answered, which says nothing of the unit.
                _ if exchange.closed && exchange.opening.is_some() => {
                    if Instant::now() < give_up {
                        continue;
                    } else {
                        return Err(Unreachable::KeepsHangingUp);
                    }
                }
                _ => {
                    if exchange.closed {
                        link.prove_alive().await?;
                    }
                    None
                }
            };
            if matches!(answer, Some(Answer::Data(_))) {
                link.known_read.get_or_insert((unit, span));
            }
            return Ok((answer, index));
        }
    }
}

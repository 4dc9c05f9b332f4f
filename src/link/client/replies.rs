//! Gives each reply on a Modbus TCP connection to its request.

use std::time::Duration;

use tokio::time::Instant;

use super::{LATE_WINDOW, Link};
use crate::link::Admission;
use crate::link::connection::{Connection, GRACE, Received};
use crate::wire::{Frame, Reply, word_at};

impl<G: Admission> Link<G> {
    /// Gives each request from `first` on its reply, by transaction id where the device echoes it.
    pub(super) async fn collect_replies(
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
                        let request = self.log[waiting].request_pdu();
                        if Frame::view(&bytes)
                            .is_some_and(|frame| Reply::parse(request, frame.pdu).is_ok())
                        {
                            deadline = deadline.min(Instant::now() + GRACE * 3);
                            mismatched = Some(bytes);
                        } else {
                            mismatched.get_or_insert(bytes);
                        }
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
    pub(super) fn owner(&self, transaction: u16) -> Option<usize> {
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
    pub(super) fn file_unasked(&mut self, bytes: Vec<u8>, before: usize) {
        match self.owner_of(&bytes).filter(|&index| index < before) {
            Some(index) => self.log[index].late = true,
            None => {
                self.quirks.sends_unasked = true;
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

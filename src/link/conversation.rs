//! One client's side of the simulated device, with or without a socket between them.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;

use super::server::{Moment, Server};
use crate::sim::{Action, Connection, Device, Line, kept_for};

/// The silence that ends an RTU frame here. The standard's few milliseconds are lost in scheduling.
const FRAME_GAP: Duration = Duration::from_millis(25);
/// How many replies may wait before their client is no longer read from.
const MAX_QUEUED: usize = 64;

pub(super) struct Conversation {
    server: Server,
    /// The simulator's end of the connection. `None` on a serial port, or if the device has turned
    /// the client away.
    connection: Option<Connection>,
    line: Line,
    queue: VecDeque<Action>,
    silent_at: Option<Duration>,
    /// When the device closes the connection, unless another request comes.
    closes_at: Option<Duration>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Conversation {
    pub fn on_a_port(server: Server) -> Self {
        Self {
            server,
            connection: None,
            line: Line::default(),
            queue: VecDeque::new(),
            silent_at: None,
            closes_at: None,
            timer: None,
        }
    }

    pub fn open(server: Server) -> Self {
        let connection =
            Connection::open(&mut server.device(), server.port, server.clock.unscaled());
        let mut conversation = Self::on_a_port(server);
        conversation.queue.extend(connection.is_none().then_some(Action::Close));
        conversation.connection = connection;
        conversation
    }

    pub fn has_room(&self) -> bool {
        self.queue.len() < MAX_QUEUED
    }

    pub fn hear(&mut self, bytes: &[u8]) {
        if self.queue.back() == Some(&Action::Close) {
            return;
        }
        let now = self.server.clock.unscaled();
        if self.closes_at.take().is_some_and(|at| at <= now) {
            return self.queue.push_back(Action::Close);
        }
        self.notice_silence(now);
        let device_time = self.server.clock.to_device(now);
        let mut device = self.server.device();
        let show = |device: &mut Device, moment| {
            self.server.onlooker.iter().for_each(|onlooker| onlooker(device, moment, device_time))
        };
        show(&mut device, Moment::Before(bytes));
        let actions = match self.connection.as_mut() {
            Some(connection) if !self.server.is_rtu => {
                connection.receive(&mut device, bytes, now, device_time)
            }
            _ => self.line.receive(&mut device, Some(bytes), now, device_time),
        };
        show(&mut device, Moment::After(bytes));
        let last_reply = actions.iter().rev().find_map(|action| match action {
            Action::Send { at, bytes: queued } if queued != bytes => Some(*at),
            _ => None,
        });
        let kept_for = if self.connection.is_some() { kept_for(device.setup()) } else { None };
        self.closes_at = last_reply.zip(kept_for).map(|(at, time)| at + time);
        self.queue.extend(actions.into_iter().map(|action| self.server.tampered(action)));
        self.silent_at = self.line.is_in_mid_frame().then_some(now + FRAME_GAP);
    }

    /// The next bytes for the client once they are due; `None` when the device hangs up.
    /// With nothing to come it never wakes, so poll it again after `hear`.
    pub fn poll_reply(&mut self, context: &mut Context<'_>) -> Poll<Option<&mut Vec<u8>>> {
        loop {
            while matches!(self.queue.front(), Some(Action::Send { bytes, .. }) if bytes.is_empty())
            {
                self.queue.pop_front();
            }
            if self.queue.is_empty() && self.silent_at.or(self.closes_at).is_none() {
                return Poll::Pending;
            }
            let now = self.server.clock.unscaled();
            self.notice_silence(now);
            let due = match self.queue.front() {
                Some(Action::Close) => return Poll::Ready(None),
                Some(Action::Send { at, .. }) if *at <= now => break,
                Some(Action::Send { at, .. }) => Some(*at),
                None if self.closes_at.is_some_and(|at| at <= now) => return Poll::Ready(None),
                None => self.closes_at,
            };
            let Some(wake) = due.into_iter().chain(self.silent_at).min() else {
                return Poll::Pending;
            };
            ready!(
                self.timer.insert(Box::pin(self.server.clock.timer(wake))).as_mut().poll(context)
            );
        }
        Poll::Ready(match self.queue.front_mut() {
            Some(Action::Send { bytes, .. }) => Some(bytes),
            _ => None,
        })
    }

    fn notice_silence(&mut self, now: Duration) {
        if let Some(at) = self.silent_at.take_if(|at| *at <= now) {
            self.queue.extend(self.line.receive(
                &mut self.server.device(),
                None,
                at,
                self.server.clock.to_device(at),
            ));
        }
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.close(&mut self.server.device(), self.server.clock.unscaled());
        }
    }
}

/// The embedded simulator answers in the client's own task.
impl AsyncWrite for Conversation {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.hear(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Conversation {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(bytes) = ready!(self.poll_reply(context)) {
            into.put_slice(bytes.drain(..bytes.len().min(into.remaining())).as_slice());
        }
        Poll::Ready(Ok(()))
    }
}

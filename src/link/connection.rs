//! One open byte stream, cut into frames however wrong they are.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, Sleep, sleep, sleep_until, timeout};

use super::quirks::Noise;
use crate::model::Exchange;
use crate::wire::{Bytes, Cut, MAX_FRAME_SIZE, cut_reply, rtu, word_at};

/// How long to listen for more after something that cannot be the whole story.
pub const GRACE: Duration = Duration::from_millis(100);
/// A device that never stops sending is cut off here.
const MAX_BUFFER: usize = 8 * MAX_FRAME_SIZE;
/// A driver that switches on or off may put so many bytes on the line.
const MOST_STRAY: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// All frames in one segment.
    Whole,
    /// Two segments, cut after `at` bytes.
    Split { at: usize, pause: Duration },
    /// A segment each, without waiting for replies.
    Spaced(Duration),
}

pub enum Received {
    Frame(Vec<u8>),
    /// The start of a frame, and then nothing.
    Fragment(Vec<u8>),
    Nothing,
    Closed,
}

pub struct Connection {
    stream: Box<dyn Stream>,
    buffer: Vec<u8>,
    closed: bool,
    /// The timer for the next reply. Moving one timer on costs far less than setting a new one for
    /// each reply.
    timer: Pin<Box<Sleep>>,
    pub opened: Instant,
    pub answered: bool,
    /// The unit that was asked last on a line.
    unit: u8,
    echo: Vec<u8>,
}

impl Connection {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        let opened = Instant::now();
        Self {
            stream,
            buffer: Vec::new(),
            closed: false,
            timer: Box::pin(sleep_until(opened)),
            opened,
            answered: false,
            unit: 0,
            echo: Vec::new(),
        }
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub async fn send(&mut self, bytes: &[u8], limit: Duration) {
        self.closed |= !matches!(timeout(limit, self.stream.write_all(bytes)).await, Ok(Ok(())));
    }

    /// Sends the requests of these exchanges.
    pub async fn transmit(&mut self, sent: &[Exchange], delivery: Delivery, limit: Duration) {
        let requests = || sent.iter().map(|exchange| &exchange.request[..]);
        let joined = || requests().flatten().copied().collect::<Vec<u8>>();
        match delivery {
            Delivery::Whole if sent.len() == 1 => self.send(&sent[0].request, limit).await,
            Delivery::Whole => self.send(&joined(), limit).await,
            Delivery::Split { at, pause } => {
                let joined = joined();
                let (head, tail) = joined.split_at(at.min(joined.len()));
                self.send(head, limit).await;
                sleep(pause).await;
                self.send(tail, limit).await;
            }
            Delivery::Spaced(pause) => {
                for (index, request) in requests().enumerate() {
                    if index > 0 {
                        sleep(pause).await;
                    }
                    self.send(request, limit).await;
                }
            }
        }
    }

    /// Whether anything has arrived unasked. Also notices that the device has hung up.
    pub fn has_pending(&mut self) -> bool {
        poll_fn(|context| self.poll_fill(context)).now_or_never();
        !self.buffer.is_empty()
    }

    /// The next frame. One that has begun by `deadline` may pause for `stall` before it is given up.
    ///
    /// A transaction id that `is_expected` marks where a good frame starts after a broken one.
    pub async fn receive(
        &mut self,
        deadline: Instant,
        stall: Duration,
        is_expected: impl Fn(u16) -> bool,
    ) -> Received {
        let give_up = deadline + stall * 2;
        loop {
            let cut = cut_reply(&self.buffer);
            let until = match cut {
                Cut::Frame(size) => return Received::Frame(self.buffer.drain(..size).collect()),
                Cut::Broken => Instant::now() + GRACE,
                Cut::NeedMore if self.buffer.is_empty() => deadline,
                Cut::NeedMore => Instant::now() + stall,
            };
            let room = self.buffer.len() < MAX_BUFFER;
            if room && self.fill_by(until.min(give_up)).await {
                continue;
            }
            return match cut {
                Cut::Broken => {
                    Received::Frame(self.buffer.drain(..self.next_header(is_expected)).collect())
                }
                _ if self.buffer.is_empty() && self.closed => Received::Closed,
                _ if self.buffer.is_empty() => Received::Nothing,
                // Still dripping: slow, which no rule forbids, but of no use.
                _ if until > give_up => {
                    self.closed = true;
                    self.buffer.clear();
                    Received::Nothing
                }
                _ => {
                    self.closed = true;
                    Received::Fragment(std::mem::take(&mut self.buffer))
                }
            };
        }
    }

    /// The next RTU frame, or whatever came before a `silence`.
    pub async fn receive_rtu(
        &mut self,
        deadline: Instant,
        silence: Duration,
        noise: &mut Noise,
    ) -> Option<Vec<u8>> {
        loop {
            self.drop_what_comes_first(noise);
            let until = match rtu::cut_reply(&self.buffer) {
                Cut::Frame(size) => return Some(self.buffer.drain(..size).collect()),
                Cut::Broken if let Some(size) = rtu::own_frame_before_a_reply(&self.buffer) => {
                    return Some(self.buffer.drain(..size).collect());
                }
                _ if self.buffer.is_empty() => deadline,
                // A gateway or a USB adapter may pause inside a frame.
                Cut::NeedMore => Instant::now() + silence * 3,
                Cut::Broken => Instant::now() + silence,
            };
            if self.buffer.len() >= MAX_BUFFER || !self.fill_by(until).await {
                return Some(std::mem::take(&mut self.buffer)).filter(|bytes| !bytes.is_empty());
            }
        }
    }

    pub fn expect(&mut self, unit: u8, echo: &[u8]) {
        (self.unit, self.echo) = (unit, echo.into());
    }

    /// Drops the adapter's echo, and stray bytes ahead of a sound frame.
    fn drop_what_comes_first(&mut self, noise: &mut Noise) {
        let rest = |start: usize| self.buffer.get(start..).unwrap_or_default();
        let is_echo = |&start: &usize| !self.echo.is_empty() && rest(start).starts_with(&self.echo);
        if let Some(start) = (0..=MOST_STRAY).find(is_echo) {
            self.buffer.drain(..start + std::mem::take(&mut self.echo).len());
            noise.echoes = true;
        }
        // Part of a sound frame may look like a whole one by chance.
        let may_be_stray = match rtu::cut_reply(&self.buffer) {
            Cut::Frame(_) => false,
            Cut::NeedMore => self.buffer.first() != Some(&self.unit),
            Cut::Broken => true,
        };
        let is_frame = |&start: &usize| {
            let rest = self.buffer.get(start..).unwrap_or_default();
            rest.first() == Some(&self.unit) && matches!(rtu::cut_reply(rest), Cut::Frame(_))
        };
        if may_be_stray && let Some(start) = (1..=MOST_STRAY).find(is_frame) {
            noise.before.get_or_insert(Bytes(self.buffer.drain(..start).collect()));
        }
    }

    /// Drops the stray bytes that have followed the last frame. Returns whether there were any.
    pub fn drop_stray_bytes(&mut self, noise: &mut Noise) -> bool {
        let are_stray = self.buffer.len() <= MOST_STRAY
            && self.buffer.iter().all(|byte| [0x00, 0xFF].contains(byte));
        if are_stray {
            noise.after.get_or_insert(Bytes::from(std::mem::take(&mut self.buffer)));
        }
        are_stray
    }

    fn next_header(&self, is_expected: impl Fn(u16) -> bool) -> usize {
        let first = word_at(&self.buffer, 0);
        let starts_another = |&offset: &usize| {
            let id = word_at(&self.buffer, offset);
            id != first
                && id.is_some_and(&is_expected)
                && word_at(&self.buffer, offset + 2) == Some(0)
        };
        (1..self.buffer.len()).find(starts_another).unwrap_or(self.buffer.len())
    }

    /// Whether more bytes came.
    async fn fill_by(&mut self, deadline: Instant) -> bool {
        poll_fn(|context| {
            if let Poll::Ready(came) = self.poll_fill(context) {
                return Poll::Ready(came);
            }
            if self.timer.deadline() != deadline {
                self.timer.as_mut().reset(deadline);
            }
            self.timer.as_mut().poll(context).map(|()| false)
        })
        .await
    }

    fn poll_fill(&mut self, context: &mut Context<'_>) -> Poll<bool> {
        if !self.closed {
            let mut room = [MaybeUninit::uninit(); 512];
            let mut chunk = ReadBuf::uninit(&mut room);
            let read = ready!(Pin::new(&mut self.stream).poll_read(context, &mut chunk));
            self.closed = read.is_err() || chunk.filled().is_empty();
            self.buffer.extend(chunk.filled());
        }
        Poll::Ready(!self.closed)
    }
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

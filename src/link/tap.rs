//! Writes what a served simulator hears and says to a capture file.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use tokio::sync::Notify;

use crate::capture::{Flow, Recorder, Recording, Side};

/// The recording of a served simulator. All connections share it.
#[derive(Clone)]
pub struct Tap(Arc<Shared>);

struct Shared {
    /// The writer of the file. After an error nothing more is written, since the file would have a
    /// hole.
    recorder: Mutex<io::Result<Recorder<File>>>,
    failed: Notify,
    /// The dates follow the clock that the device runs on, which is never set.
    origin: (Duration, Instant),
}

/// One connection. Dropping it records that the client has gone.
pub(super) struct Tapped {
    tap: Tap,
    flow: Flow,
    pub closed_by: Side,
}

impl Tap {
    pub fn new(file: File, recording: &Recording) -> io::Result<Self> {
        let date = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let recorder = Mutex::new(Ok(Recorder::new(file, recording)?));
        Ok(Self(Arc::new(Shared {
            recorder,
            failed: Notify::new(),
            origin: (date, Instant::now()),
        })))
    }

    /// Waits until the file cannot be written, and gives the error.
    pub async fn failure(&self) -> io::Error {
        self.0.failed.notified().await;
        let recorder = self.0.recorder.lock().unwrap_or_else(PoisonError::into_inner);
        io::Error::other(recorder.as_ref().err().map(ToString::to_string).unwrap_or_default())
    }

    pub(super) fn open(&self, client: SocketAddr, server: SocketAddr) -> Option<Tapped> {
        let flow = self.record(|recorder, date| recorder.open(client, server, date))?;
        Some(Tapped { tap: self.clone(), flow, closed_by: Side::Client })
    }

    fn record<T>(
        &self,
        write: impl FnOnce(&mut Recorder<File>, Duration) -> io::Result<T>,
    ) -> Option<T> {
        let Shared { recorder, failed, origin: (date, instant) } = &*self.0;
        let mut recorder = recorder.lock().unwrap_or_else(PoisonError::into_inner);
        let written = write(recorder.as_mut().ok()?, *date + instant.elapsed());
        written
            .map_err(|error| {
                *recorder = Err(error);
                failed.notify_one();
            })
            .ok()
    }
}

impl Tapped {
    pub fn note(&mut self, from: Side, bytes: &[u8]) {
        self.tap.record(|recorder, date| recorder.send(&mut self.flow, from, bytes, date));
    }
}

impl Drop for Tapped {
    fn drop(&mut self) {
        self.tap.record(|recorder, date| recorder.close(&mut self.flow, self.closed_by, date));
    }
}

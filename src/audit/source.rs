//! Reads a capture on a thread of its own, so that a stream which has gone quiet holds nothing up.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use flate2::bufread::MultiGzDecoder;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::auditor::{Audit, Auditor};
use super::scope::Scope;
use super::server::Notice;
use crate::capture::{Capture, Event, NoCapture, Omission};
use crate::error::Error;
use crate::run::Interrupt;

/// The first byte of a gzip file. No capture starts with it.
const GZIP_START: u8 = 0x1F;
const CHUNK: usize = 64 * 1024;
const CHUNKS_AHEAD: usize = 4;
/// How long a finding in a stream may wait to be told.
const TELL_EVERY: Duration = Duration::from_millis(200);

enum Trouble {
    NoCapture(NoCapture),
    Unreadable(io::Error),
    /// Its compression breaks off, which is one more way for a file to be cut.
    Cut,
}

type Batch = Result<Vec<Event>, Trouble>;

/// Audits a capture file. `-` is stdin. An interrupt ends the reading, and what was read is judged.
pub async fn audit_file(
    path: &Path,
    scope: Scope,
    interrupt: &Interrupt,
    tell: &mut dyn FnMut(Notice),
) -> Result<Audit, Error> {
    let is_stream = path == Path::new("-");
    let name = if is_stream { Path::new("the standard input") } else { path };
    let cannot_read = |error| Error::cannot(format!("read {}", name.display()), error);
    let no_capture = |why: NoCapture| Error::invalid(name, "packet capture", why.to_string());
    let input: Box<dyn Read + Send> = if is_stream {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(cannot_read)?)
    };
    let shared =
        Arc::new(Mutex::new(Capture::new(scope.ports.clone(), scope.plan.timing().timeout)));
    let (sender, mut batches) = mpsc::channel(CHUNKS_AHEAD);
    let readers_own = shared.clone();
    let reader = move || {
        read(input, &readers_own, &sender).or_else(|trouble| sender.blocking_send(Err(trouble)))
    };
    std::thread::Builder::new()
        .spawn(move || drop(reader()))
        .map_err(|error| Error::cannot("start a thread", error))?;
    let mut auditor = Auditor::new(scope);
    let (mut is_cut, mut has_begun) = (false, false);
    let mut told_at = tokio::time::Instant::now();
    loop {
        match interrupt.unless(timeout(TELL_EVERY, batches.recv())).await {
            Some(Ok(Some(Ok(events)))) => {
                if !events.is_empty()
                    && !std::mem::replace(&mut has_begun, true)
                    && let Some(recording) = lock(&shared).recording()
                {
                    auditor.adopt(recording);
                }
                auditor.take(events).into_iter().for_each(&mut *tell);
            }
            Some(Ok(Some(Err(Trouble::NoCapture(why))))) => return Err(no_capture(why)),
            Some(Ok(Some(Err(Trouble::Unreadable(error))))) => return Err(cannot_read(error)),
            Some(Ok(Some(Err(Trouble::Cut)))) => is_cut = true,
            Some(Ok(None)) => break,
            Some(Err(_)) => {}
            // What the reader has already taken in is still judged.
            None => {
                batches.close();
                while let Some(batch) = batches.recv().await {
                    auditor.take(batch.unwrap_or_default());
                }
                break;
            }
        }
        if is_stream && told_at.elapsed() >= TELL_EVERY {
            told_at = tokio::time::Instant::now();
            auditor.take_stock().into_iter().for_each(&mut *tell);
        }
        // Lets a signal in.
        tokio::task::yield_now().await;
    }
    let mut capture = lock(&shared);
    match capture.finish() {
        Ok(events) => drop(auditor.take(events)),
        Err(_) if interrupt.has_come() => {}
        Err(why) => return Err(no_capture(why)),
    }
    let mut counts = capture.counts().clone();
    counts.omissions.extend(is_cut.then_some((Omission::CutFile, 1)));
    Ok(auditor.finish(&path.display().to_string(), counts, interrupt.has_come()))
}

fn lock(capture: &Mutex<Capture>) -> MutexGuard<'_, Capture> {
    capture.lock().unwrap_or_else(PoisonError::into_inner)
}

fn read(
    input: impl Read + 'static,
    capture: &Mutex<Capture>,
    batches: &mpsc::Sender<Batch>,
) -> Result<(), Trouble> {
    let mut input = BufReader::new(input);
    let is_packed = input.fill_buf().map_err(Trouble::Unreadable)?.first() == Some(&GZIP_START);
    let mut input: Box<dyn Read> =
        if is_packed { Box::new(MultiGzDecoder::new(input)) } else { Box::new(input) };
    let mut chunk = vec![0; CHUNK];
    loop {
        let size = match input.read(&mut chunk) {
            Ok(0) => return Ok(()),
            Ok(size) => size,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) if is_packed && error.raw_os_error().is_none() => return Err(Trouble::Cut),
            Err(error) => return Err(Trouble::Unreadable(error)),
        };
        let events = lock(capture).feed(&chunk[..size]).map_err(Trouble::NoCapture)?;
        if batches.blocking_send(Ok(events)).is_err() {
            return Ok(());
        }
    }
}

//! Reads the files on a thread of its own, so that a stream which has gone quiet holds nothing up.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::timeout;

use super::auditor::{Audit, Auditor};
use super::input::{Input, in_order, is_stream};
use super::scope::Scope;
use super::server::Notice;
use crate::capture::{Capture, Event, OpenFile};
use crate::error::Error;
use crate::model::SourceFile;
use crate::run::Interrupt;

const CHUNKS_AHEAD: usize = 4;
/// How long a finding in a stream may wait to be told.
const TELL_EVERY: Duration = Duration::from_millis(200);
/// The most files that are read side by side, since their times overlap.
const MOST_OPEN_FILES: usize = 64;

type Batch = Result<Vec<Event>, Error>;

/// What the reader leaves behind, even if it is still waiting for a stream.
struct Progress {
    capture: Capture,
    files: Vec<SourceFile>,
}

/// Audits the files as one capture. `-` is stdin. An interrupt ends the reading, and what was read is
/// judged.
pub async fn audit_files(
    paths: &[PathBuf],
    scope: Scope,
    interrupt: &Interrupt,
    tell: &mut dyn FnMut(Notice),
) -> Result<Audit, Error> {
    let dated = in_order(paths, &scope.calendar)?;
    let unread =
        |(path, _): &(PathBuf, _)| SourceFile { name: path.display().to_string(), sha256: None };
    let files = dated.iter().map(unread).collect();
    let shared = Arc::new(Mutex::new(Progress { capture: Capture::new(scope.intake()), files }));
    let (sender, mut batches) = mpsc::channel(CHUNKS_AHEAD);
    let readers_own = shared.clone();
    let reader = move || {
        read(&dated, &readers_own, &sender).or_else(|error| sender.blocking_send(Err(error)))
    };
    std::thread::Builder::new()
        .spawn(move || drop(reader()))
        .map_err(|error| Error::cannot("start a thread", error))?;
    let mut auditor = Auditor::new(scope);
    let is_live = paths.iter().any(|path| is_stream(path));
    let mut told_at = tokio::time::Instant::now();
    loop {
        match interrupt.unless(timeout(TELL_EVERY, batches.recv())).await {
            Some(Ok(Some(batch))) => auditor.take(batch?).into_iter().for_each(&mut *tell),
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
        if is_live && told_at.elapsed() >= TELL_EVERY {
            told_at = tokio::time::Instant::now();
            auditor.take_stock().into_iter().for_each(&mut *tell);
        }
        // Lets a signal in.
        tokio::task::yield_now().await;
    }
    let Progress { capture, files } = &mut *lock(&shared);
    capture.finish();
    auditor.take(capture.take_events());
    Ok(auditor.finish(files.clone(), capture.counts().clone(), interrupt.has_come()))
}

fn lock(progress: &Mutex<Progress>) -> MutexGuard<'_, Progress> {
    progress.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads on in whichever file is furthest behind. A file is opened once the others have come to its
/// first date.
fn read(
    dated: &[(PathBuf, Option<Duration>)],
    shared: &Mutex<Progress>,
    batches: &mpsc::Sender<Batch>,
) -> Result<(), Error> {
    let mut open: Vec<(usize, Input, OpenFile)> = Vec::new();
    let mut next = 0;
    loop {
        let dates = open.iter().map(|(.., file)| lock(shared).capture.progress_of(file));
        let behind = dates.enumerate().min_by_key(|&(_, date)| date);
        let is_due = |start: Option<Duration>| {
            behind.is_none_or(|(_, date)| {
                start.is_some() && start <= date && open.len() < MOST_OPEN_FILES
            })
        };
        if let Some((path, _)) = dated.get(next).filter(|(_, start)| is_due(*start)) {
            let input = Input::open(path)?;
            let next_start = dated.get(next + 1).and_then(|(_, start)| *start);
            open.push((next, input, lock(shared).capture.open(next_start)));
            next += 1;
            continue;
        }
        let Some((place, _)) = behind else { return Ok(()) };
        let (_, input, file) = &mut open[place];
        if let bytes @ [_, ..] = input.next()? {
            lock(shared).capture.feed(file, bytes);
        } else {
            let (number, input, file) = open.remove(place);
            lock(shared)
                .capture
                .close(file, input.is_cut)
                .map_err(|why| input.is_no_capture(why))?;
            let digest = input.into_digest();
            lock(shared).files[number].sha256 = digest;
        }
        let events = lock(shared).capture.take_events();
        if batches.blocking_send(Ok(events)).is_err() {
            return Ok(());
        }
    }
}

//! Many runs at once: a thread for each, so that one's disk or silence holds up no other.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};
use std::thread;

use tokio::runtime::{Builder, Runtime};

use super::Interrupt;
use crate::error::Error;
use crate::link::Target;

/// Puts items that have a resource in common, however indirectly, into one queue. The order is stable.
pub fn queues<T>(items: &[T], resources: impl Fn(&T) -> &Vec<String>) -> Vec<Vec<&T>> {
    let mut queues: Vec<Vec<&T>> = Vec::new();
    for item in items {
        let shares = |queue: &Vec<&T>| {
            queue.iter().any(|other| {
                resources(other).iter().any(|resource| resources(item).contains(resource))
            })
        };
        let place = queues.iter().position(shares).unwrap_or(queues.len());
        let joined = queues.extract_if(.., |queue| shares(queue)).flatten().chain([item]).collect();
        queues.insert(place, joined);
    }
    queues
}

pub struct Workers {
    /// The runtime that all threads share, so that each needs few file descriptors for its sockets.
    runtime: Option<Runtime>,
    pub interrupt: Interrupt,
}

impl Workers {
    pub fn start() -> Result<Self, Error> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(|error| Error::cannot("start", error))?;
        let interrupt = runtime.block_on(async { Interrupt::on_signals() })?;
        Ok(Self { runtime: Some(runtime), interrupt })
    }

    pub fn block_on<T>(&self, target: &Target, work: impl Future<Output = T>) -> Result<T, Error> {
        match self.runtime.as_ref() {
            Some(runtime) if target.endpoint().is_some() => Ok(runtime.block_on(work)),
            _ => super::block_on(target, work),
        }
    }

    /// Shares the queues out among threads. The items of one queue are worked on in turn.
    pub fn share_out<T: Send, R: Send>(
        queues: Vec<Vec<T>>,
        jobs: NonZeroUsize,
        work: impl Fn(T) -> R + Sync,
    ) -> Result<Vec<R>, Error> {
        let threads = jobs.get().min(queues.len());
        let waiting = Mutex::new(queues.into_iter());
        let next = || waiting.lock().unwrap_or_else(PoisonError::into_inner).next();
        let worker = || std::iter::from_fn(next).flatten().map(&work).collect::<Vec<R>>();
        thread::scope(|scope| {
            // Where the system gives fewer threads, those and this one do it all.
            let others: Vec<_> = (1..threads)
                .map_while(|_| thread::Builder::new().spawn_scoped(scope, worker).ok())
                .collect();
            let mut results = worker();
            for other in others {
                results.extend(other.join().map_err(|_| Error::bug("a thread ended early"))?);
            }
            Ok(results)
        })
    }
}

impl Drop for Workers {
    /// Ends the runtime without waiting. A name lookup that hangs must not keep the process alive.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

//! `regcheck restore`: a link of its own, made from a journal.

use std::time::{Duration, SystemTime};

use super::options::Options;
use super::trace::tracer;
use crate::error::Error;
use crate::journal::Journal;
use crate::link::{Clock, Timing};
use crate::probe::restore;
use crate::profile::Tiers;
use crate::safety::{Age, Occasion, Policy, ReadBack, Restoration};

/// How long `regcheck restore` waits for the device. It can simply be run again.
const COMMAND_PATIENCE: Duration = Duration::from_secs(5);
/// The greatest age that a journal is given. It is longer than any timer, and far from overflow.
const LONGEST_AGE: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Puts back what a journal holds, for `regcheck restore`. The journal gives whatever the options
/// do not.
pub async fn restore_journal(
    mut journal: Journal,
    options: &Options,
) -> Result<Vec<Restoration>, Error> {
    journal.claim(&options.target)?;
    let (saved, changes) = (&journal.heading, journal.ledger.changes());
    let endpoint = options
        .target
        .endpoint()
        .ok_or(Error::usage("a simulator or an image keeps nothing to restore"))?;
    let seconds = |seconds| {
        let valid =
            Duration::try_from_secs_f64(seconds).ok().filter(|time| time.as_secs() < 86_400);
        valid.ok_or(Error::usage(format!("the journal holds a time of {seconds} s")))
    };
    let timing = Timing {
        timeout: options.timeout.unwrap_or(seconds(saved.timeout_seconds)?),
        delay: options.delay.unwrap_or(seconds(saved.delay_seconds)?),
    };
    let tolerance = seconds(saved.tolerance_seconds)?;
    // The run that wrote the journal was allowed these, and asking for a restore is asking for them.
    let locks = journal
        .ledger
        .access()
        .codes()
        .filter(|lock| changes.iter().any(|change| change.span.overlaps(lock.span)));
    let tiers: Tiers =
        changes.iter().map(|change| change.tier).chain(locks.map(|lock| lock.tier)).collect();
    if options.allow.as_ref().is_some_and(|allowed| !allowed.covers(&tiers)) {
        return Err(Error::usage(format!("this restore needs --allow {tiers}")));
    }
    let has_moved = changes.iter().any(|change| matches!(change.read_back, ReadBack::Moved { .. }));
    let first = if has_moved { None } else { changes.first() };
    let known_read = first.map(|change| match change.read_back {
        ReadBack::At { unit, span, .. } => (unit, span),
        _ => (change.unit, change.span),
    });
    let clock = Clock::start(options.time_scale);
    let since = |time: SystemTime| time.elapsed().unwrap_or_default();
    let started = saved.started.as_deref().and_then(|text| humantime::parse_rfc3339(text).ok());
    let age = Age {
        in_device_time: clock.to_device(started.map(since).unwrap_or_default().min(LONGEST_AGE)),
        since_death: match journal.last_saved() {
            Some(saved) if started.is_some() => since(saved),
            _ => Default::default(),
        },
    };
    // Whatever the site was then, anyone may have written since.
    let mut link = journal.into_link(endpoint, clock, timing, tiers, Policy::default());
    link.guard.set_tolerance(tolerance);
    link.known_read = known_read;
    link.tracer = tracer(options.traces);
    let occasion = Occasion { patience: COMMAND_PATIENCE, age };
    Ok(restore(&mut link, occasion).await)
}

//! `regcheck restore`: a link of its own, made from a journal.

use std::time::Duration;

use super::options::Options;
use crate::error::Error;
use crate::link::{Clock, Link, Timing};
use crate::profile::Tiers;
use crate::safety::{Guard, Journal, ReadBack, Restoration, restore};

/// `regcheck restore` can simply be run again.
const COMMAND_PATIENCE: Duration = Duration::from_secs(5);

/// For `regcheck restore`. The journal gives whatever the options do not.
pub async fn restore_journal(
    journal: Journal,
    options: &Options,
) -> Result<Vec<Restoration>, Error> {
    let saved = &journal.contents;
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
    let tiers: Tiers = saved.changes.iter().map(|change| change.tier).collect();
    if options.allow.as_ref().is_some_and(|allowed| !allowed.covers(&tiers)) {
        return Err(Error::usage(format!("this restore needs --allow {tiers}")));
    }
    let has_moved =
        saved.changes.iter().any(|change| matches!(change.read_back, ReadBack::Moved { .. }));
    let known_read =
        saved.changes.first().filter(|_| !has_moved).map(|change| match change.read_back {
            ReadBack::At { unit, span, .. } => (unit, span),
            _ => (change.unit, change.span),
        });
    let clock = Clock::start(options.time_scale);
    let guard = Guard::new(tiers, journal);
    let mut link = Link::new(endpoint, clock, timing, guard);
    link.known_read = known_read;
    Ok(restore(&mut link, tolerance, COMMAND_PATIENCE).await)
}

//! Keeps a session within `--time-limit`.

use std::time::Duration;

use super::Session;
use crate::checks::property::Unconfirmed;
use crate::checks::{Check, Stage};
use crate::link::Clock;
use crate::probe::{Found, SkipCause, Stop};
use crate::run::Record;

fn out_of_time() -> Stop {
    Stop::skip(SkipCause::OutOfTime, "--time-limit leaves no time for it; --resume runs it")
}

/// Does the work. `None` if this device time comes first.
pub(super) async fn until<T>(
    clock: Clock,
    ends: Option<Duration>,
    work: impl Future<Output = T>,
) -> Option<T> {
    let Some(ends) = ends else { return Some(work.await) };
    tokio::select! {
        biased;
        result = work => Some(result),
        () = clock.sleep_until(ends) => None,
    }
}

impl Session<'_> {
    pub(super) fn time_left(&self) -> Option<Duration> {
        self.timetable.as_ref().map(|timetable| timetable.ends.saturating_sub(self.probe.now()))
    }

    pub(super) fn is_out_of_time(&self) -> bool {
        self.time_left().is_some_and(|left| left.is_zero())
    }

    /// Whether the check may start. One that only looks at the others' traffic needs no time of its own.
    pub(super) fn has_time_for(&mut self, found: &Found, check: &Check) -> bool {
        let (now, has_traffic) = (self.probe.now(), self.probe.surveyed().is_some());
        let Some(timetable) = &mut self.timetable else { return true };
        let only_looks = check.stage == Stage::Traffic && check.observing.is_some() && has_traffic;
        timetable.admits(found.unit, &check.id, now) || only_looks || !self.plan.allows(check)
    }

    pub(super) fn skip_for_time(&mut self, found: &Found, check: &Check) {
        let record = Record::new(check, found.unit, &Err(out_of_time()), &[]);
        self.show(found, &record);
        self.add_record(found.unit, record);
    }

    /// Why a check that was still running at the limit has no verdict.
    pub(super) fn cut_short(&mut self) -> Stop {
        self.probe.memory::<Unconfirmed>().0.take().map_or_else(out_of_time, |finding| {
            Stop::inconclusive(format!(
                "it failed once, and --time-limit left no time to try again: expected {}; seen: {}",
                finding.expected, finding.actual
            ))
        })
    }
}

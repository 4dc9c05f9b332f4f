//! Keeps a session within `--time-limit`.

use std::time::Duration;

use super::Session;
use crate::checks::property::Unconfirmed;
use crate::checks::{Check, Stage};
use crate::link::Clock;
use crate::probe::{Found, SkipCause, Stop};
use crate::run::Record;

/// How much more than twice its usual time a check may take before that is odd.
const LONG_OVERDUE: Duration = Duration::from_secs(60);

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

    /// Why a check that was still running at the limit has no verdict. One that has seen something odd
    /// must not pass for one that was not tried.
    pub(super) fn cut_short(&mut self, found: &Found, check: &Check, took: Duration) -> Stop {
        let usual = self.probe.clock().to_device(self.plan.estimate_of(check, &found.map));
        match self.probe.memory::<Unconfirmed>().0.take() {
            Some(finding) => Stop::inconclusive(format!(
                "it failed once, and --time-limit left no time to try again: expected {}; seen: {}",
                finding.expected, finding.actual
            )),
            None if check.is_central && took > usual * 2 + LONG_OVERDUE => {
                Stop::inconclusive(format!(
                    "it had no verdict after {} s, when --time-limit ended it; the plant is slow, or it does not follow",
                    took.as_secs()
                ))
            }
            None => out_of_time(),
        }
    }
}

//! Feeds the traffic to the observers of one unit's checks, until the run and the soak are over.

use std::collections::BTreeSet;
use std::time::Duration;

use super::verdict::Verdict;
use crate::checks::{Check, Observing, Period};
use crate::link::Log;
use crate::model::Finding;
use crate::model::observer::{Observer, Tracker};
use crate::probe::{Found, Judged, Outcome, Stop, UnitState};

/// How far one check has come on one unit.
pub struct Attempt {
    pub check: Check,
    pub judged: Judged,
    pub findings: Vec<Finding>,
    /// The device time that it took.
    pub took: Duration,
}

impl Attempt {
    /// Adds what its observer has seen. A point that the check has named itself is not named twice.
    pub fn with(&self, observer: &dyn Observer) -> Self {
        let mut findings = observer.findings();
        findings.retain(|seen| {
            self.findings
                .iter()
                .all(|finding| finding.point.is_none() || finding.address != seen.address)
        });
        findings.splice(..0, self.findings.clone());
        let judged = match (self.judged.clone(), observer.coverage(), &self.check.observing) {
            (Ok(_), None, Some(Observing { if_unseen: Some(stop), .. })) => Err(stop.clone()),
            (Ok(outcome), coverage, _) => Ok(Outcome { note: outcome.note.or(coverage) }),
            (stopped, ..) => stopped,
        };
        Self { check: self.check.clone(), judged, findings, took: self.took }
    }

    /// Leaves out each finding whose fault another check reports. `told` has the addresses that have
    /// been named so far, and gains those of the findings that stay.
    pub fn leave_out_what_is_told(&mut self, told: &mut BTreeSet<u16>) {
        let had_findings = !self.findings.is_empty();
        self.findings
            .retain(|finding| !finding.told_at.iter().any(|address| told.contains(address)));
        told.extend(self.findings.iter().filter_map(|finding| finding.address));
        if had_findings && self.findings.is_empty() && self.judged.is_ok() {
            self.judged =
                Err(Stop::failed_elsewhere("it has seen a fault that another check reports"));
        }
    }
}

/// The exchanges that the checks of one visit answer for.
#[derive(Clone)]
pub struct Scope {
    pub units: Vec<u8>,
    /// The exchanges of the visit to the units. Each of those counts, whichever unit it went to.
    pub visited: std::ops::Range<usize>,
}

pub struct Watch {
    pub found: Found,
    pub state: UnitState,
    pub scope: Scope,
    pub tracker: Option<Tracker>,
    pub is_polled: bool,
    pub checks: Vec<Watched>,
    /// The addresses that the unit's checks have named.
    pub told: BTreeSet<u16>,
}

pub struct Watched {
    pub attempt: Attempt,
    /// Its observer. `None` for a check that only judges the polls, or waits for what others find.
    pub observer: Option<(Period, Box<dyn Observer>)>,
    /// The verdict that the user has been shown so far.
    pub shown: Option<Verdict>,
}

impl Watch {
    pub fn feed(&mut self, log: &Log, numbers: std::ops::Range<usize>, soak_start: usize) {
        let mut observers: Vec<_> =
            self.checks.iter_mut().filter_map(|watched| watched.observer.as_mut()).collect();
        if observers.iter().all(|(_, observer)| !observer.needs_readings()) {
            self.tracker = None;
        }
        for (number, exchange) in log.numbered(numbers) {
            let is_to_its_units =
                exchange.unit().is_some_and(|unit| self.scope.units.contains(&unit));
            let is_in_scope = is_to_its_units || self.scope.visited.contains(&number);
            let reading =
                self.tracker.as_mut().and_then(|tracker| tracker.follow(number, exchange));
            let is_due = |period| match period {
                Period::Whole => true,
                Period::Run => number < soak_start,
                Period::Soak => number >= soak_start,
            };
            for (_, observer) in
                observers.iter_mut().filter(|(period, _)| is_in_scope && is_due(*period))
            {
                observer.exchange(number, exchange);
                reading.iter().for_each(|reading| observer.reading(reading));
            }
        }
    }

    /// The exchanges that show what the observers have found.
    pub fn evidence(&self) -> impl Iterator<Item = usize> {
        let observers = self.checks.iter().filter_map(|watched| watched.observer.as_ref());
        observers
            .flat_map(|(_, observer)| observer.findings())
            .flat_map(|finding| finding.exchanges)
    }
}

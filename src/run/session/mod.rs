//! Runs a plan, unit by unit.

mod putting_back;
mod summing_up;
mod time_limit;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;

use super::bounds::{unmatched_among, unmatched_on_unit};
use super::catalogue::replay;
use super::event::Event;
use super::evidence::{Origin, Senders};
use super::itinerary::{Visit, itinerary};
use super::planned_writes::PlannedWrites;
use super::resuming::other_device;
use super::rivalry::without_a_rivals_doing;
use super::soaking::Soak;
use super::timetable::Timetable;
use super::watch::{Attempt, Scope, Watch, Watched};
use super::{Counterexample, Interrupt, Plan, Record, Run};
use crate::checks::plant::setpoint_verdicts;
use crate::checks::property::Unconfirmed;
use crate::checks::soak::Polls;
use crate::checks::{Check, Observing, Period, Stage};
use crate::journal::Journal;
use crate::probe::{
    Discovery, Found, Judged, Probe, Search, Stop, inventory, make_contact, require_fit,
    show_traffic, take_stock, tracker,
};
use crate::sim::Port;

const INTERRUPTED: &str = "the run was interrupted";
/// How many units in a row may be out of reach before the rest are not tried.
const MOST_MISSES: usize = 3;

pub async fn execute(
    plan: &Plan,
    journal: Journal,
    interrupt: &Interrupt,
    on_event: &mut dyn FnMut(Event<'_>),
) -> Run {
    let mut session = Session {
        plan,
        interrupt,
        on_event,
        probe: plan.probe(journal),
        run: Run::starting_now(),
        records: BTreeMap::new(),
        observations: BTreeMap::new(),
        gone: false,
        misses: 0,
        senders: Senders::new(),
        watches: Vec::new(),
        timetable: None,
    };
    session.probe.selected = plan
        .checks
        .iter()
        .filter(|check| plan.allows(check))
        .map(|check| check.id.clone())
        .collect();
    if plan.checks.iter().any(|check| plan.allows(check)) {
        let search = if plan.concerns_devices() { Search::Devices } else { Search::Interfaces };
        let discovery =
            interrupt.unless(plan.discover(&mut session.probe, search, session.on_event)).await;
        if let Some(discovery) = discovery {
            // Discovery gives units very little time, and tries maps that they may not have.
            let first_check = session.probe.log().next_number();
            session.visit_all(discovery).await;
            session.finish_restoring().await;
            session.soak_and_conclude(first_check).await;
        }
    }
    session.finish()
}

struct Session<'a> {
    plan: &'a Plan,
    interrupt: &'a Interrupt,
    on_event: &'a mut dyn FnMut(Event<'_>),
    probe: Probe,
    run: Run,
    /// The record of each check by its id, over all units so far.
    records: BTreeMap<String, Record>,
    /// What each unit showed.
    observations: BTreeMap<String, BTreeMap<u8, String>>,
    /// Whether a restore has already waited for the device in vain.
    gone: bool,
    misses: usize,
    senders: Senders,
    /// The units whose checks have their verdicts only once all the traffic has been seen.
    watches: Vec<Watch>,
    timetable: Option<Timetable>,
}

impl Session<'_> {
    async fn visit_all(&mut self, mut discovery: Discovery) {
        self.run.unreachable.extend(discovery.missing.iter().map(ToString::to_string));
        self.run.units =
            discovery.found.iter().map(|found| (found.unit, found.map.name.clone())).collect();
        self.run.refusal = unmatched_among(self.plan, &discovery.found);
        if self.run.refusal.is_some() {
            return;
        }
        let visits = itinerary(self.plan, &discovery.found);
        self.timetable =
            self.plan.options.time_limit.map(|limit| Timetable::new(self.plan, &visits, limit));
        (self.on_event)(Event::Planned {
            checks: visits.iter().map(|visit| visit.checks.len()).sum(),
            units: self.run.units.len(),
        });
        let mut start = 0;
        for visit in &visits {
            discovery.go_to(&self.plan.site, &mut self.probe, &visit.found);
            if visit.starts_traffic {
                start = self.probe.first_exchange;
            }
            self.probe.first_exchange = start;
            self.visit(visit).await;
            if self.run.refusal.is_some() {
                self.watches.clear();
                return;
            }
        }
        if let Some(watch) = self.watches.iter().find(|watch| watch.is_polled) {
            discovery.go_to(&self.plan.site, &mut self.probe, &watch.found);
        }
    }

    async fn visit(&mut self, Visit { found, checks, peers, .. }: &Visit) {
        let any_allowed = checks.iter().any(|check| self.plan.allows(check));
        let any_allowed = any_allowed && !self.is_out_of_time();
        let unreachable = if any_allowed { self.make_contact().await } else { None };
        if any_allowed && unreachable.is_none() {
            self.run.refusal = self
                .interrupt
                .unless(unmatched_on_unit(self.plan, &mut self.probe))
                .await
                .flatten();
            if self.run.refusal.is_none() {
                self.run.refusal =
                    self.interrupt.unless(other_device(self.plan, &mut self.probe)).await.flatten();
            }
            if self.run.refusal.is_some() {
                return;
            }
        }
        let mut is_announced = false;
        let earlier_writes = self.probe.guard().wear().requests;
        let mut stage = Stage::Reading;
        let mut watched = Vec::new();
        for check in checks {
            let has_to_restore = stage == Stage::Own
                || stage == Stage::Writing && !self.may_go_on_from_last_check(&found.map);
            if std::mem::replace(&mut stage, check.stage) != check.stage
                || has_to_restore
                // Another controller's setpoint must not stay under our short timer.
                || self.probe.has_new_rival() || self.probe.is_lost()
            {
                self.put_back().await;
            }
            if unreachable.is_none() && !self.has_time_for(found, check) {
                self.skip_for_time(found, check);
                continue;
            }
            let writes =
                !check.writes.is_empty() && self.plan.allows(check) && unreachable.is_none();
            if writes && !std::mem::replace(&mut is_announced, true) {
                self.announce(found, checks).await;
                // If this fails, the survey stands in for it.
                let _ = self.interrupt.unless(take_stock(&mut self.probe)).await;
            }
            watched.extend(self.attempt(found, check, unreachable.as_deref()).await);
        }
        self.put_back().await;
        if self.probe.guard().wear().requests > earlier_writes && !self.plan.policy.leaves_values {
            self.put_back_what_has_moved().await;
        }
        self.run.firmware = self.probe.firmware;
        (self.on_event)(Event::Visited { found });
        for (name, seen) in std::mem::take(&mut self.probe.observations) {
            self.observations.entry(name).or_default().insert(found.unit, seen);
        }
        self.run.setpoints.extend(setpoint_verdicts(&mut self.probe));
        self.take_inventory();
        if !watched.is_empty() {
            self.watch(found, peers, watched);
        }
    }

    /// Says what will be written to this unit, and gives a person time to stop a harsh run.
    async fn announce(&mut self, found: &Found, checks: &[Check]) {
        if self.plan.is_embedded() {
            return;
        }
        let Some(Ok(())) = self.interrupt.unless(require_fit(&mut self.probe)).await else {
            return;
        };
        let Ok(protection) = self.probe.protection() else { return };
        let writes = PlannedWrites::on_unit(self.plan, checks, protection);
        let mut pause = Duration::ZERO;
        (self.on_event)(Event::AboutToWrite {
            found,
            policy: self.plan.policy,
            writes: &writes,
            pause: &mut pause,
        });
        for left in (1..=pause.as_secs()).rev() {
            (self.on_event)(Event::CountingDown { seconds: left });
            if self.interrupt.unless(tokio::time::sleep(Duration::from_secs(1))).await.is_none() {
                break;
            }
        }
    }

    /// Books the check, or returns it if its verdict has to wait for the rest of the traffic.
    async fn attempt(
        &mut self,
        found: &Found,
        check: &Check,
        unreachable: Option<&str>,
    ) -> Option<Watched> {
        self.senders.insert(self.probe.log().next_number(), (check.id.clone(), found.unit));
        let start = self.probe.now();
        self.probe.begin_check();
        *self.probe.memory() = Unconfirmed::default();
        let obstacle = self.obstacle(check, unreachable);
        // What a soak looks for may show in a run too, though it takes a soak to pass.
        let is_of_soak =
            check.stage == Stage::Soak && unreachable.is_none() && !self.plan.site.is_image;
        let is_watched = is_of_soak || obstacle.is_none() && check.observing.is_some();
        let judged = match obstacle {
            Some(stop) => {
                let is_stuck = self.run.left_changed() && self.plan.reason_to_skip(check).is_none();
                let cause = match check.when_stuck {
                    Some(judge) if is_stuck => judge(&mut self.probe),
                    _ => None,
                };
                self.probe.report(cause);
                Err(stop)
            }
            None if is_of_soak => {
                Err(Stop::not_applicable("the soak reads only the units on the main port"))
            }
            None => self.judge(found, check).await,
        };
        self.probe.restored_midway.drain(..).for_each(|it| self.run.restorations.note(it));
        let findings = self.probe.take_findings(&check.id);
        let (judged, findings) =
            without_a_rivals_doing(&mut self.probe, self.interrupt, judged, findings).await;
        if matches!(judged, Err(Stop::Inconclusive(_))) {
            self.probe.note_doubt();
        }
        let (measurements, responses) = self.probe.take_measurements(&check.id);
        self.run.measurements.extend(measurements);
        self.run.responses.extend(responses);
        let attempt =
            Attempt { check: check.clone(), judged, findings, took: self.probe.now() - start };
        if !is_watched && attempt.findings.iter().all(|finding| finding.told_at.is_empty()) {
            let record = self.record(found, attempt, usize::MAX);
            if unreachable.is_none() {
                self.show(found, &record);
            }
            self.add_record(found.unit, record);
            return None;
        }
        let timeout = self.probe.timing().timeout;
        let start = |observing: &Observing| (observing.period, (observing.start)(timeout));
        let observer = check.observing.as_ref().filter(|_| is_watched).map(start);
        let mut shown = None;
        if !is_of_soak
            && self.plan.shows_progress
            && let Some((_, mut so_far)) = check.observing.as_ref().map(start)
        {
            show_traffic(&self.probe, &mut *so_far, self.probe.first_exchange);
            let mut so_far = attempt.with(&*so_far);
            so_far.leave_out_what_is_told(&mut self.probe.blamed().clone());
            let Attempt { judged, findings, .. } = so_far;
            let record = Record::new(check, found.unit, &judged, &findings);
            self.show(found, &record);
            shown = Some(record.verdict);
        }
        Some(Watched { attempt, observer, shown })
    }

    /// Sets the unit aside until the end.
    fn watch(&mut self, found: &Found, peers: &[u8], checks: Vec<Watched>) {
        let gains_by_polls = |Watched { observer, attempt, .. }: &Watched| {
            let is_of_soak = attempt.check.stage == Stage::Soak;
            observer.as_ref().map_or(is_of_soak, |(period, _)| *period != Period::Run)
        };
        // Going back and forth between two ports would look like dropped connections.
        let is_polled = self.plan.options.soak.is_some()
            && found.port == Port::Main
            && checks.iter().any(gains_by_polls)
            && self.watches.iter().all(|other| !other.is_polled || other.found.unit != found.unit);
        let visited = self.probe.first_exchange..self.probe.log().next_number();
        let tracker = tracker(&self.probe);
        let told = self.probe.blamed().clone();
        let mut state = self.probe.set_aside();
        if !is_polled {
            state.forget_readings();
        }
        let scope = Scope { units: peers.into(), visited };
        self.watches.push(Watch {
            found: found.clone(),
            state,
            scope,
            tracker,
            is_polled,
            checks,
            told,
        });
    }

    /// The record of a check, with its counterexample. `soak_start` is the number of the first
    /// exchange of the soak.
    fn record(&self, found: &Found, attempt: Attempt, soak_start: usize) -> Record {
        let Attempt { check, judged, findings, took } = attempt;
        let record = Record::new(&check, found.unit, &judged, &findings);
        let origin = Origin { senders: &self.senders, soak_start };
        let counterexample = record
            .verdict
            .is_broken()
            .then(|| Counterexample::new(self.plan, &self.probe, &check, &findings, origin));
        Record { took, counterexample, ..record }
    }

    fn show(&mut self, found: &Found, record: &Record) {
        if !self.interrupt.has_come() {
            (self.on_event)(Event::Checked { found, record });
        }
    }

    /// Lets the observers see all the traffic, that of a soak included, and books their checks.
    async fn soak_and_conclude(&mut self, first_check: usize) {
        let mut watches = std::mem::take(&mut self.watches);
        let start = self.probe.now();
        let soak_start = self.probe.log().next_number();
        let time =
            if watches.iter().any(|watch| watch.is_polled) { self.plan.options.soak } else { None };
        let time = time.map(|time| {
            time.min(self.time_left().map_or(time, |left| self.probe.clock().to_unscaled(left)))
        });
        let mut soak = Soak {
            probe: &mut self.probe,
            watches: &mut watches,
            start: soak_start,
            fed: first_check,
            evidence: BTreeSet::new(),
        };
        if let Some(time) = time {
            soak.poll_for(time, self.interrupt, self.on_event).await;
        }
        soak.finish();
        for Watch { found, mut state, is_polled, checks, mut told, .. } in watches {
            self.probe.swap_with(&mut state);
            self.probe.memory::<Polls>().ran_their_time = !self.interrupt.has_come();
            self.take_inventory();
            for Watched { mut attempt, observer, shown } in checks {
                if attempt.check.stage == Stage::Soak && is_polled {
                    let unread = Err(Stop::inconclusive("the device could not be read"));
                    attempt.judged =
                        attempt.check.run(&mut self.probe).now_or_never().unwrap_or(unread);
                    attempt.findings = self.probe.take_findings(&attempt.check.id);
                    attempt.took = self.probe.now() - start;
                }
                if let Some((_, observer)) = observer {
                    attempt = attempt.with(&*observer);
                    for (name, seen) in observer.observations() {
                        self.observations.entry(name.into()).or_default().insert(found.unit, seen);
                    }
                }
                attempt.leave_out_what_is_told(&mut told);
                let record = self.record(&found, attempt, soak_start);
                if shown != Some(record.verdict) {
                    self.show(&found, &record);
                }
                self.add_record(found.unit, record);
            }
        }
    }

    fn take_inventory(&mut self) {
        let is_new = self.run.inventory.iter().all(|known| known.unit != self.probe.unit);
        self.run.inventory.extend(is_new.then(|| inventory(&mut self.probe)).flatten());
    }

    /// Makes contact with the unit. Returns why it cannot be reached, if it cannot.
    async fn make_contact(&mut self) -> Option<String> {
        if self.misses >= MOST_MISSES {
            return self.run.unreachable.last().cloned();
        }
        let contact = self
            .interrupt
            .unless(make_contact(&mut self.probe))
            .await?
            .map_err(|why| why.to_string());
        self.probe.assume_firmware(self.plan.last_known_firmware);
        self.run.firmware = self.probe.firmware;
        self.misses = if contact.is_ok() { 0 } else { self.misses + 1 };
        self.run.unreachable.extend(contact.clone().err());
        contact.err()
    }

    fn obstacle(&self, check: &Check, unreachable: Option<&str>) -> Option<Stop> {
        if let Some(skip) = self.plan.reason_to_skip(check) {
            Some(skip)
        } else if let Some(why) = unreachable {
            Some(Stop::inconclusive(why))
        } else if self.run.left_changed() && !(check.needs.is_empty() && check.writes.is_empty()) {
            Some(Stop::inconclusive(
                "the check did not run, because an earlier change could not be put back",
            ))
        } else {
            None
        }
    }

    async fn judge(&mut self, found: &Found, check: &Check) -> Judged {
        let (clock, start) = (self.probe.clock(), self.probe.now());
        let ends = self.timetable.as_ref().map(|timetable| timetable.ends);
        let work = async {
            (self.on_event)(Event::Checking { found, check });
            match &self.plan.replay {
                Some(operations) => replay(check, &mut self.probe, operations).await,
                None => check.run(&mut self.probe).await,
            }
        };
        // Our own bug must neither skip the restore nor count against the device.
        let work = time_limit::until(clock, ends, AssertUnwindSafe(work).catch_unwind());
        match self.interrupt.unless(work).await {
            Some(Some(Ok(judged))) => judged,
            Some(Some(Err(_))) => {
                Err(Stop::inconclusive("regcheck itself failed here; please report it"))
            }
            Some(None) => Err(self.cut_short(found, check, clock.now() - start)),
            None => Err(Stop::inconclusive(INTERRUPTED)),
        }
    }
}

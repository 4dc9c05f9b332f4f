//! Runs a plan, unit by unit.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;

use super::catalogue::replay;
use super::counterexample::Senders;
use super::event::Event;
use super::itinerary::{Visit, itinerary};
use super::{Counterexample, Interrupt, Plan, Record, Run};
use crate::checks::soak::{Watch, poll};
use crate::checks::{Check, Judged, Stage};
use crate::link::Latency;
use crate::probe::{Discovery, Found, Probe, Search, Stop, UnitState, inventory, make_contact};
use crate::safety::{Change, Journal, RESTORE_PATIENCE, restore};
use crate::sim::Port;

const INTERRUPTED: &str = "the run was interrupted";
/// After this many units in a row cannot be reached, the rest are not tried.
const MOST_MISSES: usize = 3;

/// In device time.
const POLL_EVERY: Duration = Duration::from_secs(1);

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
        observations: BTreeMap::new(),
        gone: false,
        misses: 0,
        senders: Senders::new(),
        soaked_units: Vec::new(),
    };
    if plan.checks.iter().any(|check| plan.allows(check)) {
        let search = if plan.concerns_devices() { Search::Devices } else { Search::Interfaces };
        let discovery =
            interrupt.unless(plan.discover(&mut session.probe, search, session.on_event)).await;
        if let Some(discovery) = discovery {
            session.visit_all(discovery).await;
            session.finish_restoring().await;
            session.soak().await;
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
    /// What each unit showed.
    observations: BTreeMap<String, BTreeMap<u8, String>>,
    /// A restore has already waited for the device in vain.
    gone: bool,
    misses: usize,
    senders: Senders,
    /// The units to soak, each with its checks.
    soaked_units: Vec<(Found, Vec<Check>, UnitState)>,
}

impl Session<'_> {
    async fn visit_all(&mut self, mut discovery: Discovery) {
        self.run.unreachable.extend(discovery.missing.iter().map(ToString::to_string));
        self.run.units =
            discovery.found.iter().map(|found| (found.unit, found.map.name.clone())).collect();
        let visits = itinerary(self.plan, &discovery.found);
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
        }
        if let Some((found, ..)) = self.soaked_units.first() {
            discovery.go_to(&self.plan.site, &mut self.probe, found);
        }
    }

    async fn visit(&mut self, Visit { found, checks, .. }: &Visit) {
        let any_allowed = checks.iter().any(|check| self.plan.allows(check));
        let unreachable = if any_allowed { self.make_contact().await } else { None };
        let mut stage = Stage::Reading;
        let is_soaked = |check: &&Check| {
            check.stage == Stage::Soak && self.obstacle(check, unreachable.as_deref()).is_none()
        };
        let (soaked, checks): (Vec<&Check>, Vec<&Check>) = checks.iter().partition(is_soaked);
        for check in checks {
            // Under a lease, one check goes on from the last one's timer.
            let wrote_unleased = stage == Stage::Writing && found.map.lease.is_none();
            if std::mem::replace(&mut stage, check.stage) != check.stage
                || wrote_unleased
                || self.probe.link.is_lost()
            {
                self.put_back().await;
            }
            self.senders.insert(self.probe.link.log().len(), (check.id.clone(), found.unit));
            let start = self.probe.link.clock.now();
            let judged = match self.obstacle(check, unreachable.as_deref()) {
                Some(stop) => Err(stop),
                None => self.judge(found, check).await,
            };
            self.book(found, check, judged, start, unreachable.is_none());
        }
        self.put_back().await;
        self.run.firmware = self.probe.firmware;
        (self.on_event)(Event::Visited { found });
        for (name, seen) in std::mem::take(&mut self.probe.observations) {
            self.observations.entry(name).or_default().insert(found.unit, seen);
        }
        self.take_inventory();
        // Going back and forth between two ports would look like dropped connections.
        if !soaked.is_empty() && found.port == Port::Main {
            self.soaked_units.push((
                found.clone(),
                soaked.into_iter().cloned().collect(),
                self.probe.set_aside(),
            ));
        }
    }

    fn book(
        &mut self,
        found: &Found,
        check: &Check,
        judged: Judged,
        start: Duration,
        is_news: bool,
    ) {
        let mut record = Record::new(check, found.unit, &judged);
        record.took = self.probe.link.clock.now() - start;
        let broken = judged.ok().filter(|_| record.verdict.is_broken());
        record.counterexample = broken.map(|outcome| {
            Counterexample::new(self.plan, &self.probe, check, &outcome, &self.senders)
        });
        if is_news && !self.interrupt.has_come() {
            (self.on_event)(Event::Checked { found, record: &record });
        }
        self.run.add(found.unit, record);
    }

    /// Polls all units in turn, so that it takes `--soak` however many they are.
    async fn soak(&mut self) {
        let mut soaked_units = std::mem::take(&mut self.soaked_units);
        let clock = self.probe.link.clock;
        let start = clock.now();
        let end = clock.unscaled() + self.plan.options.soak.unwrap_or_default();
        let mut rounds = 0;
        while !soaked_units.is_empty()
            && (rounds < 2 || clock.unscaled() < end)
            && !self.interrupt.has_come()
        {
            (self.on_event)(Event::Soaking { left: end.saturating_sub(clock.unscaled()) });
            let next = clock.now() + POLL_EVERY;
            for (.., unit) in &mut soaked_units {
                self.probe.swap_with(unit);
                self.interrupt.unless(poll(&mut self.probe)).await;
                self.probe.swap_with(unit);
            }
            self.interrupt.unless(clock.sleep_until(next)).await;
            rounds += 1u64;
        }
        for (found, checks, mut unit) in soaked_units {
            self.probe.swap_with(&mut unit);
            self.probe.memory::<Watch>().ran_its_time = !self.interrupt.has_come();
            self.take_inventory();
            for check in &checks {
                // It only looks at what was seen, so an interrupt loses no finding.
                let judged = check
                    .run(&mut self.probe)
                    .now_or_never()
                    .unwrap_or(Err(Stop::inconclusive("the device could not be read")));
                self.book(&found, check, judged, start, true);
            }
        }
    }

    fn take_inventory(&mut self) {
        let is_new = self.run.inventory.iter().all(|known| known.unit != self.probe.unit);
        self.run.inventory.extend(is_new.then(|| inventory(&mut self.probe)).flatten());
    }

    /// Returns why the unit cannot be reached, if it cannot.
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
            Some(Stop::inconclusive("not run, because an earlier change could not be put back"))
        } else {
            None
        }
    }

    async fn judge(&mut self, found: &Found, check: &Check) -> Judged {
        let work = async {
            (self.on_event)(Event::Checking { found, check });
            match &self.plan.replay {
                Some(operations) => replay(check, &mut self.probe, operations).await,
                None => check.run(&mut self.probe).await,
            }
        };
        // Our own bug must neither skip the restore nor count against the device.
        match self.interrupt.unless(AssertUnwindSafe(work).catch_unwind()).await {
            Some(Ok(judged)) => judged,
            Some(Err(_)) => {
                Err(Stop::inconclusive("regcheck itself failed here; please report it"))
            }
            None => Err(Stop::inconclusive(INTERRUPTED)),
        }
    }

    async fn put_back(&mut self) {
        let link = &mut self.probe.link;
        // What a reachable device would not take back is tried once more, at the very end.
        let is_new = |change: &Change| !self.run.is_left_changed(change.unit, change.span);
        if link.guard.journal.contents.changes.iter().any(is_new) && !(self.gone && link.is_lost())
        {
            self.restore_now().await;
        }
    }

    async fn restore_now(&mut self) {
        (self.on_event)(Event::Restoring);
        for restoration in
            restore(&mut self.probe.link, self.probe.tolerance, RESTORE_PATIENCE).await
        {
            self.run.note(restoration);
        }
        self.gone = self.probe.link.is_lost();
    }

    async fn finish_restoring(&mut self) {
        if self.run.left_changed() && !self.probe.link.is_lost() {
            self.restore_now().await;
        }
    }

    /// Gives every selected check a record, in the order of the catalogue.
    fn finish(mut self) -> Run {
        let mut judged: BTreeMap<String, Record> =
            self.run.records.drain(..).map(|record| (record.id.clone(), record)).collect();
        let nothing_found = self.run.unreachable.first().filter(|_| self.run.units.is_empty());
        let unvisited = |check| {
            let stop = self.obstacle(check, nothing_found.map(String::as_str)).unwrap_or(
                match self.interrupt.has_come() {
                    true => Stop::inconclusive(INTERRUPTED),
                    false => Stop::skip("no such interface or device was found"),
                },
            );
            Record::new(check, 0, &Err(stop))
        };
        let records = self
            .plan
            .checks
            .iter()
            .map(|check| judged.remove(&check.id).unwrap_or_else(|| unvisited(check)))
            .collect();
        for (name, by_unit) in self.observations {
            let all_agree = by_unit.values().all(|seen| Some(seen) == by_unit.values().next());
            let named = |(unit, seen)| {
                (if all_agree { name.clone() } else { format!("{name}@{unit}") }, seen)
            };
            self.run.observations.extend(by_unit.into_iter().map(named));
        }
        let clock = self.probe.link.clock;
        let mut latency = Latency::default();
        let mut traffic = self.probe.link.into_log();
        latency.add(clock, &traffic);
        for at in traffic.iter_mut().map(|exchange| &mut exchange.at) {
            at.start = clock.to_unscaled(at.start);
            at.end = clock.to_unscaled(at.end);
        }
        let mut run = Run {
            records,
            traffic,
            latency: latency.percentiles(),
            interrupted: self.interrupt.has_come(),
            ..self.run
        };
        let started = run.started;
        super::waivers::apply(&self.plan.waivers, &mut run, started);
        run
    }
}

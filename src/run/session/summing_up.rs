//! From all that a session has seen to its result.

use super::{INTERRUPTED, Session};
use crate::link::Latency;
use crate::model::Exchange;
use crate::probe::Stop;
use crate::run::record::{apply_waivers, require_essentials};
use crate::run::{Record, Run};
use crate::wire::describe_request;

/// Names the requests before and after which a device has fallen silent for good. One of them may be
/// the cause.
fn last_words(traffic: &[Exchange]) -> Option<String> {
    let last = traffic.iter().rposition(|exchange| exchange.reply.is_some())?;
    let answered = describe_request(&traffic[last].request);
    let unanswered = traffic.get(last + 1).map(|next| {
        format!(", and the first that it did not answer was {}", describe_request(&next.request))
    });
    Some(format!(
        "the device fell silent for good; the last request that it answered was {answered}{}",
        unanswered.unwrap_or_default()
    ))
}

impl Session<'_> {
    pub(super) fn add_record(&mut self, unit: u8, record: Record) {
        let record = self.run.naming(unit, record);
        match self.records.get_mut(&record.id) {
            Some(known) => known.merge(record),
            None => drop(self.records.insert(record.id.clone(), record)),
        }
    }

    /// Gives every selected check a record, in the order of the catalogue.
    pub(super) fn finish(mut self) -> Run {
        let mut judged = std::mem::take(&mut self.records);
        let nothing_found =
            if self.run.units.is_empty() { self.run.unreachable.first() } else { None };
        let unvisited = |check| {
            let stop = self.obstacle(check, nothing_found.map(String::as_str)).unwrap_or(
                if self.interrupt.has_come() {
                    Stop::inconclusive(INTERRUPTED)
                } else {
                    Stop::not_applicable("no such interface or device was found")
                },
            );
            Record::new(check, 0, &Err(stop), &[])
        };
        let mut records: Vec<Record> = self
            .plan
            .checks
            .iter()
            .map(|check| judged.remove(&check.id).unwrap_or_else(|| unvisited(check)))
            .collect();
        require_essentials(&self.plan.checks, &mut records);
        if self.plan.is_on_line() {
            for (record, check) in records.iter_mut().zip(&self.plan.checks) {
                record.source = check.clone().cited_for_a_line().source;
            }
        }
        for (name, by_unit) in self.observations {
            let all_agree = by_unit.values().all(|seen| Some(seen) == by_unit.values().next());
            let named = |(unit, seen)| {
                (if all_agree { name.clone() } else { format!("{name}@{unit}") }, seen)
            };
            self.run.observations.extend(by_unit.into_iter().map(named));
        }
        let quirks = self.probe.quirks();
        let has_link = quirks.replies > 0 && !self.plan.site.is_image;
        if has_link {
            self.run.observations.extend(quirks.observations());
        }
        if self.probe.is_lost() {
            self.run.unreachable.extend(last_words(self.probe.log().all()));
        }
        let clock = self.probe.clock();
        self.run.took = clock.now();
        let mut latency = Latency::default();
        self.run.writes = self.probe.guard().wear().counts();
        self.run.write_requests = self.probe.guard().wear().requests;
        let mut traffic = self.probe.into_log().into_exchanges();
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
        run.require(&self.plan.options.require);
        let started = run.started;
        apply_waivers(&self.plan.waivers, &mut run, started);
        run
    }
}

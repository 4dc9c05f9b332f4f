//! One unit of a server. It gets a new judge whenever the traffic shows more of its points.

use std::sync::Arc;

use super::judge::Judge;
use super::learning::{Knowledge, choose};
use super::observers::Accounts;
use super::scope::Scope;
use crate::model::{ControlHistory, Curtailments, Exchange};
use crate::probe::Overheard;
use crate::profile::{Profile, Version};
use crate::sim::add_reply;
use crate::wire::{Reply, Request, Span};

/// The most different reads that a unit's map is learned from.
const MOST_READS: usize = 2048;
const MOST_LAYOUTS: u32 = 300;
const MOST_FIRST_ANSWERS: usize = 128;

#[derive(Default)]
pub struct Unit {
    id: u8,
    maps: Vec<Arc<Profile>>,
    pub map: Option<Arc<Profile>>,
    overheard: Overheard,
    /// The first answer to each read, which a new judge starts from.
    first_answers: Vec<(usize, Exchange)>,
    pub judge: Option<Judge>,
    layouts: u32,
    /// What its earlier judges have seen.
    earlier: Accounts,
    earlier_histories: Vec<ControlHistory>,
    earlier_curtailments: Curtailments,
    /// Whether writes to it may have gone unseen.
    has_gap: bool,
}

impl Unit {
    pub fn new(id: u8, maps: Vec<Arc<Profile>>, has_gap: bool, scope: &Scope) -> Self {
        let parts = scope.image.as_ref().map_or(&[][..], |image| &image.units);
        // The image of a lone device serves under whichever id it has here.
        let registers = parts
            .iter()
            .find(|(unit, _)| *unit == id || parts.len() == 1 && scope.plan.site.units_are_named);
        let registers = registers.map(|(_, map)| map.clone()).unwrap_or_default();
        let overheard = Overheard { registers, ..Overheard::default() };
        Self { id, maps, overheard, has_gap, ..Self::default() }
    }

    pub fn gap(&mut self) {
        self.has_gap = true;
        self.judge.iter_mut().for_each(Judge::gap);
    }

    /// Learns about the unit's map from an exchange. Only the first answer to each read can teach
    /// anything.
    pub fn overhear(
        &mut self,
        number: usize,
        exchange: &Exchange,
        firmware: Option<Version>,
        scope: &Scope,
    ) {
        let is_plain = !exchange.unusual
            && exchange.reply_frame().is_some_and(|reply| reply.header.unit == self.id);
        let reads = &mut self.overheard.reads;
        match Request::parse(exchange.request_pdu()) {
            Ok(Request::Read(span))
                if is_plain && reads.len() < MOST_READS && !reads.contains(&span) =>
            {
                if let Some(Reply::Data(data)) = exchange.parsed() {
                    reads.insert(span);
                    add_reply(&mut self.overheard.registers, span, data);
                    self.learn(None, firmware, scope);
                    if self.first_answers.len() < MOST_FIRST_ANSWERS {
                        self.first_answers.push((number, exchange.clone()));
                    }
                    return;
                }
            }
            Ok(write) if self.map.is_none() && exchange.parsed() == Some(Reply::Written) => {
                return self.learn(Some(write.span()), firmware, scope);
            }
            _ => {}
        }
        if self.map.is_none() && (self.maps.len() == 1 || self.layouts == 0) {
            self.learn(None, firmware, scope);
        }
    }

    pub fn learn(&mut self, written: Option<Span>, firmware: Option<Version>, scope: &Scope) {
        self.layouts = self.layouts.max(1);
        let Some(map) =
            choose(&self.maps, &self.overheard, written, scope).or(self.map.as_ref()).cloned()
        else {
            return;
        };
        if self.map.replace(map.clone()).is_some_and(|guess| !Arc::ptr_eq(&guess, &map)) {
            (self.judge, self.earlier, self.earlier_histories, self.earlier_curtailments) =
                Default::default();
        }
        let known = Knowledge::of(&map, &self.overheard, firmware, scope);
        match &mut self.judge {
            Some(judge) if judge.known.has_the_points_of(&known) => return judge.learn(known),
            _ if known.profile.points.is_empty() || self.layouts >= MOST_LAYOUTS => return,
            _ => {}
        }
        self.layouts += 1;
        let mut judge = Judge::new(self.id, &map, known, scope);
        let earlier = self.judge.take();
        self.has_gap |= earlier.as_ref().is_some_and(Judge::has_seen_a_write);
        if self.has_gap {
            judge.gap();
        }
        if let Some(mut earlier) = earlier {
            // It comes after the gap, since the curtailments that are handed on have had none.
            judge.take_over(&mut earlier);
            self.retire(earlier, &judge.known, scope);
        }
        self.first_answers.iter().for_each(|(number, exchange)| judge.recall(*number, exchange));
        self.judge = Some(judge);
    }

    /// Ends a judge, and keeps what it has seen. A finding goes if its point turns out to
    /// have been misread.
    fn retire(&mut self, mut judge: Judge, known: &Knowledge, scope: &Scope) {
        judge.finish();
        let histories = judge.histories(self.id, scope);
        self.earlier_histories.extend(histories.filter(|history| !history.events.is_empty()));
        let curtailments = [std::mem::take(&mut self.earlier_curtailments), judge.curtailments()];
        self.earlier_curtailments = curtailments.into_iter().collect();
        for (id, account) in judge.accounts() {
            self.earlier.entry(id).or_default().extend(account);
        }
        for account in self.earlier.values_mut() {
            account.findings.retain(|finding| {
                let place = finding.point.as_deref().zip(finding.address);
                !known.has_other_models
                    && place.is_none_or(|(name, address)| {
                        known.format_of(name, address) == judge.known.format_of(name, address)
                    })
            });
        }
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        let first_answers = self.first_answers.iter().map(|(number, _)| *number);
        first_answers.chain(self.judge.iter().flat_map(Judge::remembers))
    }

    pub fn accounts(&self) -> Accounts {
        let mut accounts = self.earlier.clone();
        for (id, account) in self.judge.iter().flat_map(Judge::accounts) {
            accounts.entry(id).or_default().extend(account);
        }
        accounts
    }

    pub fn curtailments(&self) -> Curtailments {
        let present = self.judge.iter().map(Judge::curtailments);
        [self.earlier_curtailments.clone()].into_iter().chain(present).collect()
    }

    pub fn histories(&self, scope: &Scope) -> impl Iterator<Item = ControlHistory> {
        let present = self.judge.iter().flat_map(|judge| judge.histories(self.id, scope));
        self.earlier_histories.iter().cloned().chain(present)
    }
}

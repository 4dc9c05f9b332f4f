//! Shows the exchanges of one unit to all that judge it, for as long as its points stay as they are.

use std::time::Duration;

use super::history::History;
use super::learning::Knowledge;
use super::observers::{Accounts, Observers};
use super::scope::Scope;
use crate::capture::{Seen, Stamp};
use crate::checks::client;
use crate::model::observer::Tracker;
use crate::model::passive::{
    Account, Act, ActivationWitness, Commands, Fate, Ledger, Reads, TimeoutWitness, Witness,
    WriteRules,
};
use crate::model::{ControlHistory, Exchange};
use crate::probe::other_map;
use crate::profile::Profile;
use crate::wire::{Reply, reach};

/// How long the reply to a write is waited for.
const LONGEST_FLIGHT: Duration = Duration::from_secs(30);

pub struct Judge {
    pub known: Knowledge,
    tolerance: Duration,
    time_scale: f64,
    tracker: Tracker,
    observers: Observers,
    witnesses: Vec<Box<dyn Witness>>,
    write_rules: WriteRules,
    ledger: Ledger,
    histories: Vec<History>,
    /// How many writes wait for their reply, and when the last was sent. Reads say nothing meanwhile.
    in_flight: (u32, Duration),
    /// The time and the packet of the last exchange.
    now: (Duration, Stamp),
}

impl Judge {
    pub fn new(unit: u8, map: &Profile, known: Knowledge, scope: &Scope) -> Self {
        let (profile, settings) = (&known.profile, &scope.plan.site.settings);
        let tolerance = scope.tolerance(map);
        let mut tracker = Tracker::new(unit, profile.clone(), known.edition.clone(), tolerance);
        tracker.ignores_models = known.has_other_models;
        let mut witnesses: Vec<Box<dyn Witness>> =
            vec![Box::new(Reads::new(profile)), Box::new(Commands::new(profile, tolerance))];
        let timeout = TimeoutWitness::new(profile, settings, tolerance, scope.sees_all);
        witnesses.extend(timeout.map(|witness| Box::new(witness) as _));
        let activations =
            ActivationWitness::all(profile, profile.settle_with(settings), scope.sees_all);
        witnesses.extend(activations.into_iter().map(|witness| Box::new(witness) as _));
        let histories = profile.controls.iter().map(History::of);
        Self {
            tolerance,
            time_scale: scope.plan.options.time_scale,
            tracker,
            observers: Observers::of(scope.observed_on(map), scope.plan.timing().timeout),
            witnesses,
            write_rules: WriteRules::default(),
            ledger: Ledger::default(),
            histories: histories.collect(),
            in_flight: (0, Duration::ZERO),
            now: Default::default(),
            known,
        }
    }

    /// Goes on with newer knowledge of the unit, which must have the same points.
    pub fn learn(&mut self, known: Knowledge) {
        self.tracker.assume(known.edition.clone());
        self.known = known;
    }

    pub fn gap(&mut self) {
        self.tracker.note_gap();
        self.witnesses.iter_mut().for_each(|witness| witness.gap());
        self.histories.iter_mut().for_each(|history| history.gap(self.now.0, self.now.1));
    }

    pub fn has_seen_a_write(&self) -> bool {
        self.tracker.has_seen_a_write()
    }

    pub fn reconnection(&mut self) {
        self.witnesses.iter_mut().for_each(|witness| witness.reconnection());
    }

    /// Shows the observers a read from before its own time.
    pub fn recall(&mut self, number: usize, exchange: &Exchange) {
        if let Some(reading) = self.tracker.follow(number, exchange) {
            self.observers.reading(&reading);
        }
    }

    pub fn expect_reply_to(&mut self, write: &Exchange) {
        self.tracker.note_write(write.request_pdu(), write.at.end);
        self.in_flight = (self.in_flight.0 + 1, write.at.end);
    }

    /// Judges one exchange, and returns whether it is a write that breaks a rule.
    pub fn exchange(&mut self, act: Act, seen: &Seen) -> bool {
        let exchange = &seen.exchange;
        let has_given_up = self.in_flight.0 > 0 && act.at.start > self.in_flight.1 + LONGEST_FLIGHT;
        // A segment that was awaited for long comes after later ones of other connections.
        let is_late = act.at.end + self.tolerance < self.now.0;
        if has_given_up || is_late {
            self.in_flight.0 = 0;
            self.gap();
        }
        self.now = (self.now.0.max(act.at.end), seen.reply.unwrap_or(seen.request));
        self.observers.exchange(act.exchange, exchange);
        if self.in_flight.0 == u32::from(exchange.is_write()) {
            let latest = self.tracker.latest();
            for witness in &mut self.witnesses {
                witness.exchange(act, latest, &mut self.ledger);
            }
            self.note_lapses();
        }
        if let Some(reading) = self.tracker.follow(act.exchange, exchange) {
            self.observers.reading(&reading);
            self.histories.iter_mut().for_each(|history| history.reading(&reading));
            if self.in_flight.0 == 0 && !is_late {
                for witness in self.witnesses.iter_mut() {
                    witness.reading(act, &reading, &mut self.ledger);
                }
            }
        }
        self.note_lapses();
        let is_wrong = self.write(act, seen);
        if is_late {
            self.gap();
        }
        is_wrong
    }

    fn write(&mut self, act: Act, seen: &Seen) -> bool {
        let exchange = &seen.exchange;
        let Some(reached) = reach(exchange.request_pdu()) else { return false };
        self.in_flight.0 = self.in_flight.0.saturating_sub(exchange.is_write().into());
        let fate = match exchange.parsed() {
            _ if exchange.unusual => Fate::Unknown,
            Some(Reply::Written) => Fate::Taken,
            Some(Reply::Refused(exception)) if !exception.is_from_gateway() => {
                Fate::Refused(exception)
            }
            _ => Fate::Unknown,
        };
        let latest = self.tracker.latest();
        let judged = (!self.known.has_other_models).then(|| {
            self.write_rules.judge(exchange.request_pdu(), act, fate, latest, &mut self.ledger)
        });
        let Some((write, is_wrong)) = judged.flatten() else {
            // No one knows what a device makes of a malformed write.
            self.witnesses.iter_mut().for_each(|witness| witness.gap());
            return false;
        };
        self.witnesses
            .iter_mut()
            .for_each(|witness| witness.write(&write, latest, &mut self.ledger));
        self.note_lapses();
        let latest = self.tracker.latest();
        self.histories
            .iter_mut()
            .for_each(|history| history.write(&write, reached, seen.request, latest));
        is_wrong
    }

    fn note_lapses(&mut self) {
        let (now, stamp) = self.now;
        for lapse in self.ledger.lapses.drain(..) {
            let ago = now.saturating_sub(lapse.at).div_f64(self.time_scale);
            self.histories.iter_mut().for_each(|history| history.lapse(&lapse, stamp, ago));
        }
    }

    pub fn finish(&mut self) {
        self.witnesses.iter_mut().for_each(|witness| witness.finish(&mut self.ledger));
        self.note_lapses();
    }

    pub fn accounts(&self) -> Accounts {
        let mut accounts = self.observers.accounts();
        let map = &self.known.profile;
        let id = |rule: &str| {
            if rule.starts_with(client::FAMILY) { rule.into() } else { map.check_id(rule) }
        };
        accounts.extend(self.ledger.accounts().map(|(rule, account)| (id(rule), account)));
        if let Some(stop) = other_map(self.tracker.latest()) {
            let unjudged = Account { doubt: Some(stop.reason()), ..Account::default() };
            accounts.values_mut().for_each(|account| *account = unjudged.clone());
        }
        accounts
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        let of_witnesses = self.witnesses.iter().flat_map(|witness| witness.remembers());
        of_witnesses.chain(self.write_rules.remembers())
    }

    pub fn observations(&self) -> Vec<(&'static str, String)> {
        self.observers.observations()
    }

    pub fn histories(&self, unit: u8) -> impl Iterator<Item = ControlHistory> {
        self.histories.iter().filter_map(move |history| history.stored(unit, self.tracker.latest()))
    }
}

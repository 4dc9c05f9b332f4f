//! Shows the exchanges of one unit to all that judge it, for as long as its points stay as they are.

use std::time::Duration;

use itertools::Itertools;

use super::history::History;
use super::learning::Knowledge;
use super::observers::{Accounts, Observers};
use super::scope::Scope;
use crate::capture::{Seen, Stamp};
use crate::model::observer::Tracker;
use crate::model::passive::{
    Account, Act, ActivationWitness, Conflicts, Controls, Fate, InactiveSetpoints, Ledger, Reads,
    Staying, Terms, TimeoutWitness, Witness, WriteRules, is_of_a_control,
};
use crate::model::plant::{PATIENCE, WITHIN_LIMITS};
use crate::model::{ControlHistory, Curtailments, Exchange, Finding};
use crate::probe::other_map;
use crate::profile::{PointId, Profile, Settings};
use crate::wire::{Reply, Request, reach};

/// How long the reply to a write is waited for.
const LONGEST_FLIGHT: Duration = Duration::from_secs(30);

pub struct Judge {
    pub known: Knowledge,
    tolerance: Duration,
    time_scale: f64,
    tracker: Tracker,
    observers: Observers,
    witnesses: Witnesses,
    write_rules: WriteRules,
    ledger: Ledger,
    histories: Vec<History>,
    /// How many writes wait for their reply, and when the last was sent. Reads say nothing meanwhile.
    in_flight: (u32, Duration),
    /// The time and the packet of the last exchange.
    now: (Duration, Stamp),
}

struct Witnesses {
    of_rules: Vec<Box<dyn Witness>>,
    controls: Controls,
}

impl Witnesses {
    fn iter_mut(&mut self) -> impl Iterator<Item = &mut (dyn Witness + 'static)> {
        self.of_rules.iter_mut().map(Box::as_mut).chain([&mut self.controls as _])
    }
}

/// The setpoint that `--set setpoint` names.
fn configured_setpoint(profile: &Profile, settings: &Settings) -> Option<PointId> {
    let setpoints = profile.displayed_control()?.displayed_setpoints().into_iter();
    let kind = |is_absolute| if is_absolute { "absolute" } else { "relative" };
    let mut named = setpoints.filter(|it| settings.is("setpoint", kind(it.percent_of.is_some())));
    named.next().map(|setpoint| setpoint.write)
}

/// Whether the findings rest on the same stretch of the traffic.
fn overlap(one: &Finding, other: &Finding) -> bool {
    let ends = |finding: &Finding| finding.exchanges.iter().copied().minmax().into_option();
    ends(one).zip(ends(other)).is_some_and(|(one, other)| one.0 <= other.1 && other.0 <= one.1)
}

impl Judge {
    pub fn new(unit: u8, map: &Profile, known: Knowledge, scope: &Scope) -> Self {
        let (profile, settings) = (&known.profile, &scope.plan.site.settings);
        let tolerance = scope.tolerance(map);
        let mut tracker = Tracker::new(unit, profile.clone(), known.edition.clone(), tolerance);
        tracker.ignores_models = known.has_other_models;
        let settle = profile.settle_with(settings);
        let mut of_rules: Vec<Box<dyn Witness>> = vec![
            Box::new(Reads::new(profile)),
            Box::new(InactiveSetpoints::new(profile, tolerance)),
            Box::new(Conflicts::default()),
            Box::new(Staying::new(profile, tolerance + settle * PATIENCE, scope.sees_all)),
        ];
        let timeout = scope
            .tick
            .and_then(|_| TimeoutWitness::new(profile, settings, tolerance, scope.sees_all));
        of_rules.extend(timeout.map(|witness| Box::new(witness) as _));
        let activations = ActivationWitness::all(profile, settle, scope.sees_all);
        of_rules.extend(activations.into_iter().map(|witness| Box::new(witness) as _));
        let terms = Terms {
            unit,
            tolerance,
            settle,
            nominal: settings.nominal_power(),
            configured: configured_setpoint(profile, settings),
            sees_all: scope.sees_all,
            time_scale: scope.plan.options.time_scale,
            calendar: scope.calendar.clone(),
        };
        let witnesses = Witnesses { of_rules, controls: Controls::new(profile, terms) };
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

    pub fn pause(&mut self) {
        self.tracker.note_pause();
        self.witnesses.iter_mut().for_each(|witness| witness.pause());
    }

    /// Goes on with the curtailments of the judge before, if that knew the same points.
    pub fn take_over(&mut self, earlier: &mut Self) {
        let spans =
            |judge: &Self| Vec::from_iter(judge.known.profile.points.iter().map(|it| it.span));
        if spans(self) == spans(earlier) {
            self.witnesses.controls.take_over(&mut earlier.witnesses.controls, &self.known.profile);
        }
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
            for witness in self.witnesses.iter_mut() {
                witness.exchange(act, latest, &mut self.ledger);
            }
            self.note_lapses();
        }
        if let (Ok(Request::Read(span)), false) =
            (Request::parse(exchange.request_pdu()), self.known.has_other_models)
        {
            let latest = self.tracker.latest();
            self.witnesses.iter_mut().for_each(|it| it.read(act, span, latest, &mut self.ledger));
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
            None if exchange.reply.is_none() => Fate::Unanswered,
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
        let Some(write) = judged.flatten() else {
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
        write.is_wrong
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
        self.witnesses.controls.close(self.tracker.latest(), &mut self.ledger);
        self.note_lapses();
    }

    pub fn accounts(&self) -> Accounts {
        let map = &self.known.profile;
        let id = |rule: &str| if rule.contains('.') { rule.into() } else { map.check_id(rule) };
        let mut accounts = self.observers.accounts();
        let observed = accounts.remove(WITHIN_LIMITS);
        accounts.extend(self.ledger.accounts().map(|(rule, account)| (id(rule), account)));
        // One cause is one finding. A fault of a timer or an activation says more than the excess.
        let of_controls = self.ledger.accounts().filter(|(rule, _)| is_of_a_control(rule));
        let causes = Vec::from_iter(of_controls.flat_map(|(_, account)| account.findings));
        let of_limits = accounts.entry(WITHIN_LIMITS.into()).or_default();
        observed.into_iter().for_each(|observed| of_limits.extend(observed));
        let count = of_limits.findings.len();
        of_limits.findings.retain(|excess| !causes.iter().any(|cause| overlap(cause, excess)));
        of_limits.coverage.take_if(|_| count > 0 && of_limits.findings.is_empty());
        if let Some(stop) = other_map(self.tracker.latest()) {
            let unjudged = Account { doubt: Some(stop.reason()), ..Account::default() };
            accounts.values_mut().for_each(|account| *account = unjudged.clone());
        }
        accounts
    }

    pub fn remembers(&self) -> impl Iterator<Item = usize> {
        let Witnesses { of_rules, controls } = &self.witnesses;
        let of_rules = of_rules.iter().flat_map(|witness| witness.remembers());
        of_rules.chain(controls.remembers()).chain(self.write_rules.remembers())
    }

    pub fn curtailments(&self) -> Curtailments {
        let is_this_map = other_map(self.tracker.latest()).is_none();
        if is_this_map { self.witnesses.controls.curtailments() } else { Curtailments::default() }
    }

    pub fn observations(&self) -> Vec<(&'static str, String)> {
        self.observers.observations()
    }

    pub fn histories(&self, unit: u8, scope: &Scope) -> impl Iterator<Item = ControlHistory> {
        let latest = self.tracker.latest();
        self.histories
            .iter()
            .filter_map(move |history| history.stored(unit, latest, &scope.calendar))
    }
}

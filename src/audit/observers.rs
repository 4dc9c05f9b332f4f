//! The observers of some checks, which the exchanges of a capture are shown to.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::chain;

use crate::checks::{Check, Medium, Period};
use crate::model::Exchange;
use crate::model::observer::{Observer, Reading};
use crate::model::passive::Account;

/// What has been seen of each check, by its id.
pub type Accounts = BTreeMap<String, Account>;

#[derive(Default)]
pub struct Observers {
    of_exchanges: Vec<Observed>,
    of_readings: Vec<Observed>,
}

struct Observed {
    id: String,
    medium: Medium,
    period: Period,
    observer: Box<dyn Observer>,
}

impl Observers {
    pub fn of<'a>(checks: impl IntoIterator<Item = &'a Check>, timeout: Duration) -> Self {
        let start = |check: &'a Check| {
            let observing =
                check.observing.as_ref().map(|rule| (rule.period, (rule.start)(timeout)));
            let all = chain!(observing, check.overhearing.map(|start| (Period::Whole, start())));
            let Check { id, medium, .. } = check;
            all.map(|(period, observer)| Observed {
                id: id.clone(),
                medium: *medium,
                period,
                observer,
            })
        };
        let all = checks.into_iter().flat_map(start);
        let (of_readings, of_exchanges) =
            all.partition(|watcher| watcher.observer.needs_readings());
        Self { of_exchanges, of_readings }
    }

    pub fn exchange(&mut self, number: usize, exchange: &Exchange) {
        let other = if exchange.line.is_some() { Medium::Tcp } else { Medium::Rtu };
        for watcher in self.of_exchanges.iter_mut().filter(|watcher| watcher.medium != other) {
            watcher.observer.exchange(number, exchange);
        }
    }

    pub fn reading(&mut self, reading: &Reading<'_>) {
        let is_calm = !reading.follows_an_extreme();
        for watcher in
            self.of_readings.iter_mut().filter(|watcher| is_calm || watcher.period != Period::Soak)
        {
            watcher.observer.reading(reading);
        }
    }

    fn all(&self) -> impl Iterator<Item = &Observed> {
        self.of_exchanges.iter().chain(&self.of_readings)
    }

    pub fn accounts(&self) -> Accounts {
        let mut accounts = Accounts::new();
        for Observed { id, observer, .. } in self.all() {
            let (findings, coverage) = (observer.findings(), observer.coverage());
            let account = Account { findings, coverage, doubt: None };
            accounts.entry(id.clone()).or_default().extend(account);
        }
        accounts
    }

    pub fn observations(&self) -> Vec<(&'static str, String)> {
        self.all().flat_map(|watcher| watcher.observer.observations()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::OnTheLine;
    use crate::model::ReplyRule::TransactionId;
    use crate::model::observer::Replies;
    use crate::probe::Outcome;
    use crate::wire::frame;

    /// The account of a rule of Modbus TCP, after a reply with the wrong transaction id.
    fn account(line: Option<OnTheLine>) -> Account {
        let check = Check::must("id".into(), "", "", async |_| Ok(Outcome::done())).on(Medium::Tcp);
        let check = check.observed(None, |_| Box::new(Replies::new(&[TransactionId])));
        let mut observers = Observers::of([&check], Duration::ZERO);
        let (request, reply) = (frame(1, 1, &[3, 0, 0, 0, 1]), Some(frame(2, 1, &[3, 2, 0, 0])));
        observers.exchange(
            0,
            &Exchange { request, reply, line: line.map(Box::new), ..Exchange::default() },
        );
        observers.accounts().remove("id").unwrap()
    }

    #[test]
    fn a_rule_of_tcp_judges_nothing_on_a_line() {
        assert_eq!(account(None).findings.len(), 1);
        let on_a_line =
            account(Some(OnTheLine { sent: Vec::new(), received: None, has_bad_crc: false }));
        assert_eq!((on_a_line.findings.len(), on_a_line.coverage), (0, None));
    }
}

//! What the witnesses have seen, by rule.

use std::collections::BTreeMap;
use std::time::Duration;

use super::host::Host;
use crate::codec::counted;
use crate::model::Interval;
use crate::model::finding::Finding;
use crate::profile::PointId;

/// The most findings of each rule. A client may write to any number of addresses.
const MOST_FINDINGS: usize = 50;

/// What the witnesses have found, rule by rule. A rule's name is the id of its check, or the last
/// part of one that starts with the device's name.
#[derive(Default)]
pub struct Ledger {
    entries: BTreeMap<&'static str, Entry>,
    /// The setpoints that have lapsed. The timelines take them from here.
    pub lapses: Vec<Lapse>,
}

/// Who made an exchange, and when.
#[derive(Clone, Copy, Debug, Default)]
pub struct Act {
    pub client: Host,
    pub exchange: usize,
    pub at: Interval,
    /// The number and the date of the request's packet.
    pub packet: u64,
    pub date: Option<Duration>,
}

pub struct Lapse {
    pub setpoint: PointId,
    pub at: Duration,
    /// A read shows it. Otherwise it follows from the time.
    pub is_seen: bool,
}

#[derive(Default)]
struct Entry {
    judged: u64,
    noun: &'static str,
    /// The first of each place and client, with how often it came.
    findings: Vec<(Finding, Option<Host>, u64)>,
    doubt: Option<String>,
}

/// What came of one rule.
#[derive(Clone, Default)]
pub struct Account {
    pub findings: Vec<Finding>,
    /// How much was judged, if anything.
    pub coverage: Option<String>,
    /// What looked wrong, where the traffic does not show enough to say.
    pub doubt: Option<String>,
}

impl Ledger {
    /// Counts one case in which a rule was judged. `noun` names what was judged, in the singular.
    pub fn judged(&mut self, rule: &'static str, noun: &'static str) {
        let entry = self.entries.entry(rule).or_default();
        (entry.judged, entry.noun) = (entry.judged + 1, noun);
    }

    pub fn doubt(&mut self, rule: &'static str, why: String) {
        self.entries.entry(rule).or_default().doubt.get_or_insert(why);
    }

    /// Books a finding. `client` is the one at fault, if it is not the device.
    pub fn blame(&mut self, rule: &'static str, client: Option<Host>, finding: Finding) {
        let findings = &mut self.entries.entry(rule).or_default().findings;
        let has_room = findings.len() < MOST_FINDINGS;
        let place = |known: &Finding| (known.unit, known.address, known.is_warning);
        let key = (place(&finding), client);
        match findings.iter_mut().find(|(known, by, _)| (place(known), *by) == key) {
            Some((.., times)) => *times += 1,
            None => findings.extend(has_room.then_some((finding, client, 1))),
        }
    }

    /// Books a finding against the client of an exchange, which is the last that shows it.
    pub fn blame_for(&mut self, rule: &'static str, act: Act, finding: Finding) {
        self.blame(rule, Some(act.client), finding.shown_by([act.exchange]));
    }

    pub fn accounts(&self) -> impl Iterator<Item = (&'static str, Account)> {
        self.entries.iter().map(|(&rule, Entry { judged, noun, findings, doubt })| {
            let worded = |(finding, client, times): &(Finding, Option<Host>, u64)| {
                let mut finding = finding.clone();
                let address = client.and_then(Host::address);
                finding.actual.extend(address.map(|address| format!(", from {address}")));
                finding.actual.extend((*times > 1).then(|| format!("; {times} times")));
                finding
            };
            let coverage = (*judged > 0).then(|| counted(judged, noun));
            let findings = findings.iter().map(worded).collect();
            (rule, Account { findings, coverage, doubt: doubt.clone() })
        })
    }
}

impl Account {
    /// Adds a later stretch of the same traffic.
    pub fn extend(&mut self, mut later: Self) {
        later.findings.retain(|new| {
            self.findings.iter().all(|old| (old.unit, old.address) != (new.unit, new.address))
        });
        self.findings.extend(later.findings);
        self.coverage = later.coverage.or(self.coverage.take());
        self.doubt = self.doubt.take().or(later.doubt);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(ledger: &Ledger) -> Account {
        ledger.accounts().next().unwrap().1
    }

    #[test]
    fn one_client_at_one_place_makes_one_finding() {
        let mut ledger = Ledger::default();
        for (address, client) in [(1, 1), (1, 1), (1, 2), (2, 1)] {
            let finding = Finding::new("right", "wrong").at_address(address);
            ledger.blame("rule", Some([127, 0, 0, client].into()), finding);
        }
        let findings = account(&ledger).findings;
        assert_eq!((findings.len(), &*findings[0].actual), (3, "wrong, from 127.0.0.1; 2 times"));
    }

    #[test]
    fn a_doubt_is_no_coverage() {
        let mut ledger = Ledger::default();
        ledger.doubt("rule", "unclear".into());
        assert_eq!(account(&ledger).coverage, None);
        ledger.judged("rule", "write");
        assert_eq!(account(&ledger).coverage.unwrap(), "1 write");
    }
}

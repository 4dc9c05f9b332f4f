//! The rules that every reply must follow, over all that were sent whole and one at a time.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Observer;
use crate::model::exchange::Exchange;
use crate::model::finding::Finding;
use crate::model::operation::Operation;
use crate::model::reply::{ReplyRule, breaches};
use crate::wire::{Bytes, Reply, Request};

/// How many of the exchanges that a rule is about have broken it.
#[derive(Default)]
struct Offences {
    judged: u64,
    broken: u64,
    first: Option<Finding>,
}

impl Offences {
    /// Counts one judged exchange. The request may be any check's, so the finding carries it.
    fn add(&mut self, number: usize, exchange: &Exchange, finding: Option<Finding>) {
        self.judged += 1;
        self.broken += u64::from(finding.is_some());
        if let (None, Some(finding)) = (&self.first, finding) {
            let address =
                Request::parse(exchange.request_pdu()).ok().map(|request| request.span().address);
            let send = Operation::Send { frame: exchange.request[..].into() };
            let finding = finding.shown_by([number]).replayed_by(vec![send]);
            self.first = Some(Finding { unit: exchange.unit(), address, ..finding });
        }
    }

    /// The first finding, with how often it came. `preposition` and `noun` frame the counts, as in
    /// "in 3 of 90 replies".
    fn finding(&self, preposition: &str, noun: &str) -> Option<Finding> {
        let how_often = format!(", {preposition} {} of {} {noun}", self.broken, self.judged);
        Some(self.first.clone()?.adding(&how_often))
    }
}

/// An observer of some rules on a reply's header and format.
pub struct Replies {
    /// Each rule, without and with the replies that broke off.
    rules: Vec<(ReplyRule, [Offences; 2])>,
    cut_short: u64,
    crc: Option<Crc>,
}

impl Replies {
    pub fn new(rules: &[ReplyRule]) -> Self {
        let rules = rules.iter().map(|&rule| (rule, Default::default())).collect();
        Self { rules, cut_short: 0, crc: None }
    }

    /// An observer of every rule that any reply has to follow, the CRC included.
    pub fn all() -> Self {
        use crate::model::ReplyRule::*;
        let rules = [TransactionId, ProtocolId, Length, UnitId, Format];
        Self { crc: Some(Crc::default()), ..Self::new(&rules) }
    }

    /// The offences against each rule. One reply that breaks off is a link failing; only a habit of
    /// it is the device's doing.
    fn offences(&self) -> impl Iterator<Item = &Offences> {
        self.rules.iter().map(|(_, offences)| &offences[usize::from(self.cut_short > 1)])
    }
}

impl Observer for Replies {
    fn exchange(&mut self, number: usize, exchange: &Exchange) {
        self.crc.iter_mut().for_each(|crc| crc.exchange(number, exchange));
        if exchange.unusual {
            return;
        }
        let Some(reply) = exchange.reply.as_ref() else { return };
        self.cut_short += u64::from(exchange.cut_short);
        let breaches = breaches(&exchange.request, reply);
        let acknowledges_write =
            || exchange.is_write() && !matches!(exchange.parsed(), Some(Reply::Refused(_)));
        let applies = |rule| rule != ReplyRule::WriteEcho || acknowledges_write();
        for (rule, offences) in self.rules.iter_mut().filter(|(rule, _)| applies(*rule)) {
            let breach = breaches.iter().find(|breach| breach.rule == *rule);
            for offences in &mut offences[usize::from(exchange.cut_short)..] {
                let finding = breach.map(|breach| Finding::new(&breach.expected, &breach.actual));
                offences.add(number, exchange, finding);
            }
        }
    }

    fn needs_readings(&self) -> bool {
        false
    }

    fn findings(&self) -> Vec<Finding> {
        let of_rules = self.offences().filter_map(|offences| offences.finding("in", "replies"));
        self.crc.iter().flat_map(Crc::findings).chain(of_rules).collect()
    }

    fn coverage(&self) -> Option<String> {
        let replies = self.offences().map(|offences| offences.judged).max()?;
        (replies > 0).then(|| format!("{replies} replies"))
    }
}

/// An observer of the rule that nothing follows a reply.
#[derive(Default)]
pub struct OneReply(Offences);

impl Observer for OneReply {
    fn exchange(&mut self, number: usize, exchange: &Exchange) {
        let Exchange { strays, .. } = exchange;
        if !exchange.unusual && Request::parse(exchange.request_pdu()).is_ok() {
            let finding = (exchange.reply.is_some() && !strays.is_empty()).then(|| {
                let start = Bytes::from(&strays[..strays.len().min(16)]);
                let actual = format!("{} more bytes ({start})", strays.len());
                Finding::new("nothing after the reply", actual)
            });
            self.0.add(number, exchange, finding);
        }
    }

    fn needs_readings(&self) -> bool {
        false
    }

    fn findings(&self) -> Vec<Finding> {
        Vec::from_iter(self.0.finding("after", "requests"))
    }

    fn coverage(&self) -> Option<String> {
        (self.0.judged > 0).then(|| format!("{} requests", self.0.judged))
    }
}

#[derive(Default)]
pub struct Crc {
    replies: u64,
    wrong: u64,
    first_wrong: Option<usize>,
}

impl Observer for Crc {
    fn exchange(&mut self, number: usize, exchange: &Exchange) {
        let Some(line) = &exchange.line else { return };
        if line.received.is_some() && !exchange.unusual {
            self.replies += 1;
            self.wrong += u64::from(line.has_bad_crc);
            self.first_wrong = self.first_wrong.or(line.has_bad_crc.then_some(number));
        }
    }

    fn needs_readings(&self) -> bool {
        false
    }

    /// The finding on wrong CRCs. Noise on the line spoils a reply now and then, so a long soak is
    /// allowed more of them.
    fn findings(&self) -> Vec<Finding> {
        let Self { replies, wrong, first_wrong } = *self;
        let actual =
            format!("a wrong CRC in {wrong} of {replies} replies; rule out noise on the line");
        let is_noise = wrong <= 1.max(replies / REPLIES_PER_NOISE);
        let finding = Finding::new("the frame's CRC", actual).shown_by(first_wrong);
        if is_noise { Vec::new() } else { vec![finding] }
    }

    fn coverage(&self) -> Option<String> {
        (self.replies > 0).then(|| format!("{} replies", self.replies))
    }
}

/// How many replies may have one wrong CRC among them that is taken for noise.
const REPLIES_PER_NOISE: u64 = 1000;

/// A request that the device answers at times is always answered. One that never gets a reply is
/// some other rule's business.
pub struct Answers {
    timeout: Duration,
    requests: u64,
    /// What each kind of request got, by unit, function, address and quantity.
    kinds: BTreeMap<(Option<u8>, [u8; 5]), RequestKind>,
}

#[derive(Default)]
struct RequestKind {
    is_answerable: bool,
    missed: u64,
    first_miss: Option<(usize, String)>,
}

impl Answers {
    pub fn within(timeout: Duration) -> Self {
        Self { timeout, requests: 0, kinds: BTreeMap::new() }
    }
}

impl Observer for Answers {
    fn exchange(&mut self, number: usize, exchange: &Exchange) {
        let pdu = exchange.request_pdu();
        let is_plain = !exchange.unusual
            && exchange.opening.is_none()
            && !exchange.closed
            && exchange.line.as_ref().is_none_or(|line| !line.has_bad_crc)
            && Request::parse(pdu).is_ok();
        if !is_plain {
            return;
        }
        let Some(&start) = pdu.first_chunk() else { return };
        self.requests += 1;
        let kind = self.kinds.entry((exchange.unit(), start)).or_default();
        kind.is_answerable |= exchange.reply.is_some() || exchange.late;
        if exchange.reply.is_none() || exchange.cut_short {
            kind.missed += 1;
            kind.first_miss.get_or_insert_with(|| (number, exchange.describe_outcome()));
        }
    }

    fn needs_readings(&self) -> bool {
        false
    }

    fn findings(&self) -> Vec<Finding> {
        let answerable = || self.kinds.values().filter(|kind| kind.is_answerable);
        let missed: u64 = answerable().map(|kind| kind.missed).sum();
        let first = answerable().filter_map(|kind| kind.first_miss.as_ref()).min();
        Vec::from_iter(first.map(|(number, outcome)| {
            let expected = format!("a reply within {}", humantime::format_duration(self.timeout));
            Finding::new(expected, format!("{outcome}, for {missed} of {} requests", self.requests))
                .shown_by([*number])
        }))
    }

    fn coverage(&self) -> Option<String> {
        (self.requests > 0).then(|| format!("{} requests", self.requests))
    }
}

//! The exchanges of one server that a finding needs, or may come to need.

use std::collections::BTreeSet;

use itertools::Itertools;

use crate::capture::{Seen, Stamp};
use crate::model::{Calendar, Finding};
use crate::run::Offence;

const MOST_PACKETS: usize = 12;
/// How many unanswered requests are kept. Some rules name a request without a reply only much
/// later.
const MOST_UNANSWERED: usize = 32;

/// The exchanges that are kept as evidence, in the order of their numbers.
#[derive(Default)]
pub struct Archive {
    kept: Vec<(usize, Box<Seen>)>,
    calendar: Calendar,
}

impl Archive {
    pub fn new(calendar: Calendar) -> Self {
        Self { kept: Vec::new(), calendar }
    }

    pub fn add(&mut self, number: usize, seen: Box<Seen>) {
        self.kept.push((number, seen));
    }

    /// Drops every exchange but those that are needed, and so many of the latest.
    pub fn thin(&mut self, needed: &BTreeSet<usize>, latest: usize) {
        let first_recent = self.kept.iter().tail(latest).next().map_or(0, |(number, _)| *number);
        let mut unanswered = 0..MOST_UNANSWERED;
        self.kept.retain(|(number, seen)| {
            let is_unanswered = seen.exchange.reply.is_none() && !seen.exchange.unusual;
            *number >= first_recent
                || needed.contains(number)
                || is_unanswered && unanswered.next().is_some()
        });
    }

    /// The exchanges that show these findings, in order. One that is gone is replaced by the next that is kept.
    pub fn showing<'a>(&self, findings: impl IntoIterator<Item = &'a Finding>) -> Vec<&Seen> {
        let mut places = BTreeSet::new();
        for finding in findings {
            let search = |wanted| self.kept.binary_search_by_key(wanted, |(number, _)| *number);
            let searched = finding.exchanges.iter().map(search);
            let kept = Vec::from_iter(searched.clone().flatten());
            let next = if kept.is_empty() { searched.filter_map(Result::err).max() } else { None };
            places.extend(kept.into_iter().chain(next));
        }
        places.into_iter().filter_map(|place| Some(&*self.kept.get(place)?.1)).collect()
    }

    /// Gives the finding its time and its packets.
    pub fn locate(&self, finding: &Finding, offence: &mut Offence) {
        let shown = self.showing([finding]);
        let asked = shown.last().and_then(|seen| seen.exchange.unit());
        offence.unit = finding.unit.or(asked).unwrap_or(offence.unit);
        // Each file numbers its own packets.
        let place = |stamp: &Stamp| (stamp.time, stamp.packet);
        let stamps = shown.into_iter().flat_map(|seen| [Some(seen.request), seen.reply]).flatten();
        let stamps = stamps.sorted_by_key(place).dedup_by(|one, other| place(one) == place(other));
        let stamps = Vec::from_iter(stamps.tail(MOST_PACKETS));
        offence.time = stamps.last().and_then(|stamp| Some(self.calendar.show(stamp.date?)));
        offence.packets = stamps.iter().map(|stamp| stamp.packet).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Exchange;

    /// An archive of the exchanges 0 to 9. Each has two packets, but for 3, which has no reply.
    fn archive() -> Archive {
        let mut archive = Archive::default();
        for number in 0..10 {
            let stamp = |packet: usize| Stamp { packet: packet as u64, ..Stamp::default() };
            let reply = (number != 3).then(|| stamp(number * 2 + 1));
            let exchange = Exchange { reply: reply.map(|_| Vec::new()), ..Exchange::default() };
            archive.add(number, Seen { exchange, request: stamp(number * 2), reply }.into());
        }
        archive
    }

    fn packets(archive: &Archive, exchanges: impl IntoIterator<Item = usize>) -> Vec<u64> {
        let finding = Finding::new("", "").shown_by(exchanges);
        let mut offence = Offence::new(1, &finding);
        archive.locate(&finding, &mut offence);
        offence.packets
    }

    #[test]
    fn thinning_keeps_the_needed_the_unanswered_and_the_latest() {
        let mut archive = archive();
        archive.thin(&[1].into(), 2);
        assert_eq!(archive.kept.iter().map(|(number, _)| *number).collect_vec(), [1, 3, 8, 9]);
    }

    #[test]
    fn an_exchange_that_is_gone_is_shown_by_the_next() {
        let mut archive = archive();
        archive.thin(&[1].into(), 2);
        assert_eq!(packets(&archive, [1, 5]), [2, 3]);
        assert_eq!(packets(&archive, [5]), [16, 17]);
    }

    #[test]
    fn a_finding_names_only_its_last_packets() {
        assert_eq!(packets(&archive(), 0..10), Vec::from_iter(8..20));
    }
}

//! Polls all units in turn, so that it takes `--soak` however many they are. Its memory is constant:
//! once the observers have seen an exchange, it is kept only if it shows a finding.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::event::Event;
use super::interrupt::Interrupt;
use super::watch::Watch;
use crate::checks::soak::poll;
use crate::probe::{Probe, tracker};

/// The device time between two polls.
const POLL_EVERY: Duration = Duration::from_secs(1);
/// How many rounds of readings a finding may point back at.
const ROUNDS_KEPT: usize = 8;
/// How many exchanges come together before the observers are fed.
const BATCH: usize = 256;

pub struct Soak<'a> {
    pub probe: &'a mut Probe,
    pub watches: &'a mut [Watch],
    /// The number of its first exchange.
    pub start: usize,
    /// The number of the first exchange that the observers have not seen.
    pub fed: usize,
    pub evidence: BTreeSet<usize>,
}

impl Soak<'_> {
    pub async fn poll_for(
        &mut self,
        time: Duration,
        interrupt: &Interrupt,
        on_event: &mut dyn FnMut(Event<'_>),
    ) {
        let clock = self.probe.clock();
        let end = clock.unscaled() + time;
        let mut round_starts = VecDeque::new();
        while (round_starts.len() < 2 || clock.unscaled() < end) && !interrupt.has_come() {
            on_event(Event::Soaking { left: end.saturating_sub(clock.unscaled()) });
            let next = clock.now() + POLL_EVERY;
            round_starts.push_back(self.probe.log().next_number());
            for watch in self.watches.iter_mut().filter(|watch| watch.is_polled) {
                self.probe.swap_with(&mut watch.state);
                let was_surveyed = self.probe.surveyed().is_some();
                self.evidence.extend(interrupt.unless(poll(self.probe)).await.flatten());
                if !was_surveyed {
                    watch.tracker = tracker(self.probe);
                }
                self.probe.swap_with(&mut watch.state);
            }
            let settled = self.probe.settled_until();
            if settled >= self.fed + BATCH {
                self.feed(settled);
                let seen_rounds = round_starts.partition_point(|&start| start < settled);
                round_starts.drain(..seen_rounds.saturating_sub(ROUNDS_KEPT));
                self.forget(round_starts[0]);
            }
            interrupt.unless(clock.sleep_until(next)).await;
        }
    }

    /// Shows the observers all that they have not seen yet.
    pub fn finish(mut self) {
        self.feed(self.probe.log().next_number());
        self.forget(self.fed);
    }

    fn feed(&mut self, until: usize) {
        for watch in self.watches.iter_mut() {
            watch.feed(self.probe.log(), self.fed..until, self.start);
        }
        self.fed = until;
    }

    fn forget(&mut self, until: usize) {
        if until > self.start {
            self.evidence.extend(self.watches.iter().flat_map(Watch::evidence));
            self.probe.forget_exchanges(self.start..until, &self.evidence);
        }
    }
}

//! The requests that led to a finding.

use std::collections::BTreeSet;
use std::time::Duration;

use itertools::Itertools;

use crate::model::{Exchange, Finding};
use crate::probe::Probe;
use crate::profile::Control;
use crate::wire::{Reply, Request, reach, value_in};

/// The most requests that anyone would repeat by hand.
const MOST_REQUESTS: usize = 60;
/// The shortest pause that is part of a story.
const LEAST_PAUSE: Duration = Duration::from_millis(500);

/// One request of a story, with the time since the one before.
pub struct Told<'a> {
    pub pause: Duration,
    pub exchange: &'a Exchange,
}

/// The requests that show a finding: what had been set in its controls, each write from there on, and its
/// own evidence. `None` if they are too many, or not all plain.
pub fn story<'a>(probe: &'a Probe, finding: &Finding) -> Option<Vec<Told<'a>>> {
    let (log, profile) = (probe.log(), &probe.profile);
    let evidence = BTreeSet::from_iter(finding.exchanges.iter().copied());
    let (&first, &last) = evidence.first().zip(evidence.last())?;
    let is_write = |exchange: &Exchange| exchange.is_write() && exchange.unit() == Some(probe.unit);
    let told = log
        .numbered(first..last + 1)
        .filter(|(number, it)| evidence.contains(number) || is_write(it))
        .collect_vec();
    let written = |exchange: &Exchange| {
        reach(exchange.request_pdu())
            .into_iter()
            .flat_map(|(span, _)| profile.ids_in(span))
            .collect_vec()
    };
    let controls =
        told.iter().flat_map(|(_, it)| written(it)).flat_map(|id| profile.controls_with(id));
    let mut left = BTreeSet::from_iter(controls.flat_map(Control::points));
    let earlier =
        log.since(probe.first_exchange).iter().take(first.saturating_sub(probe.first_exchange));
    let taken = earlier.rev().filter(|it| is_write(it) && it.parsed() == Some(Reply::Written));
    let mut setup = taken
        .filter(|it| written(it).into_iter().filter(|id| left.remove(id)).count() > 0)
        .collect_vec();
    setup.retain(|it| !puts_back(probe, it));
    let mut all = setup
        .into_iter()
        .rev()
        .map(|exchange| Told { pause: Duration::ZERO, exchange })
        .collect_vec();
    let mut since = told.first()?.1.at.start;
    for (_, exchange) in told {
        let pause = exchange.at.start.saturating_sub(since);
        let is_paused = pause >= LEAST_PAUSE;
        since = if is_paused || exchange.is_write() { exchange.at.start } else { since };
        all.push(Told { pause: if is_paused { pause } else { Duration::ZERO }, exchange });
    }
    let is_plain =
        |it: &Told<'_>| !it.exchange.unusual && Request::parse(it.exchange.request_pdu()).is_ok();
    (all.len() <= MOST_REQUESTS && all.iter().all(is_plain)).then_some(all)
}

/// Whether a write gives its points what they were found with.
fn puts_back(probe: &Probe, exchange: &Exchange) -> bool {
    let (Some((span, data)), Some(survey)) = (reach(exchange.request_pdu()), probe.surveyed())
    else {
        return false;
    };
    probe
        .profile
        .ids_in(span)
        .all(|id| value_in(probe.profile[id].span, span, data).as_deref() == survey.bytes(id))
}

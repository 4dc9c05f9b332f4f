//! Finds something that the device lets us read.

use itertools::Itertools;

use super::Memory;
use crate::probe::{Probe, Stop, likely_addresses, likely_tables};
use crate::wire::{Exception, Reply, Request, Span, Table};

/// How many unanswered reads end the search. A device that ignores unmapped reads makes each miss
/// cost a timeout.
const MAX_SILENCES: usize = 4;

/// One working read for each table that has one. Never empty.
pub async fn readable(probe: &mut Probe) -> Result<Vec<Span>, Stop> {
    if probe.memory::<Memory>().readable.is_none() {
        let found =
            if probe.profile.is_mapped() { from_map(probe).await? } else { search(probe).await? };
        if let Some(&span) = found.first() {
            probe.set_known_read(Some((probe.unit, span)));
        }
        probe.memory::<Memory>().readable = Some(found);
    }
    let hint = if probe.profile.is_mapped() { "" } else { "; name one with --set address=N" };
    let found = probe.memory::<Memory>().readable.clone().filter(|found| !found.is_empty());
    found.ok_or_else(|| Stop::inconclusive(format!("no readable address was found{hint}")))
}

pub async fn a_read(probe: &mut Probe) -> Result<Span, Stop> {
    Ok(readable(probe).await?[0])
}

/// Addresses that are most likely unmapped.
pub fn unmapped(probe: &Probe, like: Span) -> Vec<Span> {
    let profile = &probe.profile;
    let reserved = profile.reserved.iter().map(|reserved| reserved.span);
    let documented = profile.points.iter().map(|point| point.span).chain(reserved);
    let is_unmapped = |&span: &Span| !documented.clone().any(|known| known.overlaps(span));
    let candidates = [65_000, 61_234, 27_654, 17_002].map(|address| Span { address, ..like });
    candidates.into_iter().filter(is_unmapped).collect()
}

async fn from_map(probe: &mut Probe) -> Result<Vec<Span>, Stop> {
    let profile = probe.profile.clone();
    let survey = probe.survey().await?;
    let mut found = Vec::new();
    for table in Table::ALL {
        for id in survey.ids_with_data().filter(|&id| profile[id].span.table == table) {
            if probe.read_point(id).await?.answer.data().is_some() {
                found.push(profile[id].span);
                break;
            }
        }
    }
    Ok(found)
}

async fn search(probe: &mut Probe) -> Result<Vec<Span>, Stop> {
    let mut found = Vec::new();
    for table in likely_tables(probe) {
        // A second look, unless the device is a silent one, keeps one bad reply from hiding a table.
        let mut silences = 0;
        let once = likely_addresses(probe)
            .into_iter()
            .flat_map(|address| [2, 1].map(|quantity| Span::new(table, address, quantity)));
        let candidates: Vec<Span> = once.filter(|span| span.fits_address_space()).collect();
        let answered = probe.known_read().map(|(_, span)| span).filter(|span| span.table == table);
        let from = answered.and_then(|answered| {
            candidates.iter().position(|span| span.address == answered.address)
        });
        for &span in candidates[from.unwrap_or_default()..].iter().chain(candidates.first()) {
            let index = probe.ask(probe.unit, &Request::Read(span).encode()).await?;
            let exchange = &probe.log()[index];
            silences += usize::from(exchange.reply.is_none());
            match exchange.parsed() {
                Some(Reply::Data(_)) => found.push(span),
                Some(Reply::Refused(Exception::ILLEGAL_FUNCTION)) => {}
                _ if silences >= MAX_SILENCES => {}
                _ => continue,
            }
            break;
        }
        if silences > 0 {
            probe.prove_alive().await?;
        }
    }
    let names = found.iter().map(|span| span.table.name()).join(", ");
    probe.observe_as("modbus.readable-tables", if names.is_empty() { "none" } else { &names });
    Ok(found)
}

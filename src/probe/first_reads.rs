//! Where to try reading a device of which nothing is known yet.

use super::Probe;
use crate::wire::{Span, Table};

/// Where maps most often start; a coarse sweep follows.
const LIKELY_ADDRESSES: [u16; 8] = [0, 40_000, 1, 50_000, 30_000, 40_001, 30_001, 4096];

/// The reads to try first on a device that has not answered yet; none if it is write-only.
pub fn first_reads(probe: &Probe) -> Vec<Span> {
    let ungated = probe.profile.ids_where(|point| point.from.is_none() && point.tier.is_none());
    if let (Some(&first), Some(&last)) = (ungated.first(), ungated.last()) {
        return vec![probe.profile[first].span, probe.profile[last].span];
    }
    if probe.profile.self_described.is_some() {
        return probe
            .mappers()
            .iter()
            .flat_map(|mapper| mapper.first_reads(&probe.site.settings))
            .collect();
    }
    if probe.profile.is_mapped() {
        return probe
            .profile
            .points
            .iter()
            .filter(|point| !point.write_only)
            .take(1)
            .map(|point| point.span)
            .collect();
    }
    let tables = likely_tables(probe);
    let addresses = likely_addresses(probe);
    let mut reads: Vec<Span> =
        addresses.iter().take(2).map(|&address| Span::new(tables[0], address, 1)).collect();
    reads.extend(tables.get(1).map(|&table| Span::new(table, addresses[0], 1)));
    reads
}

pub fn likely_tables(probe: &Probe) -> Vec<Table> {
    let named = Table::ALL.into_iter().find(|table| probe.site.settings.is("table", table.name()));
    named.map_or(Table::ALL.into(), |table| vec![table])
}

pub fn likely_addresses(probe: &Probe) -> Vec<u16> {
    let sweep = (1..10).map(|step| step * 100).chain((1..=65).map(|step| step * 1000));
    let likely = LIKELY_ADDRESSES
        .into_iter()
        .chain(sweep.filter(|address| !LIKELY_ADDRESSES.contains(address)));
    probe.site.settings.parsed("address").map_or(likely.collect(), |address| vec![address])
}

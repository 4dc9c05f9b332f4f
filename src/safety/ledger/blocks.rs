//! The blocks that the device takes in one request, so that looks and restores need few requests.

use std::collections::BTreeSet;

use super::change::{Change, Place, ReadBack};
use crate::link::Look;
use crate::wire::Span;

/// A fuzzer sends any number of different blocks.
const MOST_BLOCKS: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct Blocks {
    read: BTreeSet<Place>,
    written: BTreeSet<Place>,
}

impl Blocks {
    pub fn note_read(&mut self, unit: u8, span: Span) {
        if span.quantity > 1 && self.read.len() < MOST_BLOCKS {
            self.read.insert((unit, span));
        }
    }

    pub fn note_failed_read(&mut self, unit: u8, span: Span) {
        self.read.retain(|&(on, whole)| on != unit || !whole.contains(span));
    }

    pub fn note_write(&mut self, unit: u8, span: Span) {
        if span.quantity > 1 && self.written.len() < MOST_BLOCKS {
            self.written.insert((unit, span));
        }
    }

    pub fn takes_write(&self, unit: u8, span: Span) -> bool {
        has_block_around(&self.written, unit, span)
    }

    /// The reads of these entries, in few requests. Scale factors come first, since the values go
    /// by them.
    pub fn looks_at(&self, entries: &[&Change]) -> Vec<Look> {
        let readable = entries
            .iter()
            .filter(|entry| entry.read_back == ReadBack::Own && entry.watch.is_some());
        let mut wanted = Vec::from_iter(readable.flat_map(|entry| {
            let whole =
                entry.watch.as_ref().and_then(|watch| watch.read_with).unwrap_or(entry.span);
            entry.scale_at.into_iter().chain([whole]).map(|span| (entry.unit, span))
        }));
        wanted.sort_unstable();
        wanted.dedup();
        let mut looks: Vec<Look> = Vec::new();
        for (unit, span) in wanted {
            let joined = |look: &Look| {
                let quantity = span.end().checked_sub(look.span.address.into())?;
                let both = look.span.with_quantity(quantity.try_into().ok()?);
                let fits = look.unit == unit && both.contains(span) && both.contains(look.span);
                (fits && has_block_around(&self.read, unit, both)).then_some(both)
            };
            match looks.last_mut().and_then(|look| Some((joined(look)?, look))) {
                Some((both, look)) => {
                    look.span = both;
                    look.parts.push(span);
                }
                None => looks.push(Look { unit, span, parts: vec![span] }),
            }
        }
        looks.sort_by_key(|look| !Self::reads_a_scale(look, entries));
        looks
    }

    pub fn reads_a_scale(look: &Look, entries: &[&Change]) -> bool {
        entries.iter().filter_map(|entry| entry.scale_at).any(|scale| look.span.contains(scale))
    }
}

fn has_block_around(blocks: &BTreeSet<Place>, unit: u8, span: Span) -> bool {
    blocks.iter().any(|&(on, whole)| on == unit && whole.contains(span))
}

//! Learns a unit's models from the reads of some other client.

use std::collections::BTreeMap;

use super::models::{BASES, Chain, Declared, END, Instance, MARKER, Models};
use crate::probe::{Layout, Overheard};
use crate::wire::{Span, Table};

const MOST_MODELS: usize = 250;

pub fn lay_out(declared: &Declared, overheard: &Overheard) -> Option<Layout> {
    let Declared { models, documented, .. } = declared;
    let word = |address: u16| overheard.registers.get(&(Table::Holding, address)).copied();
    let pair = |address: u16| word(address).zip(word(address.checked_add(1)?));
    if let Some(chain) = documented {
        let is_other = |model: &Instance| {
            pair(model.address).is_some_and(|header| header != (model.id, model.length))
        };
        return chain.models.iter().any(is_other).then_some(Layout::OtherModels);
    }
    let is_marker = |&base: &u16| {
        pair(base)
            .is_some_and(|(high, low)| [high.to_be_bytes(), low.to_be_bytes()].concat() == MARKER)
    };
    let holding = || overheard.reads.iter().filter(|read| read.table == Table::Holding);
    let base = BASES.into_iter().chain(holding().map(|read| read.address)).find(is_marker);
    let model_at = |address: u16| model(models, address, pair(address)?, &word);
    // A capture may start after the scan. Values can look like a header, but hardly in a read of just that length.
    let is_whole_model = |read: &&Span| {
        let is_exact = |model: &Instance| {
            models.0.contains_key(&model.id) && model.room == model.length && model.length > 0
        };
        model_at(read.address)
            .filter(is_exact)
            .is_some_and(|model| u32::from(read.quantity) == u32::from(model.length) + 2)
    };
    let starts = base
        .and_then(|base| base.checked_add(2))
        .into_iter()
        .chain(holding().filter(is_whole_model).map(|read| read.address));
    let mut chain = Chain::default();
    let mut free = 0;
    for start in starts {
        let mut next = Some(start).filter(|&start| u32::from(start) >= free && chain.end.is_none());
        while let Some(address) = next.take()
            && chain.models.len() < MOST_MODELS
        {
            chain.end = (pair(address) == Some((END, 0))).then_some(address);
            let Some(model) = model_at(address) else { break };
            free = u32::from(address) + 2 + u32::from(model.length);
            // After a wrong length, no one can tell where the next model is.
            let is_wrong = model.room < model.length && has_its_counts(models, &model);
            next = if is_wrong { None } else { u16::try_from(free).ok() };
            chain.models.push(model);
        }
    }
    chain.base = base.unwrap_or_default();
    let mut points = chain.points(models);
    points.drain(..usize::from(base.is_none()));
    Some(Layout::Points(points))
}

/// A model from its overheard header. It has no room while a count is unknown, or if its length is
/// not the one that its definition gives.
fn model(
    models: &Models,
    address: u16,
    (id, length): (u16, u16),
    word: &impl Fn(u16) -> Option<u16>,
) -> Option<Instance> {
    let mut model = Instance { id, address, length, room: length, counts: BTreeMap::new() };
    if let Some(definition) = models.0.get(&id) {
        for (name, offset) in definition.counters() {
            let count = word(address.saturating_add(2).saturating_add(offset));
            model.counts.extend(
                count.map(|count| (name.into(), if count == u16::MAX { 0 } else { count })),
            );
        }
        if !has_its_counts(models, &model) || definition.nearest_length(&model) != u32::from(length)
        {
            model.room = 0;
        }
    }
    (id != 0 && id != END).then_some(model)
}

fn has_its_counts(models: &Models, model: &Instance) -> bool {
    models
        .0
        .get(&model.id)
        .is_none_or(|definition| definition.counters().len() == model.counts.len())
}

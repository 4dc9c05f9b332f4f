//! Packs the values of one round into write requests.

use std::collections::{BTreeMap, BTreeSet};

use super::subjects::Subjects;
use crate::model::Operation;
use crate::profile::{PointId, Profile};
use crate::wire::{Span, function};

const MOST_REGISTERS: u32 = 120;

#[derive(Clone, Copy)]
pub struct Entry {
    pub id: PointId,
    pub value: f64,
    pub is_legal: bool,
    pub packing: Packing,
}

/// What chance says of the request that a value goes into.
#[derive(Clone, Copy, Debug)]
pub struct Packing {
    /// Where it comes in its round.
    pub order: u32,
    /// From 0 to 1. A block is cut before the setting if this is low.
    pub cut: f64,
    /// Whether it goes by FC05 or FC06, where that can write it.
    pub is_single: bool,
}

/// The share of neighbours that do not go into one request.
#[derive(Clone, Copy)]
pub struct Cuts {
    alike: f64,
    /// The share for neighbours that are not alike. A block that holds an illegal value, or a point
    /// that is not selected, proves little of the rest.
    mixed: f64,
}

impl Cuts {
    pub const NONE: Self = Self { alike: 0.0, mixed: 0.0 };

    pub fn sharing(share: f64) -> Self {
        Self { alike: share, mixed: share.max(0.85) }
    }
}

/// Splits a round into phases. Points that may move each other are read back before the next of
/// them is written.
pub fn phases(subjects: &Subjects, mut entries: Vec<Entry>) -> Vec<Vec<Entry>> {
    let profile = &subjects.found.profile;
    // The form that the displays go by comes first.
    entries.sort_by_key(|entry| profile[entry.id].on_write.form_of.is_some());
    let mut phases: Vec<Vec<Entry>> = Vec::new();
    let mut of_groups = BTreeMap::new();
    // For each point, the phases that hold it, and those that hold a point which may move it.
    let [mut holding, mut moving]: [BTreeMap<PointId, BTreeSet<usize>>; 2] = Default::default();
    for entry in entries {
        let group = profile[entry.id].sync;
        let related = || subjects.related.get(&entry.id).into_iter().flatten();
        let taken = related().filter_map(|other| holding.get(other)).chain(moving.get(&entry.id));
        let taken = BTreeSet::from_iter(taken.flatten().copied());
        let place = group
            .and_then(|group| of_groups.get(&group).copied())
            .or((0..phases.len()).find(|phase| !taken.contains(phase)))
            .unwrap_or(phases.len());
        holding.entry(entry.id).or_default().insert(place);
        for &other in related() {
            moving.entry(other).or_default().insert(place);
        }
        of_groups.extend(group.map(|group| (group, place)));
        phases.resize(phases.len().max(place + 1), Vec::new());
        phases[place].push(entry);
    }
    phases
}

pub fn requests(profile: &Profile, mut entries: Vec<Entry>, cuts: Cuts) -> Vec<Operation> {
    entries.sort_by_key(|entry| entry.id);
    let mut blocks: Vec<Vec<Entry>> = Vec::new();
    for entry in entries {
        let joins = |block: &&mut Vec<Entry>| {
            let (last, span) = (block[block.len() - 1], profile[entry.id].span);
            let [one, other] = [last.id, entry.id].map(|id| &profile[id]);
            let is_displayed = profile.is_of_displayed_control(last.id)
                || profile.is_of_displayed_control(entry.id);
            let is_mixed =
                !(last.is_legal && entry.is_legal) || one.on_write.when != other.on_write.when;
            let may_join = entry.packing.cut >= if is_mixed { cuts.mixed } else { cuts.alike }
                && !is_displayed
                && profile.uses_function(write_functions(span).1)
                && span.end() <= u32::from(profile[block[0].id].span.address) + MOST_REGISTERS;
            one.span.table == span.table
                && one.span.end() == u32::from(span.address)
                && (may_join || one.sync.is_some() && one.sync == other.sync)
        };
        match blocks.last_mut().filter(joins) {
            Some(block) => block.push(entry),
            None => blocks.push(vec![entry]),
        }
    }
    let is_whole = |block: &Vec<Entry>| {
        let span = profile.span_of(&Vec::from_iter(block.iter().map(|entry| entry.id)));
        block.iter().filter_map(|entry| profile[entry.id].sync).all(|group| span.contains(group))
    };
    blocks.retain(is_whole);
    blocks.sort_by_key(|block| block[0].packing.order);
    let of_block = |block: &Vec<Entry>| {
        let values = block.iter().map(|entry| entry.value).collect();
        request(profile, block[0].id, values, block[0].packing.is_single)
    };
    blocks.iter().map(of_block).collect()
}

/// The functions that write one address of the span's table, and several.
fn write_functions(span: Span) -> (u8, u8) {
    use function::*;
    if span.table.holds_bits() {
        (WRITE_COIL, WRITE_COILS)
    } else {
        (WRITE_REGISTER, WRITE_REGISTERS)
    }
}

/// A write of these values from `first` on, by a function that the profile documents.
pub fn request(
    profile: &Profile,
    first: PointId,
    values: Vec<f64>,
    prefers_single: bool,
) -> Operation {
    let span = profile[first].span;
    let (single, many) = write_functions(span);
    let is_single = values.len() == 1
        && span.quantity == 1
        && profile.uses_function(single)
        && (prefers_single || !profile.uses_function(many));
    let function = if is_single { single } else { many };
    Operation::WritePoints { function, table: span.table, address: span.address, values }
}

//! Sequences of single and block writes.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::subjects::{Setting, Subjects, on_step};
use crate::model::Operation;
use crate::probe::Probe;
use crate::profile::{PointId, Profile};
use crate::wire::function;

/// Each round writes every setting once. The switches move between sequences.
const ROUNDS: usize = 4;
/// Its multiples fall evenly over 0..1, however few are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
const MOST_REGISTERS: u32 = 120;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Working,
    Whole,
    Edge,
    Illegal,
}

/// The chance in one write of one setting.
#[derive(Clone, Copy, Debug)]
struct Draw {
    source: Source,
    /// Where it comes in its round.
    order: u32,
    /// From 0 to 1. A block is cut before the setting if this is low.
    cut: f64,
    /// FC05 or FC06, where that can write it.
    is_single: bool,
}

fn draws(count: usize) -> impl Strategy<Value = Vec<Draw>> {
    let source = prop_oneof![14 => Just(Source::Working), 3 => Just(Source::Whole), 2 => Just(Source::Edge), 1 => Just(Source::Illegal)];
    vec(
        (source, any::<u32>(), 0.0..1.0, any::<bool>())
            .prop_map(|(source, order, cut, is_single)| Draw { source, order, cut, is_single }),
        count,
    )
}

#[derive(Clone, Copy)]
struct Entry {
    id: PointId,
    value: f64,
    is_legal: bool,
    draw: Draw,
}

/// Gives one setting its values.
struct Dealer<'a> {
    setting: &'a Setting,
    offset: f64,
    /// How many each source has given.
    dealt: [usize; 4],
    last: Option<f64>,
}

impl Dealer<'_> {
    fn deal(&mut self, probe: &Probe, draw: Draw) -> Option<Entry> {
        let Setting { id, listed, whole, working, step, edges, illegal, gentle, .. } = self.setting;
        let source = match draw.source {
            Source::Illegal if !illegal.is_empty() => Source::Illegal,
            Source::Edge if !edges.is_empty() && listed.is_empty() => Source::Edge,
            Source::Whole if whole != working && listed.is_empty() => Source::Whole,
            _ => Source::Working,
        };
        let count = self.dealt[source as usize];
        self.dealt[source as usize] += 1;
        let share = (self.offset + count as f64 * GOLDEN_RATIO).fract();
        let value = match source {
            Source::Illegal => {
                return Some(Entry {
                    id: *id,
                    value: illegal[count % illegal.len()],
                    is_legal: false,
                    draw,
                });
            }
            _ if !listed.is_empty() => listed[count % listed.len()],
            Source::Edge => edges[(count + (self.offset * 10.0) as usize) % edges.len()],
            Source::Whole => on_step(whole.min + (whole.max - whole.min) * share, *step),
            Source::Working => on_step(working.min + (working.max - working.min) * share, *step),
        };
        let is_usable = |&value: &f64| {
            !listed.is_empty()
                || Some(value) != self.last
                    && (whole.contains(value) || edges.contains(&value))
                    && probe.profile[*id].can_show(value)
                    && probe.may_write(*id, value).is_ok()
        };
        self.last = Some([value].into_iter().chain(gentle.iter().copied()).find(is_usable)?);
        Some(Entry { id: *id, value: self.last?, is_legal: true, draw })
    }
}

pub fn sequences(probe: &Probe, subjects: &Subjects, count: usize) -> Vec<Vec<Operation>> {
    let (generation, size) = (probe.site.generation, subjects.played.len());
    let offsets = generation.draw(0.0..1.0);
    let mut dealers =
        Vec::from_iter(subjects.played.values().zip(offsets).map(|(setting, offset)| Dealer {
            setting,
            offset,
            dealt: [0; 4],
            last: None,
        }));
    let mut rounds = generation.draw(draws(size)).enumerate();
    let mut round = |is_switch: bool| {
        let Some((number, draws)) = rounds.next() else { return Vec::new() };
        let own = dealers
            .iter_mut()
            .zip(draws)
            .filter(|(dealer, _)| dealer.setting.is_switch == is_switch);
        let entries = own.filter_map(|(dealer, mut draw)| {
            // An illegal switch would leave its points untested, and a point owes nothing until it has taken a value.
            if is_switch || number < 2 {
                draw.source = Source::Working;
            } else if number % 5 == 3
                && number < 10
                && !probe.is_link_slow()
                && dealer.dealt[Source::Illegal as usize] < 2
                && !dealer.setting.illegal.is_empty()
            {
                draw.source = Source::Illegal;
            }
            dealer.deal(probe, draw)
        });
        let cuts = if probe.is_link_slow() { 0.03 } else { [0.0, 0.3, 0.05, 0.1, 0.0][number % 5] };
        let phases = phases(subjects, entries.collect()).into_iter();
        Vec::from_iter(phases.flat_map(|phase| {
            requests(&probe.profile, phase, cuts).into_iter().chain([Operation::Read])
        }))
    };
    let mut sequence = |_| {
        let mut operations = round(true);
        // The device may go on to move what a switch selects.
        if operations.pop().is_some() {
            operations.extend([Operation::wait(probe.patience()), Operation::ReadAll]);
        }
        (0..ROUNDS).for_each(|_| operations.extend(round(false)));
        operations.pop();
        operations.push(Operation::ReadAll);
        operations
    };
    (0..count).map(&mut sequence).collect()
}

/// Of any two settings, each is once written while the other holds a test value.
pub fn both_orders(probe: &Probe, subjects: &Subjects) -> Vec<Operation> {
    let draws = probe.site.generation.draw(draws(subjects.played.len())).next().unwrap_or_default();
    let round = |number: usize| {
        let entry = |(setting, &draw): (&Setting, &Draw)| {
            let value = *setting
                .listed
                .first()
                .or(setting.gentle.get(number))
                .or(setting.gentle.first())?;
            Some(Entry {
                id: setting.id,
                value,
                is_legal: true,
                draw: Draw { is_single: false, ..draw },
            })
        };
        let phases =
            phases(subjects, subjects.played.values().zip(&draws).filter_map(entry).collect());
        let mut writes = Vec::from_iter(phases.into_iter().flat_map(|phase| {
            requests(&probe.profile, phase, if probe.is_link_slow() { 0.0 } else { 1.0 })
        }));
        if number == 1 {
            writes.reverse();
        }
        writes.into_iter().flat_map(|write| [write, Operation::Read]).chain([Operation::ReadAll])
    };
    round(0).chain(round(1)).collect()
}

/// Points that may move each other are read back before the next of them is written.
fn phases(subjects: &Subjects, mut entries: Vec<Entry>) -> Vec<Vec<Entry>> {
    let is_related = |one: PointId, other: PointId| {
        subjects.related.get(&one).is_some_and(|own| own.contains(&other))
    };
    let profile = &subjects.found.profile;
    // The form that the displays go by comes first.
    entries.sort_by_key(|entry| profile[entry.id].on_write.form_of.is_some());
    let mut phases: Vec<Vec<Entry>> = Vec::new();
    let mut of_groups = BTreeMap::new();
    for entry in entries {
        let group = profile[entry.id].sync;
        let is_free = |phase: &Vec<Entry>| {
            phase
                .iter()
                .all(|other| !is_related(entry.id, other.id) && !is_related(other.id, entry.id))
        };
        let place = group
            .and_then(|group| of_groups.get(&group).copied())
            .or(phases.iter().position(is_free))
            .unwrap_or(phases.len());
        of_groups.extend(group.map(|group| (group, place)));
        phases.resize(phases.len().max(place + 1), Vec::new());
        phases[place].push(entry);
    }
    phases
}

/// `cuts` is the share of neighbours that do not go into one request.
fn requests(profile: &Profile, mut entries: Vec<Entry>, cuts: f64) -> Vec<Operation> {
    entries.sort_by_key(|entry| entry.id);
    let mut blocks: Vec<Vec<Entry>> = Vec::new();
    for entry in entries {
        let joins = |block: &&mut Vec<Entry>| {
            let (last, span) = (block[block.len() - 1], profile[entry.id].span);
            let [one, other] = [last.id, entry.id].map(|id| &profile[id]);
            let is_leased = [last.id, entry.id]
                .iter()
                .any(|&id| profile.lease.as_ref().is_some_and(|lease| lease.is_moved_by(id)));
            // A block that holds an illegal value, or a point that is not selected, proves little of the rest.
            let is_mixed =
                !(last.is_legal && entry.is_legal) || one.on_write.when != other.on_write.when;
            let may_join = entry.draw.cut >= if is_mixed { cuts.max(0.85) } else { cuts }
                && !is_leased
                && profile.uses_function(if span.table.holds_bits() {
                    function::WRITE_COILS
                } else {
                    function::WRITE_REGISTERS
                })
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
    blocks.sort_by_key(|block| block[0].draw.order);
    blocks
        .iter()
        .map(|block| {
            request(
                profile,
                block[0].id,
                block.iter().map(|entry| entry.value).collect(),
                block[0].draw.is_single,
            )
        })
        .collect()
}

/// By a function that the profile documents.
pub fn request(
    profile: &Profile,
    first: PointId,
    values: Vec<f64>,
    prefers_single: bool,
) -> Operation {
    let span = profile[first].span;
    let (single, many) = if span.table.holds_bits() {
        (function::WRITE_COIL, function::WRITE_COILS)
    } else {
        (function::WRITE_REGISTER, function::WRITE_REGISTERS)
    };
    let is_single = values.len() == 1
        && span.quantity == 1
        && profile.uses_function(single)
        && (prefers_single || !profile.uses_function(many));
    Operation::WritePoints {
        function: if is_single { single } else { many },
        table: span.table,
        address: span.address,
        values,
    }
}

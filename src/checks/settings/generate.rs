//! Sequences of single and block writes.

use std::collections::BTreeSet;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::blocks::{Cuts, Entry, Packing, phases, requests};
use super::subjects::{Setting, Subjects, assignments, on_step};
use super::turns::turns;
use crate::model::Operation;
use crate::probe::{Probe, ValueOnly};
use crate::profile::PointId;

/// How many rounds a sequence has. Each round writes every setting once. The switches move between
/// sequences.
const ROUNDS: usize = 4;
/// How many rounds a sequence has where the settings are few, and rounds are cheap.
const MORE_ROUNDS: usize = 7;
const FEW_SETTINGS: usize = 40;
/// How many turns a slow link gets on a bench. The first turns show the most pairs.
const SLOW_TURNS: usize = 7;
/// The step between a setting's values, as a share of its range. Its multiples fall evenly over
/// 0..1, however few are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Working,
    Whole,
    Edge,
    Illegal,
    /// From the working range, and neither 0 nor the value that was found, so that a reset would show.
    Away,
}

/// The chance in one write of one setting.
#[derive(Clone, Copy, Debug)]
struct Draw {
    source: Source,
    packing: Packing,
}

fn draws(count: usize) -> impl Strategy<Value = Vec<Draw>> {
    let source = prop_oneof![10 => Just(Source::Working), 7 => Just(Source::Whole), 2 => Just(Source::Edge), 1 => Just(Source::Illegal)];
    let draw = (source, any::<u32>(), 0.0..1.0, any::<bool>()).prop_map(
        |(source, order, cut, is_single)| Draw {
            source,
            packing: Packing { order, cut, is_single },
        },
    );
    vec(ValueOnly(draw), count)
}

/// Gives one setting its values.
struct Dealer<'a> {
    setting: &'a Setting,
    offset: f64,
    /// How many each source has given.
    dealt: [usize; 5],
    found: Option<f64>,
    last: Option<f64>,
}

impl Dealer<'_> {
    fn deal(&mut self, probe: &Probe, draw: Draw) -> Option<Entry> {
        let Setting { id, listed, whole, working, step, edges, illegal, gentle, .. } = self.setting;
        let source = match draw.source {
            Source::Illegal if !illegal.is_empty() => Source::Illegal,
            Source::Edge if !edges.is_empty() && listed.is_empty() => Source::Edge,
            Source::Whole if whole != working && listed.is_empty() => Source::Whole,
            Source::Away if !listed.is_empty() => Source::Away,
            _ => Source::Working,
        };
        let count = self.dealt[source as usize];
        self.dealt[source as usize] += 1;
        let share = (self.offset + count as f64 * GOLDEN_RATIO).fract();
        let value = match source {
            Source::Illegal => {
                let value = illegal[count % illegal.len()];
                return Some(Entry { id: *id, value, is_legal: false, packing: draw.packing });
            }
            Source::Away => listed[0],
            _ if !listed.is_empty() => listed[count % listed.len()],
            Source::Edge => edges[(count + (self.offset * 10.0) as usize) % edges.len()],
            Source::Whole => on_step(whole.min + (whole.max - whole.min) * share, *step),
            Source::Working => on_step(working.min + (working.max - working.min) * share, *step),
        };
        let is_usable = |&value: &f64| {
            !listed.is_empty()
                || Some(value) != self.last
                    && (draw.source != Source::Away || Some(value) != self.found && value != 0.0)
                    && (whole.contains(value) || edges.contains(&value))
                    && probe.profile[*id].can_show(value)
                    && probe.profile[*id].gap_at(value).is_none()
                    && probe.may_write(*id, value).is_ok()
        };
        self.last = Some([value].into_iter().chain(gentle.iter().copied()).find(is_usable)?);
        Some(Entry { id: *id, value: self.last?, is_legal: true, packing: draw.packing })
    }
}

/// Writes rounds of values, so that each setting's values spread over all the rounds.
struct Rounds<'a, Draws> {
    probe: &'a Probe,
    subjects: &'a Subjects,
    dealers: Vec<Dealer<'a>>,
    draws: Draws,
    number: usize,
}

impl<Draws: Iterator<Item = Vec<Draw>>> Rounds<'_, Draws> {
    /// One write to each wanted setting, with the reads that judge them. `source` overrules chance.
    fn round(
        &mut self,
        is_wanted: impl Fn(&Setting) -> bool,
        source: Option<Source>,
    ) -> Vec<Operation> {
        let (probe, number) = (self.probe, self.number);
        self.number += usize::from(source.is_none());
        let drawn = self.dealers.iter_mut().zip(self.draws.next().unwrap_or_default());
        let wanted = drawn.filter(|(dealer, _)| is_wanted(dealer.setting));
        let entries = wanted.filter_map(|(dealer, mut draw)| {
            let lacks_illegal =
                dealer.dealt[Source::Illegal as usize] < 2 && !dealer.setting.illegal.is_empty();
            draw.source = match (source, draw.source) {
                (Some(source), _) => source,
                // A point owes nothing until it has taken a value.
                _ if dealer.last.is_none() => Source::Working,
                // The fixed checks have tried those.
                (_, Source::Edge | Source::Illegal) if probe.spares_sequences() => Source::Working,
                _ if number % 4 == 2 && lacks_illegal && !probe.spares_sequences() => {
                    Source::Illegal
                }
                (_, drawn) => drawn,
            };
            dealer.deal(probe, draw)
        });
        let cuts = match probe.spares_sequences() {
            true if number > 0 => Cuts::NONE,
            true => Cuts::sharing(0.0),
            false => Cuts::sharing([0.3, 0.05, 0.1, 0.0, 0.0][number % 5]),
        };
        let phases = phases(self.subjects, entries.collect()).into_iter();
        Vec::from_iter(phases.flat_map(|phase| {
            requests(&probe.profile, phase, cuts).into_iter().chain([Operation::Read])
        }))
    }

    /// Writes the wanted switches and waits, since the device may go on to move what a switch
    /// selects.
    fn switches(&mut self, is_wanted: impl Fn(&Setting) -> bool, wait: Duration) -> Vec<Operation> {
        let mut operations =
            self.round(|setting| setting.is_switch && is_wanted(setting), Some(Source::Working));
        if operations.pop().is_some() {
            operations.extend([Operation::wait(wait), Operation::ReadAll]);
        }
        operations
    }

    fn sequence(&mut self, place: usize) -> Vec<Operation> {
        let profile = &self.probe.profile;
        // The fixed checks of a device's own points only take samples.
        let is_untried = |setting: &Setting| {
            setting.is_switch
                && !setting.illegal.is_empty()
                && profile[setting.id].on_write.has_own_checks
        };
        let mut operations = Vec::new();
        if (1..=2).contains(&place) {
            operations = self.round(is_untried, Some(Source::Illegal));
        }
        let (is_slow, is_bench) = (self.probe.spares_sequences(), self.probe.policy().is_bench());
        if place == 1 && is_slow && is_bench {
            // One past each end by its last digit, which the fixed checks do not try.
            let has_ends = |setting: &Setting| !setting.is_switch && !setting.illegal.is_empty();
            (0..2).for_each(|_| operations.extend(self.round(has_ends, Some(Source::Illegal))));
        }
        let switches = self.subjects.played.values().filter(|setting| setting.is_switch);
        let rest = until_at_rest(self.probe);
        if is_slow && place == 1 {
            // There is no time for all the turns, so each switch moves alone while all else holds test values.
            for switch in switches {
                operations.extend(self.switches(|setting| setting.id == switch.id, rest));
            }
        } else {
            operations.extend(self.switches(|_| true, rest));
        }
        let rounds = if self.dealers.len() <= FEW_SETTINGS { MORE_ROUNDS } else { ROUNDS };
        // A write to the first form of a setpoint may move the second, which then proves little.
        for is_second_form in [false, true] {
            let is_wanted = |setting: &Setting| {
                !setting.is_switch
                    && profile[setting.id].on_write.form_of.is_some() == is_second_form
            };
            (0..rounds).for_each(|_| operations.extend(self.round(is_wanted, None)));
        }
        operations.pop();
        operations.push(Operation::ReadAll);
        if place == 0 && (!is_slow || is_bench) {
            operations.extend(self.in_turns(if is_slow { SLOW_TURNS } else { usize::MAX }));
        }
        operations
    }

    /// The operations in which some settings are written while the others rest on test values.
    fn in_turns(&mut self, most: usize) -> Vec<Operation> {
        let (numbers, may_move) = self.subjects.numbered();
        let is_toggled = |setting: &Setting| setting.is_switch && setting.listed.len() == 2;
        let mut operations = self.round(|setting| !is_toggled(setting), Some(Source::Away));
        let mut random = fastrand::Rng::with_seed(self.probe.site.generation.seed);
        for turn in turns(&may_move, &mut random).into_iter().take(most) {
            let is_wanted = |setting: &Setting| turn[numbers[&setting.id]];
            operations.extend([Operation::wait(until_at_rest(self.probe)), Operation::ReadAll]);
            let is_switch = |setting: &Setting| is_wanted(setting) && is_toggled(setting);
            let is_other = |setting: &Setting| is_wanted(setting) && !is_toggled(setting);
            // Off and on again.
            for _ in 0..2 {
                operations.extend(self.switches(is_switch, self.probe.patience()));
            }
            let is_listed = |setting: &Setting| is_other(setting) && setting.listed.len() > 1;
            let listed = self.round(is_listed, Some(Source::Working));
            let read = (!listed.is_empty()).then_some(Operation::ReadAll);
            operations.extend(listed.into_iter().chain(read));
            operations.extend(self.round(is_other, Some(Source::Away)));
            operations.push(Operation::ReadAll);
        }
        operations
    }
}

pub fn sequences<'a>(
    probe: &'a Probe,
    subjects: &'a Subjects,
    count: usize,
) -> Vec<Vec<Operation>> {
    let generation = probe.site.generation;
    let dealer = |(setting, offset): (&'a Setting, f64)| Dealer {
        setting,
        offset,
        dealt: [0; 5],
        found: subjects.found.number(setting.id),
        last: None,
    };
    let dealers =
        Vec::from_iter(subjects.played.values().zip(generation.draw(0.0..1.0)).map(dealer));
    let draws = generation.draw(draws(dealers.len()));
    let mut rounds = Rounds { probe, subjects, draws, dealers, number: 0 };
    (0..count).map(|place| rounds.sequence(place)).collect()
}

/// A sequence in which, of any two settings, each is once written while the other holds a test
/// value.
pub fn both_orders(probe: &Probe, subjects: &Subjects) -> Vec<Operation> {
    let draws = probe.site.generation.draw(draws(subjects.played.len())).next().unwrap_or_default();
    let writes = |number: usize, set: &BTreeSet<PointId>| {
        let entry = |(setting, &draw): (&Setting, &Draw)| {
            // Neighbours that hold the same get different values, so that one cannot stand in for the other.
            let near = setting.gentle.iter().cycle().nth(number + draw.packing.order as usize % 3);
            let value = *setting.listed.first().or(near)?;
            let packing = Packing { is_single: false, ..draw.packing };
            set.contains(&setting.id).then_some(Entry {
                id: setting.id,
                value,
                is_legal: true,
                packing,
            })
        };
        let cuts = Cuts::sharing(if probe.spares_sequences() { 0.0 } else { 1.0 });
        let phases =
            phases(subjects, subjects.played.values().zip(&draws).filter_map(entry).collect());
        Vec::from_iter(phases.into_iter().flat_map(|phase| requests(&probe.profile, phase, cuts)))
    };
    let sets = subjects.without_twins();
    let rest = (!probe.spares_sequences()).then(|| Operation::wait(until_at_rest(probe)));
    let written = |write: &Operation| {
        Vec::from_iter(assignments(&probe.profile, write).into_iter().map(|(id, _)| id))
    };
    let related = |write: &Operation| {
        let related = written(write).into_iter().flat_map(|id| &subjects.related[&id]).copied();
        Vec::from_iter(related.filter(|other| subjects.played.contains_key(other)))
    };
    let excused_by = |write: &Operation| {
        let count = related(write).len();
        if probe.spares_sequences() { count.min(1) } else { count }
    };
    // A read of all points ends the excuses of one control, before a write to the next can use them.
    let share_a_read = |one: &Operation, next: &Operation| {
        let tied = related(one);
        let is_tied = written(next).iter().any(|id| tied.contains(id));
        excused_by(one) == excused_by(next)
            && (is_tied || tied.is_empty() || probe.spares_sequences())
    };
    let mut operations = Vec::new();
    for (number, set) in
        sets.iter().map(|set| (0, set)).chain(sets.iter().rev().map(|set| (1, set)))
    {
        let mut writes = writes(number, set);
        // A write excuses the points that it may move, and would hide what an earlier one did to them.
        if number == 1 {
            writes.reverse();
            writes.sort_by_key(excused_by);
        }
        for part in writes.chunk_by(|one, next| number == 0 || share_a_read(one, next)) {
            operations.extend(part.iter().flat_map(|write| [write.clone(), Operation::Read]));
            operations.push(Operation::ReadAll);
        }
        operations.extend(rest.iter().flat_map(|wait| [wait.clone(), Operation::ReadAll]));
    }
    operations
}

/// The time after which no write can move anything any more.
fn until_at_rest(probe: &Probe) -> Duration {
    probe.tolerance * 101 / 100
}

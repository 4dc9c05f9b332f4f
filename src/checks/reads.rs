//! Reads of any start and length agree with one another.

use std::collections::BTreeMap;

use itertools::Itertools;
use proptest::collection::vec;
use proptest::prelude::*;

use super::check::{Check, Medium};
use super::modbus::readable;
use crate::model::{Answer, Finding, Operation};
use crate::probe::{Judged, Outcome, Probe, Stop, forbid_writes};
use crate::profile::{PointId, Profile};
use crate::wire::{Bytes, Span, value_in};

/// How many blocks are tried where requests cost little, and where they have to be few.
const BLOCKS: (usize, usize) = (8, 2);
const READS_IN_A_BLOCK: usize = 4;
/// How many reads it takes to blame an address. A noisy value may flicker between two counts, but
/// not in step with so many of our reads.
const TO_BLAME: u32 = 24;
/// How many registers are tried for a block, on a device with no map.
const UNMAPPED_BLOCK: u16 = 16;

pub fn check(profile: &Profile) -> Option<Check> {
    let requirement = "An address gives the same value in every read. The start and the length of the read make no difference.";
    let source = "Modbus Application Protocol 1.1b3, 6.1 to 6.4";
    let check =
        Check::must(profile.check_id("reads-agree"), requirement, source, run).on(Medium::Live);
    profile.has_block().then(|| check.replayed_by(replay).generating().sending(12))
}

/// Addresses that the device has given in one read.
struct Block {
    span: Span,
    /// Where a read may start and end without cutting a point.
    joints: Vec<u32>,
    /// The groups of points that no read may cut.
    groups: Vec<Span>,
}

async fn blocks(probe: &mut Probe) -> Result<Vec<Block>, Stop> {
    if !probe.profile.is_mapped() {
        let mut blocks = Vec::new();
        for known in readable(probe).await? {
            let wide = known.with_quantity(UNMAPPED_BLOCK);
            let wide = if wide.fits_address_space() { wide } else { known };
            let span = if probe.can_read(wide).await? { wide } else { known };
            // Nothing says where its points end.
            let joints = vec![span.address.into(), span.end()];
            blocks.extend((span.quantity > 1).then_some(Block {
                span,
                joints,
                groups: Vec::new(),
            }));
        }
        return Ok(blocks);
    }
    let survey = probe.survey().await?;
    let profile = &survey.profile;
    let mut by_read: BTreeMap<usize, Vec<PointId>> = BTreeMap::new();
    for id in survey.ids_with_data() {
        by_read.entry(survey.exchange(id).unwrap_or_default()).or_default().push(id);
    }
    let block = |points: Vec<PointId>| {
        let groups = Vec::from_iter(points.iter().filter_map(|&id| profile[id].sync));
        let ends = |&id: &PointId| [profile[id].span.address.into(), profile[id].span.end()];
        let joints = points.iter().flat_map(ends).dedup().collect();
        Block { span: profile.span_of(&points), joints, groups }
    };
    let is_usable =
        |points: &Vec<_>| points.len() > 1 && !points.iter().any(|&id| probe.is_blamed(id));
    Ok(by_read.into_values().filter(is_usable).map(block).collect())
}

impl Block {
    /// A part of the block, which starts and ends at these shares of its length. `None` if that is
    /// no read to make.
    fn part(&self, shares: [f64; 2], may_cut: bool) -> Option<Span> {
        let [one, other] = shares.map(|share| {
            if may_cut || self.joints.len() < 3 {
                u32::from(self.span.address) + (f64::from(self.span.quantity + 1) * share) as u32
            } else {
                self.joints[(self.joints.len() as f64 * share) as usize]
            }
        });
        let part =
            Span::new(self.span.table, one.min(other).try_into().ok()?, one.abs_diff(other) as u16);
        Some(part).filter(|&part| {
            part.quantity > 0
                && part != self.span
                && self.groups.iter().all(|&group| part.contains(group) || !part.overlaps(group))
        })
    }

    fn is_cut_by(&self, part: Span) -> bool {
        !(self.joints.contains(&part.address.into()) && self.joints.contains(&part.end()))
    }
}

async fn run(probe: &mut Probe) -> Judged {
    let generation = probe.site.generation.require_some()?;
    let blocks = blocks(probe).await?;
    let usual =
        if probe.is_link_slow() || probe.profile.device.is_some() { BLOCKS.1 } else { BLOCKS.0 };
    let parts = vec((any::<[u16; 2]>(), prop::bool::weighted(0.2)), READS_IN_A_BLOCK * 4);
    let turns = blocks.iter().cycle().skip(generation.seed as usize % blocks.len().max(1));
    let (mut reads, mut addresses) = (0, 0);
    let count = generation.cases.map_or(usual, |cases| cases as usize);
    for (block, parts) in turns.zip(generation.draw(parts)).take(count) {
        let parts = parts.into_iter().filter_map(|(ends, may_cut)| {
            block.part(ends.map(|end| f64::from(end) / 65_536.0), may_cut)
        });
        let parts = Vec::from_iter(parts.take(READS_IN_A_BLOCK));
        reads += parts.len();
        match compare(probe, block, &parts).await? {
            Ok(agreeing) => addresses += agreeing,
            Err(finding) => return Ok(probe.report([*finding])),
        }
    }
    let unseen = (addresses == 0).then(|| {
        Stop::not_shown("no block has values that stay the same for long enough to be compared")
    });
    Outcome::done()
        .noting(format!("{reads} reads; {addresses} addresses had to agree"))
        .unless_unseen(unseen)
}

/// Reads the parts between two reads of the block, and gives how many addresses agree. Those that
/// move between two reads of the whole block prove nothing.
async fn compare(
    probe: &mut Probe,
    block: &Block,
    parts: &[Span],
) -> Result<Result<usize, Box<Finding>>, Stop> {
    let before = probe.read(block.span).await?.answer;
    let Some(before) = before.data() else { return Ok(Ok(0)) };
    let mut answers = Vec::new();
    for &part in parts {
        answers.push(probe.read(part).await?.answer);
    }
    let after = probe.read(block.span).await?.answer;
    let mut agreeing = 0;
    for (&part, answer) in parts.iter().zip(answers) {
        let each = part.addresses().map(|address| Span::new(part.table, address, 1));
        let steady = each.filter(|&one| {
            after.data().is_some_and(|after| {
                value_in(one, block.span, before) == value_in(one, block.span, after)
            })
        });
        let (same, other): (Vec<_>, Vec<_>) = steady.partition(|&one| {
            answer.data().and_then(|data| value_in(one, part, data))
                == value_in(one, block.span, before)
        });
        agreeing += same.len();
        let is_suspect = answer.data().is_some()
            || matches!(answer, Answer::Refused(_)) && !block.is_cut_by(part);
        if let Some(&one) = other.first()
            && is_suspect
            && let Some(finding) = confirm(probe, block, part, one).await?
        {
            if answer.data().is_some() && !finding.is_warning {
                forbid_writes(probe, "an address reads differently in different reads");
            }
            return Ok(Err(finding.into()));
        }
    }
    Ok(Ok(agreeing))
}

async fn confirm(
    probe: &mut Probe,
    block: &Block,
    part: Span,
    one: Span,
) -> Result<Option<Finding>, Stop> {
    let mut seen: Vec<(String, usize)> = Vec::new();
    // In an order that has no period: the block, the part, the part, the block, and so on.
    for side in (0..TO_BLAME).map(|turn| turn.count_ones() as usize % 2) {
        let span = [block.span, part][side];
        let call = probe.read(span).await?;
        let value = match &call.answer {
            Answer::Data(data) => {
                value_in(one, span, data).map(|bytes| Bytes::from(bytes).to_string())
            }
            Answer::Refused(_) if span == part => Some(call.answer.to_string()),
            _ => None,
        };
        let Some(value) = value else { return Ok(None) };
        match seen.get(side) {
            Some((first, _)) if *first == value => {}
            None if seen.iter().all(|(other, _)| *other != value) => {
                seen.push((value, call.exchange))
            }
            _ => return Ok(None),
        }
    }
    let finding = Finding::new(
        format!("{}, as in a read of {}", seen[0].0, block.span),
        format!("{} in a read of {part}", seen[1].0),
    );
    let finding = match probe.profile.point_at(one.table, one.address) {
        Some(id) => finding.at(&probe.profile[id]),
        None => finding.at_address(one.address),
    };
    let Span { table, address, quantity } = part;
    let finding = finding.replayed_by(vec![Operation::ReadRange { table, address, quantity }]);
    // No document says what a part of a point reads.
    Ok(Some(finding.shown_by([seen[0].1, seen[1].1]).only_warning(block.is_cut_by(part))))
}

async fn replay(probe: &mut Probe, operations: &[Operation]) -> Judged {
    let blocks = blocks(probe).await?;
    for operation in operations {
        let &Operation::ReadRange { table, address, quantity } = operation else { continue };
        let part = Span::new(table, address, quantity);
        let block = blocks.iter().find(|block| quantity > 0 && block.span.contains(part));
        let block = block.ok_or_else(|| {
            Stop::inconclusive(format!("the device no longer gives {part} as part of a block"))
        })?;
        match compare(probe, block, &[part]).await? {
            Ok(0) => return Err(Stop::inconclusive("the values change too often to be compared")),
            compared => drop(probe.report(compared.err().map(|finding| *finding))),
        }
    }
    Ok(Outcome::done())
}

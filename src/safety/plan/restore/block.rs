//! Puts neighbouring parameters back in one request, where the device has taken them in one.
//!
//! It only saves time on a slow link. What does not read back here is put back alone.

use std::time::Duration;

use crate::model::Answer;
use crate::safety::ledger::{Change, Ledger, ReadBack};
use crate::safety::plan::step::{Next, Polling, Step, Time};
use crate::wire::Span;

/// Whether the change needs no switch, no other value and no particular place in the order.
pub fn is_plain(change: &Change, ledger: &Ledger) -> bool {
    let is_own_value = change.read_back == ReadBack::Own
        && change.display.is_none()
        && change.witness.is_none()
        && change.scale_at.is_none()
        && change.watch.as_ref().is_some_and(|watch| watch.read_with.is_none());
    is_own_value
        && !change.span.table.holds_bits()
        && !change.released
        && change.put_back == [change.old.clone()]
        && change.opening.as_ref().is_none_or(|opening| !opening.was_open)
        && change.role.as_ref().is_none_or(|role| !role.is_limit && role.timer.is_none())
        && ledger.depending_on(change.unit, change.span).next().is_none()
}

/// The changes in groups that one request can write. A change that has no such neighbour is left out.
pub fn blocks(ledger: &Ledger, mut plain: Vec<Change>) -> Vec<Block> {
    plain.sort_by_key(|change| (change.unit, change.span));
    let mut blocks: Vec<Vec<Change>> = Vec::new();
    for change in plain {
        let joins = |block: &&mut Vec<Change>| {
            let so_far = span_of(block);
            let both = so_far.with_quantity(so_far.quantity.saturating_add(change.span.quantity));
            block[0].unit == change.unit
                && so_far.end() == u32::from(change.span.address)
                && both.contains(change.span)
                && ledger.blocks.takes_write(change.unit, both)
        };
        match blocks.last_mut().filter(joins) {
            Some(block) => block.push(change),
            None => blocks.push(vec![change]),
        }
    }
    blocks.retain(|block| block.len() > 1);
    blocks.into_iter().map(|members| Block { members, stage: Stage::Start }).collect()
}

fn span_of(block: &[Change]) -> Span {
    block[0].span.with_quantity(block.iter().map(|change| change.span.quantity).sum())
}

#[derive(Clone, Debug)]
pub struct Block {
    pub members: Vec<Change>,
    stage: Stage,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Start,
    Written,
    ReadingBack { polling: Polling, since: Duration },
}

impl Block {
    /// Ends with the changes that have read back.
    pub fn advance(
        &mut self,
        answers: &[Answer],
        ledger: &Ledger,
        time: Time,
    ) -> Next<Vec<Change>> {
        let (members, unit) = (&self.members, self.members[0].unit);
        let look = || vec![Step::Look(ledger.blocks.looks_at(&Vec::from_iter(members)))];
        match &mut self.stage {
            Stage::Start => {
                let data =
                    Vec::from_iter(members.iter().flat_map(|change| change.old.0.iter().copied()));
                self.stage = Stage::Written;
                Next::Steps(vec![Step::write(unit, span_of(members), data.into())])
            }
            Stage::Written if answers != [Answer::Written] => Next::Ended(Vec::new()),
            Stage::Written => {
                let polling = Polling::until(time.now + time.tolerance);
                self.stage = Stage::ReadingBack { polling, since: time.now };
                Next::Steps(look())
            }
            Stage::ReadingBack { polling, since } => {
                let is_back = |change: &&Change| {
                    let watch = ledger.entry(unit, change.span).and_then(|now| now.watch.as_ref());
                    watch.is_some_and(|watch| {
                        watch.holds == change.old && watch.recent.seen_at >= *since
                    })
                };
                let back = Vec::from_iter(members.iter().filter(is_back).cloned());
                let again =
                    if back.len() < members.len() { polling.again(time, look()) } else { None };
                again.map_or(Next::Ended(back), Next::Steps)
            }
        }
    }
}

//! Puts neighbouring parameters back in one request, where the device has taken them in one.
//!
//! It only saves time on a slow link. What does not read back here is put back alone.

use crate::link::LinkError;
use crate::model::Answer;
use crate::safety::GuardedLink;
use crate::safety::journal::{Change, Contents, ReadBack};
use crate::wire::Span;

/// Whether the change needs no switch, no other value and no particular place in the order.
pub fn is_plain(change: &Change, journal: &Contents) -> bool {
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
        && journal.depending_on(change.unit, change.span).next().is_none()
}

/// The changes in groups that one request can write. A change that has no such neighbour is left out.
pub fn blocks(link: &GuardedLink, mut plain: Vec<Change>) -> Vec<Vec<Change>> {
    plain.sort_by_key(|change| (change.unit, change.span));
    let mut blocks: Vec<Vec<Change>> = Vec::new();
    for change in plain {
        let joins = |block: &&mut Vec<Change>| {
            let so_far = span_of(block);
            let both = so_far.with_quantity(so_far.quantity.saturating_add(change.span.quantity));
            block[0].unit == change.unit
                && so_far.end() == u32::from(change.span.address)
                && both.contains(change.span)
                && link.guard.has_taken_whole(change.unit, both)
        };
        match blocks.last_mut().filter(joins) {
            Some(block) => block.push(change),
            None => blocks.push(vec![change]),
        }
    }
    blocks.retain(|block| block.len() > 1);
    blocks
}

fn span_of(block: &[Change]) -> Span {
    block[0].span.with_quantity(block.iter().map(|change| change.span.quantity).sum())
}

/// Puts a block back in one request, and returns the changes that have read back.
pub async fn put_back<'b>(
    link: &mut GuardedLink,
    block: &'b [Change],
) -> Result<Vec<&'b Change>, LinkError> {
    let unit = block[0].unit;
    link.guard.writables = block.iter().map(Change::writable).collect();
    let data = Vec::from_iter(block.iter().flat_map(|change| change.old.0.iter().copied()));
    if link.write(unit, span_of(block), &data).await?.answer != Answer::Written {
        return Ok(Vec::new());
    }
    let deadline = link.clock.now() + link.guard.tolerance;
    loop {
        let started = link.clock.now();
        link.look(link.guard.looks_at(&Vec::from_iter(block))).await?;
        let is_back = |change: &&Change| {
            let watch = link
                .guard
                .journal
                .contents
                .entry(unit, change.span)
                .and_then(|now| now.watch.as_ref());
            watch.is_some_and(|watch| watch.holds == change.old && watch.recent.seen_at >= started)
        };
        let back = Vec::from_iter(block.iter().filter(is_back));
        if back.len() == block.len() || started > deadline {
            return Ok(back);
        }
        link.clock.sleep(link.guard.tolerance / 10).await;
    }
}

//! Tells a limit of 0 that someone has set from the 0 of a setpoint that is not in force. It only reads.

use super::guard::GuardedLink;
use super::journal::{Change, Seen, Suspicion};
use crate::link::LinkError;
use crate::model::Answer;

/// Settles each 0 that has been seen in a limit: it becomes the device's own, or the control is given up.
pub async fn settle_zeros(link: &mut GuardedLink) -> Result<(), LinkError> {
    for (unit, span) in link.guard.news.clone() {
        let Some(entry) = link.guard.journal.contents.entry(unit, span).cloned() else { continue };
        let suspicion = entry.watch.as_ref().and_then(|watch| watch.recent.suspicion);
        let Some(Suspicion::IdleZero { is_after_our_write }) = suspicion else { continue };
        let is_idle = is_idle(link, &entry).await;
        let now = link.guard.journal.contents.entry_mut(unit, span);
        let Some(watch) = now.and_then(|entry| entry.watch.as_mut()) else { continue };
        // A later value may have come meanwhile.
        if watch.recent.suspicion.take().is_none() {
            continue;
        }
        let zero = watch.holds.clone();
        if let Ok(true) = is_idle {
            watch.theirs = None;
            link.guard.news.retain(|&place| place != (unit, span));
            // If this fails, a later `restore` leaves the value alone.
            let _ = link.guard.journal.save();
        } else if is_after_our_write {
            link.guard.doubt(unit, span, zero, Seen::AfterOurWrite);
        } else {
            link.guard.give_way(unit, span, zero);
        }
        if let Err(error @ (LinkError::Lost(_) | LinkError::Connect(_))) = is_idle {
            return Err(error);
        }
    }
    Ok(())
}

/// Whether the 0 is not in force. A limit of 0 that someone has set shows in its effect.
async fn is_idle(link: &mut GuardedLink, entry: &Change) -> Result<bool, LinkError> {
    let Some((span, format)) = entry.role.as_ref().and_then(|role| role.effect) else {
        return Ok(false);
    };
    let deadline = link.clock.now() + link.guard.tolerance;
    let first = link.read(entry.unit, span).await?.answer;
    let mut last = first.clone();
    let level = |answer: &Answer| answer.data().and_then(|bytes| format.number(bytes));
    while level(&last) != Some(0.0) && link.clock.now() < deadline {
        link.clock.sleep(link.guard.tolerance / 5).await;
        last = link.read(entry.unit, span).await?.answer;
    }
    // It may be on a slow ramp down.
    Ok(level(&last) != Some(0.0) && level(&last) >= level(&first))
}

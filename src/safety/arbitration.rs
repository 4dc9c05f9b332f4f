//! Tells another controller's value from a fault. A fault repeats in step with our writes.

use super::guard::{GuardedLink, Purpose};
use super::journal::{Change, Doubt, SwitchAt};
use super::ownership::{is_near, is_rounded};
use crate::link::LinkError;
use crate::model::Answer;
use crate::wire::Bytes;

/// How far below their limit ours is put, in percent of nominal. The fraction shows any rounding.
const STEP_DOWN: f64 = 2.27;

/// Settles each value that is in doubt: it becomes the device's own, or the control is given up.
pub async fn arbitrate(link: &mut GuardedLink) -> Result<(), LinkError> {
    let in_doubt = |entry: &Change| {
        let doubt = entry.watch.as_ref()?.recent.doubt.as_ref()?;
        (*doubt != Doubt::AfterOtherRequest).then(|| (entry.clone(), doubt.clone()))
    };
    // This comes before each write, and the journal may be long.
    let suspects =
        link.guard.journal.contents.entries().take_while(|_| link.guard.has_seen_another);
    let cases = Vec::from_iter(suspects.filter_map(in_doubt));
    for (entry, doubt) in cases {
        let Some(value) = entry.theirs().cloned() else { continue };
        link.guard.news.retain(|&place| place != (entry.unit, entry.span));
        let purpose = std::mem::replace(&mut link.guard.purpose, Purpose::Restoring);
        let writables =
            std::mem::replace(&mut link.guard.writables, [entry.writable()].into_iter().collect());
        let is_own = Dispute { link, entry: &entry, value: &value }.is_own_work(&doubt).await;
        link.guard.purpose = purpose;
        link.guard.writables = writables;
        let entry_now = link.guard.journal.contents.entry_mut(entry.unit, entry.span);
        let Some(watch) = entry_now.and_then(|entry| entry.watch.as_mut()) else { continue };
        if let Ok(true) = is_own {
            watch.theirs = None;
            watch.recent.doubt = None;
            watch.garbles |= doubt != Doubt::MayBeIdle && !watch.rounds;
            link.guard.news.retain(|&place| place != (entry.unit, entry.span));
            // If this fails, a later `restore` leaves the value alone.
            let _ = link.guard.journal.save();
            continue;
        }
        link.guard.give_way(entry.unit, entry.span, value);
        if let Err(error @ (LinkError::Lost(_) | LinkError::Connect(_))) = is_own {
            return Err(error);
        }
    }
    Ok(())
}

struct Dispute<'a> {
    link: &'a mut GuardedLink,
    entry: &'a Change,
    /// The value in doubt.
    value: &'a Bytes,
}

impl Dispute<'_> {
    async fn is_own_work(&mut self, doubt: &Doubt) -> Result<bool, LinkError> {
        match doubt {
            Doubt::InStep { before, sent } => self.repeats(before, sent).await,
            _ => self.is_idle().await,
        }
    }

    /// Whether the value in doubt is only the 0 of a setpoint that is not in force. A limit of 0
    /// that someone has set shows in its effect.
    async fn is_idle(&mut self) -> Result<bool, LinkError> {
        let effect = self.entry.role.as_ref().and_then(|role| role.effect);
        let Some((span, format)) = effect else { return Ok(false) };
        let deadline = self.link.clock.now() + self.link.guard.tolerance;
        let first = self.link.read(self.entry.unit, span).await?.answer;
        let mut last = first.clone();
        let level = |answer: &Answer| answer.data().and_then(|bytes| format.number(bytes));
        while level(&last) != Some(0.0) && self.link.clock.now() < deadline {
            self.link.clock.sleep(self.link.guard.tolerance / 5).await;
            last = self.link.read(self.entry.unit, span).await?.answer;
        }
        // It may be on a slow ramp down.
        Ok(level(&last) != Some(0.0) && level(&last) >= level(&first))
    }

    /// Whether the strange value comes again after the same write. Only values are written that
    /// restrict the plant at least as much as the one in doubt.
    async fn repeats(&mut self, before: &Bytes, sent: &Bytes) -> Result<bool, LinkError> {
        let entry = self.entry;
        let number = |bytes: &Bytes| entry.number(&bytes.0).unwrap_or(f64::NAN);
        let limit = entry.role.as_ref().filter(|role| role.is_limit);
        let restricts =
            limit.is_some() && entry.level(self.value).is_none_or(|level| level < 100.0);
        let may_repeat = !restricts || number(sent) <= number(self.value);
        let Some(other) = self.other_value(before) else { return Ok(false) };
        let Some(reading) = self.write(&other).await? else { return Ok(false) };
        if is_near(entry, self.value, &reading) {
            // A device with a floor of its own gives that for all that lies below.
            return Ok(restricts && may_repeat);
        }
        if !is_near(entry, &other, &reading) {
            if !is_rounded(entry, &other, &reading) {
                return Ok(true);
            }
            let now = self.link.guard.journal.contents.entry_mut(entry.unit, entry.span);
            now.and_then(|entry| entry.watch.as_mut())
                .into_iter()
                .for_each(|watch| watch.rounds = true);
            if is_rounded(entry, sent, self.value) {
                // The check is to go on with its own value.
                return self.write(sent).await.map(|_| true);
            }
        }
        Ok(may_repeat && self.write(sent).await?.is_some_and(|again| again == *self.value))
    }

    /// A value that moves the point away from the one in doubt, and does no harm if that is theirs.
    fn other_value(&self, before: &Bytes) -> Option<Bytes> {
        let entry = self.entry;
        let state = entry.number(&self.value.0);
        let journal = &self.link.guard.journal.contents;
        let holds_a_limit = journal.depending_on(entry.unit, entry.span).any(|(_, role)| {
            let is_on = |switch: &SwitchAt| state.is_some_and(|is| switch.on.contains(&is));
            role.is_limit && role.switch_at(entry.span).is_none_or(is_on)
        });
        let Some(role) = &entry.role else { return (!holds_a_limit).then(|| before.clone()) };
        let room = role.room.range();
        let value = if role.is_limit {
            room.max.min(state? - STEP_DOWN * role.per_level?)
        } else {
            entry.number(&before.0)?
        };
        let is_legal =
            entry.watch.as_ref()?.legal.is_none_or(|legal| legal.range().contains(value));
        if is_legal && room.contains(value) && (value > 0.0 || !role.is_limit) {
            entry.encode(value)
        } else {
            None
        }
    }

    /// Writes the point, and gives what it then comes to read. `None` if the write is refused.
    async fn write(&mut self, bytes: &Bytes) -> Result<Option<Bytes>, LinkError> {
        let Change { unit, span, .. } = *self.entry;
        let before = self.link.read(unit, span).await?.answer;
        if self.link.write(unit, span, &bytes.0).await?.answer != Answer::Written {
            return Ok(None);
        }
        self.link.guard.on_trial = Some((unit, span));
        let reading = self.next_reading(&before).await;
        self.link.guard.on_trial = None;
        reading
    }

    async fn next_reading(&mut self, before: &Answer) -> Result<Option<Bytes>, LinkError> {
        let tolerance = self.link.guard.tolerance;
        let deadline = self.link.clock.now() + tolerance;
        loop {
            let call = self.link.read(self.entry.unit, self.entry.span).await?;
            if call.answer != *before || call.at.start > deadline {
                return Ok(call.answer.data().map(Bytes::from));
            }
            self.link.clock.sleep(tolerance / 10).await;
        }
    }
}

//! Enters points in the ledger ahead of their first write, from what they have just read.

use super::state::Guard;
use crate::link::Denied;
use crate::model::Snapshot;
use crate::profile::{Control, PointId, Tier};
use crate::safety::entry::{runs_out, watch_of};
use crate::safety::hazard::Hazard;
use crate::safety::ledger::{Change, Seen};
use crate::safety::live_setpoint::LiveSetpoint;
use crate::safety::put_back::{absolute_form_governs, change_of, presumed_change_of};
use crate::safety::writable::Writable;
use crate::wire::{Bytes, Span};

impl Guard {
    /// Enters a change that a check has worked out, such as the command that undoes another.
    pub fn enter(&mut self, change: Change) -> Result<(), Denied> {
        self.require(change.tier)?;
        self.ledger.record(change);
        Ok(())
    }

    /// The points of the point's controls that gave data in the survey, and are not in the ledger yet.
    pub fn unwatched(&self, id: PointId, survey: &Snapshot) -> Vec<PointId> {
        let Ok((unit, protection)) = self.tested() else { return Vec::new() };
        let profile = protection.profile;
        let mut points = Vec::from_iter(profile.controls_with(id).flat_map(Control::points));
        points.sort_unstable();
        points.dedup();
        points.retain(|&id| {
            survey.bytes(id).is_some() && self.ledger.entry(unit, profile[id].span).is_none()
        });
        points
    }

    /// Watches the points of a control. One that has moved since the survey is another controller's.
    pub fn watch_points(
        &mut self,
        points: &[PointId],
        now: &Snapshot,
        survey: &Snapshot,
    ) -> Result<(), Denied> {
        let mut moved = Vec::new();
        for &id in points {
            let (unit, protection) = self.tested()?;
            let (Some(bytes), Some(writable)) =
                (now.bytes(id), self.writables.at(unit, protection.profile[id].span))
            else {
                continue;
            };
            let entry = watch_of(id, bytes, writable, protection);
            moved.extend(
                self.has_been_moved(id, bytes, survey)
                    .then(|| (id, entry.place(), Bytes::from(bytes))),
            );
            self.ledger.watched.push(entry);
        }
        for (id, (unit, span), value) in moved {
            // A new scale factor may have changed the count and not the value.
            self.tested()?.1.require_same_scale(id)?;
            self.ledger.give_way(unit, span, value);
        }
        Ok(())
    }

    /// The points that may lose their effect to a write of this one though they keep their value.
    pub fn displaced_by(&self, id: PointId) -> Vec<PointId> {
        let Ok((_, protection)) = self.tested() else { return Vec::new() };
        let profile = protection.profile;
        let activated = profile.activated().into_iter().filter(|form| form.activation == id);
        let rival = profile.rival_form(id).filter(|&rival| !profile[rival].write_only);
        rival.into_iter().chain(activated.map(|form| form.setpoint)).collect()
    }

    /// Enters a point. `now` has it and those that it displaces, each with its surroundings.
    pub fn enter_point(
        &mut self,
        id: PointId,
        now: &Snapshot,
        survey: &Snapshot,
    ) -> Result<(), Hazard> {
        let (unit, protection) = self.tested()?;
        let profile = protection.profile;
        let span = profile[id].span;
        // The last read may have shown that an earlier write of ours has moved it.
        if self.ledger.change(unit, span).is_some() {
            return Ok(());
        }
        // Once we have moved a switch of the control, its displays no longer show what was in force.
        let as_found = |id: PointId| {
            let is_disturbed =
                self.ledger.around(unit, profile[id].span).into_iter().any(Change::is_written);
            let is_as_surveyed =
                !profile.is_of_displayed_control(id) && now.bytes(id) == survey.bytes(id);
            if is_disturbed && is_as_surveyed { survey } else { now }
        };
        let entry_of = |id: PointId| match self.ledger.change(unit, profile[id].span) {
            Some(change) => Ok(change.clone()),
            None => {
                change_of(id, as_found(id), &self.writable(unit, profile[id].span)?, protection)
            }
        };
        let is_in_force = |&other: &PointId| {
            if profile.rival_form(id) == Some(other) {
                profile[id].on_write.form_of.is_some()
                    != absolute_form_governs(id, as_found(id), protection)
            } else {
                as_found(id).number(id) == Some(1.0)
            }
        };
        let mut entries = Vec::new();
        for other in self.displaced_by(id).into_iter().filter(is_in_force) {
            entries.push(Change { rewrite: true, ..entry_of(other)? });
        }
        let change = entry_of(id)?;
        let is_plain = profile.controls_with(id).next().is_none();
        let theirs = (is_plain && self.has_been_moved(id, &change.old.0, survey))
            .then(|| change.old.clone());
        entries.into_iter().chain([change]).for_each(|entry| self.ledger.record(entry));
        theirs.map_or(Ok(()), |value| Err(self.ledger.give_way(unit, span, value).into()))
    }

    /// Enters a point of a control that cannot be read.
    pub fn enter_presumed(&mut self, id: PointId) -> Result<(), Hazard> {
        let (unit, protection) = self.tested()?;
        let change =
            presumed_change_of(id, &self.writable(unit, protection.profile[id].span)?, protection)?;
        self.ledger.record(change);
        Ok(())
    }

    /// Enters addresses that are written as a whole, with what they hold.
    pub fn enter_span(&mut self, span: Span, tier: Tier, old: &[u8]) -> Result<(), Denied> {
        let (unit, protection) = self.tested()?;
        let profile = protection.profile;
        let mut change = Change::new(&Writable::unnamed(unit, span, tier), None, old);
        if let Some(watch) = &mut change.watch {
            watch.is_plain_setting = !profile.ids_in(span).any(|id| profile.tells_the_plant(id));
        }
        self.enter(change)
    }

    /// Enters a displayed setpoint, or brings its entry up to what is now known of it.
    pub fn enter_setpoint(&mut self, live: &LiveSetpoint) -> Result<(), Denied> {
        let (unit, protection) = self.tested()?;
        let id = live.setpoint.write;
        let span = protection.profile[id].span;
        let mut change = match self.ledger.change(unit, span) {
            Some(change) => change.clone(),
            None => watch_of(
                id,
                live.found.bytes(id).unwrap_or_default(),
                &self.writable(unit, span)?,
                protection,
            ),
        };
        live.describe_in(&mut change);
        let end = change.runs_out.take().or(runs_out(id, &live.found, protection));
        let restricts = live.found_level().is_some_and(|level| level < live.control.neutral());
        change.runs_out = if restricts && !change.released { end } else { None };
        self.ledger.record(change);
        Ok(())
    }

    /// Notes the level that a displayed setpoint was found at. Once we have written the control, what
    /// shows there is no longer someone else's.
    pub fn note_level_in_force(&mut self, live: &LiveSetpoint) {
        let records = &mut self.ledger.records;
        if let Some(level) = live.found_level()
            && records.first_write(&live.control).is_none()
        {
            records.note_displayed_level(
                live.base.map_or(f64::NAN, |_| level / live.control.neutral() * 100.0),
            );
        }
    }

    /// Enters a point that no longer holds what it did before the first write. On a bench it will be
    /// put back. Elsewhere a control is another controller's, and any other point is in doubt.
    pub fn enter_moved(
        &mut self,
        id: PointId,
        before: &Snapshot,
        now: Bytes,
    ) -> Result<(), Denied> {
        let (unit, protection) = self.tested()?;
        let span = protection.profile[id].span;
        let (Some(writable), Some(old)) = (self.writables.at(unit, span), before.bytes(id)) else {
            return Ok(());
        };
        let writable = Writable { bound: None, ..writable.clone() };
        let mut change = change_of(id, before, &writable, protection)
            .unwrap_or_else(|_| watch_of(id, old, &writable, protection));
        if let Some(watch) = &mut change.watch {
            watch.holds = now.clone();
        }
        let tells_the_plant = protection.profile.tells_the_plant(id);
        self.ledger.record(Change { rewrite: true, ..change });
        if self.policy.expects_rivals && tells_the_plant {
            self.ledger.give_way(unit, span, now);
        } else if self.policy.expects_rivals {
            self.ledger.doubt(unit, span, now, Seen::AtTheEnd);
        }
        Ok(())
    }

    /// Whether someone has written the point since the survey, or since we put it back.
    fn has_been_moved(&self, id: PointId, now: &[u8], survey: &Snapshot) -> bool {
        let Ok((unit, protection)) = self.tested() else { return false };
        let point = &protection.profile[id];
        let before = match self.ledger.left.get(&(unit, point.span)) {
            Some(left) => left.as_ref().map(|bytes| &bytes.0[..]),
            None => survey.bytes(id),
        };
        // A displayed setpoint comes and goes by itself, and has a watch of its own.
        self.policy.expects_rivals
            && !protection.profile.is_of_displayed_control(id)
            && before.is_some_and(|before| before != now)
            && point.format.number(now).is_some()
    }
}

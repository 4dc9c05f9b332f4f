//! Whether a frame may be sent.

use super::reach::{covering, tiers_for};
use super::state::Guard;
use crate::link::Denied;
use crate::profile::Tier;
use crate::safety::ledger::{Assignment, Suspicion};
use crate::safety::writable::Writable;
use crate::wire::{Frame, Request, Span, Table, function, reach, value_in};

/// What a frame would write.
#[derive(Clone, Copy)]
pub struct Write<'a> {
    pub unit: u8,
    /// All the addresses that a careless device might write.
    pub span: Span,
    pub data: &'a [u8],
    pub is_well_formed: bool,
}

impl<'a> Write<'a> {
    /// The data of the write. `None` if there is no telling what the device would make of it.
    pub fn sure_data(self) -> Option<&'a [u8]> {
        self.is_well_formed.then_some(self.data)
    }
}

impl Guard {
    /// The write in a frame. `None` for a frame that writes nothing.
    pub(super) fn write_in<'a>(&self, bytes: &'a [u8]) -> Result<Option<Write<'a>>, Denied> {
        let frame = Frame::view(bytes);
        let pdu = frame.map(|frame| frame.pdu).unwrap_or_default();
        match pdu.first().copied() {
            Some(
                function::WRITE_COIL
                | function::WRITE_REGISTER
                | function::WRITE_COILS
                | function::WRITE_REGISTERS,
            ) => {
                let sound = frame.filter(|frame| frame.has_sound_header());
                let (frame, (span, data)) = sound.zip(reach(pdu)).ok_or(Denied::Ambiguous)?;
                let unit = self.unit_meant(frame.header.unit);
                Ok(Some(Write { unit, span, data, is_well_formed: Request::parse(pdu).is_ok() }))
            }
            Some(code) if Table::read_by(code).is_none() && code != function::UNASSIGNED => {
                Err(Denied::Hazard(code))
            }
            // Bytes past the first request could be taken for a second one.
            _ if pdu.len() > 5 => Err(Denied::Ambiguous),
            _ => Ok(None),
        }
    }

    /// Judges all of a frame that needs no look at the device.
    pub(super) fn admit_unseen<'a>(&self, bytes: &'a [u8]) -> Result<Option<Write<'a>>, Denied> {
        let write = self.write_in(bytes)?;
        // A code tells the plant nothing, and leaves nothing to put back.
        if let Some(lock) = write.and_then(|write| self.opened_by(write)) {
            return self.require(lock.tier).map(|()| None);
        }
        let touched = write.map_or(Vec::new(), |write| self.touched(write.unit, write.span));
        let counted = write.map(|write| covering(&touched, write.span)).transpose()?;
        let needed = tiers_for(&touched, bytes);
        if !self.allowed.covers(&needed) {
            return Err(Denied::Tiers(needed));
        }
        let Some((write, counted)) = write.zip(counted) else { return Ok(None) };
        let mut commits = self.ledger.access.commits_of(write.unit, write.span);
        commits.try_for_each(|commit| self.require(commit.tier))?;
        touched.iter().try_for_each(|writable| require_in_bound(writable, write))?;
        if let Some(plan) = &self.plan {
            return self.require_called_for(plan, bytes, write).map(|()| Some(write));
        }
        for writable in counted {
            if !writable.momentary && self.ledger.change(write.unit, writable.span).is_none() {
                return Err(Denied::NotJournalled(writable.name.clone()));
            }
            self.admit_test_of(writable)?;
        }
        Ok(Some(write))
    }

    pub(super) fn admit_frame(&self, bytes: &[u8]) -> Result<(), Denied> {
        let Some(write) = self.admit_unseen(bytes)? else { return Ok(()) };
        if self.plan.is_some() {
            return self.judge_restore(write);
        }
        let Write { unit, span, .. } = write;
        for entry in self.ledger.around(unit, span) {
            let suspicion = entry.watch.as_ref().and_then(|watch| watch.recent.suspicion);
            if let Some(theirs) = entry.theirs()
                && suspicion != Some(Suspicion::OtherRequest)
            {
                return Err(Denied::Rival { point: entry.label(), value: entry.show(&theirs.0) });
            }
        }
        self.unseen.map_or(Ok(()), |span| Err(Denied::Unseen(span)))?;
        let protection = self.protection_of(unit);
        protection.map_or(Ok(()), |protection| {
            protection.judge(&protection.assignments(span, write.sure_data()))
        })
    }

    /// Denies the writes of one request, as far as that can be told before the steps that lead up to it.
    pub fn judge_ahead(&self, writes: &[Assignment]) -> Result<(), Denied> {
        let (unit, protection) = self.tested()?;
        for point in writes.iter().map(|&(id, _)| &protection.profile[id]) {
            self.require(point.tier.unwrap_or(Tier::Actuate))?;
            self.require_no_rival(unit, point.span)?;
        }
        protection.judge_values(writes)
    }

    /// Denies a write to a control that has been given up, or to its watchdog.
    fn require_no_rival(&self, unit: u8, span: Span) -> Result<(), Denied> {
        self.ledger.require_no_rival(unit, span)?;
        let Some(profile) = self.protection_of(unit).map(|protection| protection.profile) else {
            return Ok(());
        };
        let is_written = |id| profile[id].span.overlaps(span);
        let renewed =
            profile.controls.iter().filter(|control| control.watchdog().is_some_and(is_written));
        let mut forms = renewed.flat_map(|control| &control.forms);
        forms.try_for_each(|form| self.ledger.require_no_rival(unit, profile[form.setpoint].span))
    }

    pub fn admit_test_of(&self, writable: &Writable) -> Result<(), Denied> {
        self.require_no_rival(writable.unit, writable.span)?;
        let protection = self.protection_of(writable.unit);
        let is_point = protection
            .is_some_and(|protection| protection.profile.ids_in(writable.span).next().is_some());
        if let (Some(protection), false) = (protection, is_point) {
            protection.allow_unknown_effect(&writable.name)?;
        } else if !is_point && self.policy.is_live() {
            return Err(Denied::Envelope);
        }
        let is_worn = |&most: &u32| !writable.momentary && self.wear.tests(writable) >= most;
        match self.policy.max_writes.filter(is_worn) {
            Some(most) => Err(Denied::Worn { name: writable.name.clone(), most }),
            None => Ok(()),
        }
    }
}

fn require_in_bound(writable: &Writable, write: Write<'_>) -> Result<(), Denied> {
    let Some((bound, format)) = writable.bound else { return Ok(()) };
    let bytes = write.sure_data().and_then(|data| value_in(writable.span, write.span, data));
    if bytes.and_then(|bytes| format.number(&bytes)).is_some_and(|value| bound.contains(value)) {
        Ok(())
    } else {
        Err(Denied::Bound { name: writable.name.clone(), bound })
    }
}

//! Decides from a frame's bytes alone whether it may be sent. No check can go around it.

#[cfg(test)]
mod tests;

use super::journal::Journal;
use super::writable::Writable;
use crate::link::{Admission, Denied, Link};
use crate::profile::{Tier, Tiers};
use crate::wire::rtu::BROADCAST;
use crate::wire::{Frame, Request, Span, Table, function, reach, value_in, write_reach};

pub type GuardedLink = Link<Guard>;

pub struct Guard {
    pub allowed: Tiers,
    pub writables: Vec<Writable>,
    pub journal: Journal,
    /// The unit whose permissions a broadcast write goes by, while one is meant.
    pub broadcasts_for: Option<u8>,
}

impl Guard {
    pub fn new(allowed: Tiers, journal: Journal) -> Self {
        Self { allowed, writables: Vec::new(), journal, broadcasts_for: None }
    }

    pub fn require(&self, tier: Tier) -> Result<(), Denied> {
        match self.allowed.contains(tier) {
            true => Ok(()),
            false => Err(Denied::Tiers([tier].into_iter().collect())),
        }
    }

    /// The tiers that a frame needs, as far as its addresses are known.
    pub fn tiers_of(&self, bytes: &[u8]) -> Tiers {
        let Some(frame) = Frame::view(bytes) else {
            return [Tier::Malformed].into_iter().collect();
        };
        let well_formed = frame.has_sound_header() && Request::parse(frame.pdu).is_ok();
        let written = write_reach(frame.pdu);
        let touched = self.writables.iter().filter(|writable| {
            writable.unit == self.unit_meant(frame.header.unit)
                && written.is_some_and(|span| span.overlaps(writable.span))
        });
        touched
            .map(|writable| writable.tier)
            .chain((!well_formed).then_some(Tier::Malformed))
            .collect()
    }

    /// Takes the place of whatever it overlaps.
    pub fn declare(&mut self, writable: Writable) {
        self.writables
            .retain(|known| known.unit != writable.unit || !known.span.overlaps(writable.span));
        self.writables.push(writable);
    }

    pub fn writable(&self, unit: u8, span: Span) -> Option<&Writable> {
        self.writables.iter().find(|writable| writable.unit == unit && writable.span == span)
    }

    fn unit_meant(&self, unit: u8) -> u8 {
        self.broadcasts_for.filter(|_| unit == BROADCAST).unwrap_or(unit)
    }

    fn covering(&self, unit: u8, span: Span) -> Result<Vec<&Writable>, Denied> {
        let touched: Vec<_> = self
            .writables
            .iter()
            .filter(|writable| writable.unit == unit && writable.span.overlaps(span))
            .collect();
        let covered = |address| {
            touched.iter().any(|writable| writable.span.contains(Span::new(span.table, address, 1)))
        };
        if span.fits_address_space() && span.addresses().all(covered) {
            Ok(touched)
        } else {
            Err(Denied::Unknown(span))
        }
    }
}

impl Admission for Guard {
    fn admit(&self, bytes: &[u8]) -> Result<(), Denied> {
        let frame = Frame::view(bytes);
        let pdu = frame.map(|frame| frame.pdu).unwrap_or_default();
        let sound = frame.is_some_and(Frame::has_sound_header);
        let well_formed = sound && Request::parse(pdu).is_ok();
        let unit = self.unit_meant(frame.map(|frame| frame.header.unit).unwrap_or_default());
        let write = match pdu.first().copied() {
            Some(
                function::WRITE_COIL
                | function::WRITE_REGISTER
                | function::WRITE_COILS
                | function::WRITE_REGISTERS,
            ) => Some(reach(pdu).filter(|_| sound).ok_or(Denied::Ambiguous)?),
            Some(code) if Table::read_by(code).is_none() && code != function::UNASSIGNED => {
                return Err(Denied::Hazard(code));
            }
            // Bytes past the first request could be taken for a second one.
            _ if pdu.len() > 5 => return Err(Denied::Ambiguous),
            _ => None,
        };
        let touched: Vec<&Writable> = match write {
            Some((span, _)) => self.covering(unit, span)?,
            None => Vec::new(),
        };
        let needed = self.tiers_of(bytes);
        if !self.allowed.covers(&needed) {
            return Err(Denied::Tiers(needed));
        }
        for writable in touched {
            if let Some((bound, format)) = writable.bound {
                let value = write
                    .filter(|_| well_formed)
                    .and_then(|(span, data)| value_in(writable.span, span, data));
                if !value
                    .and_then(|bytes| format.number(&bytes))
                    .is_some_and(|number| bound.contains(number))
                {
                    return Err(Denied::Bound { name: writable.name.clone(), bound });
                }
            }
            if !writable.momentary && self.journal.change(unit, writable.span).is_none() {
                return Err(Denied::NotJournalled(writable.name.clone()));
            }
        }
        Ok(())
    }

    /// On a line, address 0 is a broadcast, which only a write may be.
    fn admit_on_line(&self, bytes: &[u8]) -> Result<(), Denied> {
        match Frame::view(bytes).filter(|frame| frame.header.unit == BROADCAST) {
            Some(frame) if write_reach(frame.pdu).is_none() => self.admit_spoilt(),
            _ => Ok(()),
        }
    }

    fn admit_spoilt(&self) -> Result<(), Denied> {
        self.require(Tier::Malformed)
    }
}

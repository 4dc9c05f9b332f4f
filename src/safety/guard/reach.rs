//! Which addresses a write may reach, and what is known of them.

use super::departure::Departure;
use super::state::Guard;
use crate::link::Denied;
use crate::profile::{Tier, Tiers};
use crate::safety::ledger::Change;
use crate::safety::writable::Writable;
use crate::wire::rtu::BROADCAST;
use crate::wire::{Frame, Request, Span, write_reach};

impl Guard {
    /// Lets the running check's writes depart from the usual, if that takes no protection from a point.
    pub fn begin_departure(&mut self, departure: Departure) -> Result<(), Denied> {
        let (unit, protection) = self.tested()?;
        let profile = protection.profile;
        match departure {
            Departure::Refused { span, .. } => {
                if let Some(point) = self.writables.overlapping(unit, &[span]).next() {
                    return Err(Denied::NotJournalled(point.name.clone()));
                }
            }
            Departure::Trigger(span) => {
                let point = self.writable(unit, span)?;
                if profile.ids_in(span).any(|id| profile.controls_with(id).next().is_some()) {
                    return Err(Denied::NotJournalled(point.name));
                }
                self.ledger.left.insert((unit, span), None);
            }
            Departure::Broadcast | Departure::Uncommitted => {}
        }
        if !self.departures.contains(&departure) {
            self.departures.push(departure);
        }
        Ok(())
    }

    pub fn end_departures(&mut self) {
        self.departures.clear();
    }

    pub(super) fn unit_meant(&self, unit: u8) -> u8 {
        match &self.tested {
            Some(tested)
                if unit == BROADCAST && self.departures.contains(&Departure::Broadcast) =>
            {
                tested.unit
            }
            _ => unit,
        }
    }

    /// The tiers that a frame needs, as far as its addresses are known.
    pub fn tiers_of(&self, bytes: &[u8]) -> Tiers {
        let reach = |frame: Frame<'_>| {
            Some(self.touched(self.unit_meant(frame.header.unit), write_reach(frame.pdu)?))
        };
        tiers_for(&Frame::view(bytes).and_then(reach).unwrap_or_default(), bytes)
    }

    /// All that a write would touch. A restore goes by the ledger alone. A test goes by the profile,
    /// by the other addresses that are journalled, and by its departures.
    pub(super) fn touched(&self, unit: u8, span: Span) -> Vec<Writable> {
        let changes = self.ledger.changes.overlapping(unit, &[span]);
        if self.plan.is_some() {
            let watchdogs =
                self.ledger.setpoints(unit).filter_map(|(_, role)| role.watchdog.as_ref());
            let watchdog = watchdogs.filter(|watchdog| watchdog.span.overlaps(span)).take(1);
            return changes
                .map(Change::writable)
                .chain(watchdog.map(|watchdog| watchdog.writable(unit)))
                .collect();
        }
        let points =
            self.writables.overlapping(unit, &[span]).map(|point| self.as_written_now(point));
        let others = changes
            .filter(|change| self.writables.at(unit, change.span).is_none())
            .map(Change::writable);
        let is_tested = self.tested.as_ref().is_some_and(|tested| tested.unit == unit);
        let refused = self.departures.iter().filter_map(|departure| match *departure {
            Departure::Refused { span: closed, ref name, tier }
                if is_tested && closed.overlaps(span) =>
            {
                Some(Writable {
                    name: name.clone(),
                    momentary: true,
                    ..Writable::unnamed(unit, closed, tier)
                })
            }
            _ => None,
        });
        points.chain(others).chain(refused).collect()
    }
}

/// The tiers that a frame needs which touches these addresses.
pub(super) fn tiers_for(touched: &[Writable], bytes: &[u8]) -> Tiers {
    let malformed = (!is_well_formed(bytes)).then_some(Tier::Malformed);
    touched.iter().map(|writable| writable.tier).chain(malformed).collect()
}

pub(super) fn is_well_formed(bytes: &[u8]) -> bool {
    Frame::view(bytes)
        .is_some_and(|frame| frame.has_sound_header() && Request::parse(frame.pdu).is_ok())
}

/// What a write counts for, if each of its addresses may be written. Addresses that are journalled
/// together stand for the points among them.
pub(super) fn covering(touched: &[Writable], span: Span) -> Result<Vec<&Writable>, Denied> {
    let is_covered = |address| {
        touched.iter().any(|writable| writable.span.contains(Span::new(span.table, address, 1)))
    };
    if !span.fits_address_space() || !span.addresses().all(is_covered) {
        return Err(Denied::Unknown(span));
    }
    let is_inside_another = |inner: &Writable| {
        touched.iter().any(|outer| outer.span != inner.span && outer.span.contains(inner.span))
    };
    Ok(touched.iter().filter(|writable| !is_inside_another(writable)).collect())
}

//! One simulated unit's address space.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::displayed::DisplayedControl;
use super::generic::Generic;
use super::image::Registers;
use super::mutant::Change;
use super::plant::Plant;
use super::setup::Setup;
use super::simulation::Simulations;
use super::values::{Command, Habits, Values};
use super::{Behaviour, Fault};
use crate::codec::{Format, Kind, TextLayout};
use crate::profile::{Access, PointId, Profile};
use crate::wire::{Exception, Span, Table, pack_bits, unpack_bits, value_in, word_at};

const UNMAPPED: Exception = Exception::ILLEGAL_ADDRESS;
const FILLER: u16 = 0xFFFF;

pub struct Unit {
    pub setup: Setup,
    pub habits: Habits,
    last_served: Option<Duration>,
    last_read: Option<Span>,
    writes: u64,
    values: Values,
    /// What was written to the plain store.
    store: Registers,
}

impl Unit {
    /// One unit of a device. `whole` is the setup of the device that it is a unit of.
    pub fn new(
        whole: &Setup,
        id: u8,
        map: Arc<Profile>,
        plant: Arc<Mutex<Plant>>,
        simulations: Simulations,
    ) -> Self {
        let simulations = simulations(&map);
        let configured =
            simulations.iter().find_map(|simulation| simulation.configure(&map, &whole.readings));
        let mutant = whole.mutant.clone().filter(|mutant| mutant.unit == id);
        let fault = match mutant.as_ref().map(|mutant| &mutant.change) {
            Some(&Change::Fault(fault)) => Some(fault),
            _ if whole.faulty_map.as_ref().is_none_or(|name| *name == map.name) => whole.fault,
            _ => None,
        };
        let setup = Setup {
            fault,
            mutant,
            profile: configured.map_or(map, Profile::into_shared),
            units: vec![id],
            ..whole.clone()
        };
        let mut values = Values::new(&setup, id, plant);
        if setup.image.is_none() {
            for simulation in simulations.iter() {
                let behaviour = simulation.behaviour(&setup, &values);
                values.behaviours.extend(behaviour);
                if simulation.includes_the_rest() {
                    break;
                }
            }
        }
        let habits =
            values.behaviours.first().map(|behaviour| behaviour.habits()).unwrap_or_default();
        values
            .behaviours
            .extend(DisplayedControl::new(&setup).map(|control| Box::new(control) as _));
        if setup.profile.device_code.is_none() {
            values.behaviours.push(Box::new(Generic::new(&setup)));
        }
        let imaged = setup.image.as_ref().and_then(|image| {
            image.units.iter().find(|(unit, _)| *unit == id || image.units.len() == 1)
        });
        let store = imaged.map(|(_, registers)| registers.clone()).unwrap_or_default();
        Self { setup, habits, last_served: None, last_read: None, writes: 0, values, store }
    }

    fn behaviours(&self) -> impl Iterator<Item = &Box<dyn Behaviour>> {
        self.values.behaviours.iter()
    }

    pub fn address(&self) -> u8 {
        let moved = self.behaviours().find_map(|behaviour| behaviour.address());
        match moved {
            Some(moved) if self.setup.is_on_line() => moved,
            _ => self.values.unit,
        }
    }

    pub fn answers_to(&self, id: u8) -> bool {
        let takes_any = self.setup.readings.is("sim.unit-ids", "any") && !self.setup.is_on_line();
        id == self.address()
            || takes_any
            || id == self.values.unit && self.setup.has(Fault::KeepsOldAddress)
    }

    /// Whether a request now comes sooner than the profile's gap allows.
    pub fn is_hurried(&mut self, now: Duration) -> bool {
        let gap = self.setup.profile.delay.mul_f64(0.95);
        let hurried = self.last_served.is_some_and(|last| now < last + gap);
        if !hurried {
            self.last_served = Some(now);
        }
        hurried
    }

    pub fn advance(&mut self, now: Duration) {
        self.values.advance(now);
    }

    /// Notes a request that has just been served, whatever came of it.
    pub fn note_request(&mut self, is_write: bool) {
        let now = self.values.now;
        self.values.behaviours.iter_mut().for_each(|behaviour| behaviour.served(now, is_write));
    }

    pub fn commands(&self) -> Vec<Command> {
        self.behaviours().flat_map(|behaviour| behaviour.commands(&self.values)).collect()
    }

    pub fn read(&mut self, span: Span) -> Result<Vec<u8>, Exception> {
        let mut data = self.read_as_built(span)?;
        if let Some(mutant) = &self.setup.mutant {
            mutant.spoil_read(span, &mut data, &mut |span| self.read_as_built(span).ok());
        }
        let outer =
            self.last_read.replace(span).filter(|outer| *outer != span && outer.contains(span));
        if outer.is_some() && self.writes == 0 && self.setup.has(Fault::InnerReadsDiffer) {
            self.last_read = outer;
            data.iter_mut().rev().step_by(2).for_each(|byte| *byte ^= 1);
        }
        Ok(data)
    }

    fn read_as_built(&self, span: Span) -> Result<Vec<u8>, Exception> {
        if let Some(read) = self.behaviours().find_map(|behaviour| behaviour.read_registers(span)) {
            return read;
        }
        // Two bytes for each address, be it a register or a bit.
        let size = span.addresses().count() * 2;
        let mut bytes: Vec<u8> = Vec::with_capacity(size);
        let mut points = self.setup.profile.ids_in(span).peekable();
        while let Some(address) = span.addresses().nth(bytes.len() / 2) {
            let starts_here = |&id: &PointId| self.setup.profile[id].span.address <= address;
            let Some(id) = points.next_if(starts_here).filter(|&id| self.has_point(id)) else {
                let word = self.read_outside_points(Span::new(span.table, address, 1))?;
                bytes.extend(word.to_be_bytes());
                continue;
            };
            let point_span = self.setup.profile[id].span;
            let cut = !span.contains(point_span)
                && self.setup.readings.is("sim.part-of-a-point", "refuse");
            if cut || self.setup.profile[id].write_only || self.setup.has(Fault::LostPoint(id)) {
                return Err(UNMAPPED);
            }
            match self.encode(id)[..] {
                [bit] => bytes.extend([0, bit]),
                ref encoded => {
                    bytes.extend(&encoded[usize::from(address - point_span.address) * 2..])
                }
            }
        }
        bytes.truncate(size);
        Ok(if span.table.holds_bits() {
            pack_bits(bytes.chunks(2).map(|word| word[1] & 1 == 1))
        } else {
            bytes
        })
    }

    /// Takes a write by FC05 or FC06.
    pub fn write_single(&mut self, span: Span, data: &[u8]) -> Result<(), Exception> {
        self.write_by(span, data, true)
    }

    pub fn write(&mut self, span: Span, data: &[u8]) -> Result<(), Exception> {
        self.write_by(span, data, false)
    }

    fn write_by(&mut self, span: Span, data: &[u8], is_single: bool) -> Result<(), Exception> {
        self.writes += 1;
        if matches!(self.setup.fault, Some(Fault::DropsEveryNthWrite(nth)) if self.writes.is_multiple_of(nth.into()))
        {
            return Ok(());
        }
        let Some(mutant) = self.setup.mutant.clone() else {
            return self.write_as_built(span, data, is_single);
        };
        let profile = self.setup.profile.clone();
        let is_legal = |&part: &Span| {
            let sent =
                profile.starting_at(part.table, part.address).zip(value_in(part, span, data));
            sent.is_some_and(|(id, bytes)| {
                let value = profile[id].format.number(&bytes);
                value.is_some_and(|value| profile[id].must_take(value, self.values.version))
            })
        };
        self.values.unvetted = mutant.spoilt_on_storing().filter(is_legal);
        let mut data = data.to_vec();
        let next =
            mutant.spoil_write(span, &mut data, &mut |span| self.read_as_built(span).ok())?;
        let written = self.write_as_built(span, &data, is_single);
        if let (Ok(()), Some((span, data))) = (written, next) {
            self.values.unvetted = Some(span);
            // Where the other point refuses the value all the same, nothing comes of it.
            let _ = self.write_as_built(span, &data, false);
        }
        self.values.unvetted = None;
        written
    }

    /// Applies all of the write or none of it.
    fn write_as_built(
        &mut self,
        span: Span,
        data: &[u8],
        is_single: bool,
    ) -> Result<(), Exception> {
        for behaviour in &mut self.values.behaviours {
            if let Some(written) = behaviour.write_registers(span, data, is_single) {
                return written;
            }
        }
        let mut stored = Vec::new();
        let mut written = Vec::new();
        let profile = self.setup.profile.clone();
        let bits: Vec<u8> = unpack_bits(data, span.quantity).map(u8::from).collect();
        for (index, address) in span.addresses().enumerate() {
            let here = Span::new(span.table, address, 1);
            let bytes = |words: u16| {
                if span.table.holds_bits() {
                    bits.get(index..=index)
                } else {
                    data.get(index * 2..(index + usize::from(words)) * 2)
                }
            };
            match self.point_at(span.table, address).map(|id| (id, &profile[id])) {
                Some((_, point)) if point.tier.is_none() || !span.contains(point.span) => {
                    return Err(UNMAPPED);
                }
                Some((id, point)) if point.span.address == address => {
                    let number =
                        bytes(point.span.quantity).and_then(|bytes| point.format.number(bytes));
                    let vetted = self.values.vet(id, number.unwrap_or(f64::NAN))?;
                    written.extend(vetted.map(|value| (id, value)));
                }
                Some(_) => {}
                None if self.is_stored(here) => {
                    let word = bytes(1).map(|bytes| word_at(bytes, 0).unwrap_or(bytes[0].into()));
                    stored.push(((span.table, address), word.unwrap_or_default()));
                }
                None => match self.access(here) {
                    Some(Access::ReadWrite) if !self.setup.has(Fault::ReservedReadOnly) => {}
                    Some(Access::None) if self.setup.has(Fault::ClosedWritable) => {}
                    _ => return Err(UNMAPPED),
                },
            }
        }
        written.truncate(if self.setup.has(Fault::FirstOfBlockOnly) { 1 } else { usize::MAX });
        self.store.extend(stored);
        written.into_iter().for_each(|(id, value)| self.values.write(id, value));
        Ok(())
    }

    /// The point at an address, if this device has it.
    fn point_at(&self, table: Table, address: u16) -> Option<PointId> {
        self.setup.profile.point_at(table, address).filter(|&id| self.has_point(id))
    }

    fn has_point(&self, id: PointId) -> bool {
        let point = &self.setup.profile[id];
        let is_dropped = point.optional_from.is_some()
            && self.values.is_from(point.optional_from)
            && self.setup.readings.is("sim.optional", "absent");
        self.setup.image.is_none() && self.values.is_from(point.from) && !is_dropped
    }

    fn is_stored(&self, here: Span) -> bool {
        match self.setup.image {
            Some(_) => self.store.contains_key(&(here.table, here.address)),
            None => self.setup.profile.sim_store.iter().any(|span| span.contains(here)),
        }
    }

    /// The access of a reserved address. `None` outside the reserved ranges.
    fn access(&self, here: Span) -> Option<Access> {
        let reserved =
            self.setup.profile.reserved.iter().find(|reserved| reserved.span.contains(here))?;
        Some(if self.values.is_from(reserved.from) { reserved.access } else { Access::Unspecified })
    }

    fn read_outside_points(&self, here: Span) -> Result<u16, Exception> {
        if self.is_stored(here) {
            return Ok(*self.store.get(&(here.table, here.address)).unwrap_or(&here.address));
        }
        if self.setup.image.is_some() {
            return Err(UNMAPPED);
        }
        let is_unspecified = self.habits.unspecified.contains(&here.address)
            || self.setup.profile.point_at(here.table, here.address).is_some();
        match (self.access(here), self.setup.fault) {
            (Some(Access::Read | Access::ReadWrite), Some(Fault::ReservedUnreadable)) => {
                Err(UNMAPPED)
            }
            (Some(Access::Filler), Some(Fault::ZeroFiller)) => Ok(0),
            (Some(Access::None), Some(Fault::ClosedReadable)) => Ok(FILLER),
            (Some(Access::None), _) => Err(UNMAPPED),
            (Some(access), _) if access.is_readable() => Ok(FILLER),
            (None, _) if !is_unspecified => Err(UNMAPPED),
            _ => match self.setup.readings.text("sim.unspecified") {
                Some("refuse") => Err(UNMAPPED),
                Some("zero") => Ok(0),
                _ => Ok(FILLER),
            },
        }
    }

    fn encode(&self, id: PointId) -> Vec<u8> {
        let point = &self.setup.profile[id];
        let readings = &self.setup.readings;
        let is_unused = point
            .counted
            .is_some_and(|(counter, number)| f64::from(number) > self.values.read(counter));
        match point.format.kind {
            Kind::String => {
                let text = self.behaviours().find_map(|device| device.text(&self.values, point));
                let plain = || TextLayout::Plain.encode(&point.sim.text, point.span.quantity);
                text.unwrap_or_else(plain)
            }
            _ if self.setup.has(Fault::FillerForMissing(id))
                || is_unused && readings.is("sim.unused-entries", "filler") =>
            {
                vec![0xFF; point.span.byte_count()]
            }
            _ if self.setup.has(Fault::SwappedWords(id)) => {
                // Only a round value other than 0 tells its word order.
                let count = point.format.count_of(self.values.read(id)) as f32;
                let round = f32::from_bits(count.to_bits() & 0xFFFF_0000);
                let plain = Format::plain(point.format.kind, point.format.order);
                plain.swapped().encode(if round.is_normal() { round.into() } else { 12.5 })
            }
            _ => point.format.encode(self.values.read(id)),
        }
    }
}

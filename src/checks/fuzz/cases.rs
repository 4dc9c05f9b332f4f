//! Makes bad frames from what is known of the map. Function codes that could be a hazard are never made.

use fastrand::Rng;

use super::targets::Target;
use crate::codec::{Kind, WordOrder};
use crate::profile::Profile;
use crate::wire::{
    Header, Request, Span, Table, counted_write_pdu, frame, function, short_pdu, word_at,
};

pub struct Cases<'a> {
    pub random: Rng,
    pub profile: &'a Profile,
    pub unit: u8,
    /// One read that works in each table that has one. Never empty.
    pub readable: Vec<Span>,
    pub has_headers: bool,
}

impl Cases<'_> {
    pub fn next(&mut self, targets: &[Target]) -> Vec<u8> {
        let chosen = self.random.choice(targets);
        let target = if chosen.is_some() && self.random.bool() { chosen } else { None };
        let pdu = match (target, self.random.u8(..16)) {
            (Some(target), _) => self.write(target),
            (None, 0) if self.has_headers => return self.broken_header(),
            (None, 1) => short_pdu(function::UNASSIGNED, self.random.u16(..), self.random.u16(..)),
            (None, 2) => self.read()[..self.random.usize(1..5)].to_vec(),
            (None, _) => self.read(),
        };
        frame(0, self.unit, &pdu)
    }

    fn pick<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.random.usize(..N)]
    }

    /// A read at an edge of a point, of the map or of the address space, with a quantity at an edge
    /// of its own.
    fn read(&mut self) -> Vec<u8> {
        let known = self.readable[self.random.usize(..self.readable.len())];
        let near = match self.random.choice(&self.profile.points) {
            Some(point) if self.random.bool() => point.span,
            _ => known,
        };
        let table = if self.random.u8(..8) == 0 { self.pick(Table::ALL) } else { near.table };
        let most = table.max_read();
        let anything = self.random.u16(..);
        let quantity = self.pick([
            0,
            1,
            2,
            near.quantity,
            near.quantity + 1,
            most - 1,
            most,
            most + 1,
            0x100,
            0x101,
            0x7FFF,
            0x8000,
            0xFFFF,
            anything,
        ]);
        let last = near.address.wrapping_add(near.quantity - 1);
        let address = self.pick([
            near.address,
            near.address,
            near.address.wrapping_sub(1),
            last,
            last.wrapping_add(1),
            0,
            u16::MAX,
            0u16.wrapping_sub(quantity),
            anything.rotate_left(7),
        ]);
        short_pdu(table.read_function(), address, quantity)
    }

    fn broken_header(&mut self) -> Vec<u8> {
        let pdu = Request::Read(self.readable[0]).encode();
        let mut header = Header::new(0, self.unit, &pdu);
        match self.random.u8(..4) {
            0 => header.protocol = self.pick([1, 0x100, u16::MAX]),
            1 => return header.encode(&pdu)[..self.random.usize(1..11)].to_vec(),
            _ => header.length = self.pick([0, 1, 2, 5, 7, 254, 255, 0x100, 0x8000, u16::MAX]),
        }
        header.encode(&pdu)
    }

    fn write(&mut self, target: &Target) -> Vec<u8> {
        let span = target.span;
        let point = target.point.map(|id| &self.profile[id]);
        // One bit off, so that a refused write which is applied all the same shows.
        let mut data =
            if target.safe.is_empty() { vec![0; span.byte_count()] } else { target.safe.clone() };
        let is_low_first = point.is_some_and(|point| point.format.order == WordOrder::LowFirst);
        let lowest = if is_low_first && data.len() > 1 { 1 } else { data.len() - 1 };
        data[lowest] ^= u8::from(!target.safe.is_empty());
        // The device's own range test would hide it.
        if let Some(point) = point
            && let Some((safe, off)) =
                point.format.number(&target.safe).zip(point.format.number(&data))
            && !point.must_take(off, None)
        {
            data = point.format.encode(safe - (off - safe));
        }
        let extremes: Vec<f64> = match point {
            Some(point) if point.format.kind == Kind::F32 && !point.on_write.off_when_missing => {
                vec![f64::NAN, f64::INFINITY, f64::NEG_INFINITY]
            }
            // Without a documented range, an extreme would be a legal command.
            Some(point) if let Some(range) = point.limits(None) => {
                let stored = |extreme| point.format.number(&point.format.encode(extreme));
                let is_illegal =
                    |&extreme: &f64| stored(extreme).is_some_and(|value| !range.contains(value));
                [f64::MAX, f64::MIN].into_iter().filter(is_illegal).collect()
            }
            _ => Vec::new(),
        };
        let word = self.random.u16(..span.quantity);
        match (self.random.u8(..7), span.table, point) {
            (0, ..) => {
                counted_write_pdu(span.with_quantity(0), &data[..self.pick([0, data.len()])])
            }
            (1, Table::Holding, _) if span.quantity > 1 => {
                counted_write_pdu(span.with_quantity(span.quantity - 1), &data)
            }
            (2, Table::Coil, _) if !target.safe.is_empty() => short_pdu(
                function::WRITE_COIL,
                span.address,
                if target.safe[0] & 1 == 1 { 0xFF01 } else { 0x0001 },
            ),
            (2 | 3, Table::Holding, Some(_)) if span.quantity > 1 => {
                match (word_at(&data, usize::from(word) * 2), self.random.bool()) {
                    (Some(half), true) => {
                        short_pdu(function::WRITE_REGISTER, span.address + word, half)
                    }
                    (half, _) => counted_write_pdu(
                        Span::new(span.table, span.address + word, 1),
                        &half.unwrap_or_default().to_be_bytes(),
                    ),
                }
            }
            (4 | 5, _, Some(point)) if let Some(&extreme) = self.random.choice(&extremes) => {
                let is_filler = extreme.is_nan() && self.random.bool();
                let bytes = if is_filler { vec![0xFF; 4] } else { point.format.encode(extreme) };
                counted_write_pdu(span, &bytes)
            }
            _ => counted_write_pdu(span, &data[..self.random.usize(..data.len())]),
        }
    }
}

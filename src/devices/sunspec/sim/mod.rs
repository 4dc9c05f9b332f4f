//! A SunSpec map: its registers, and the controls behind them.

mod build;
mod claimed;
mod controls;
mod faults;
mod filling;
mod flows;
mod plant;
mod simulation;
mod spoiling;
mod timers;
mod typical;

use std::collections::HashMap;
use std::time::Duration;

use faults::MapFault;

use super::models::{COMMON, Class, Classed, is_legacy};
use super::pics::{ClaimedPoint, ClaimedValue};
use crate::profile::Point;
use crate::sim::{Behaviour, Command, Fault, Habits, Setup, Values};
use crate::wire::{Exception, Span, Table, word_at};

const UNMAPPED: Exception = Exception::ILLEGAL_ADDRESS;

pub struct Inverter {
    setup: Setup,
    fault: Option<MapFault>,
    base: u16,
    /// The registers, from the marker on.
    bytes: Vec<u8>,
    /// The points, by address.
    points: Vec<Point>,
    /// What a PICS claims of each of them. Empty without one.
    claims: Vec<Option<ClaimedPoint>>,
    now: Duration,
    timers: [timers::Running; timers::TIMED.len()],
    /// The bus address that was last written.
    address: Option<u8>,
    /// For each model of the chain, by its place there: where the first point of each name is in `points`.
    named: HashMap<usize, HashMap<String, usize>>,
    /// The place of the first model of each id. The plant follows that one.
    leading: HashMap<u16, usize>,
    plant: plant::Plant,
}

impl Behaviour for Inverter {
    fn habits(&self) -> Habits {
        Habits { ignores_unmapped: self.has(MapFault::ShortCommon), ..Habits::default() }
    }

    fn advance(&mut self, values: &mut Values, elapsed: Duration) {
        self.run_timers(values.now);
        if values.profile.device_code.is_none() {
            self.produce(values, elapsed);
        }
    }

    fn commands(&self, _: &Values) -> Vec<Command> {
        self.told()
    }

    fn read_registers(&self, span: Span) -> Option<Result<Vec<u8>, Exception>> {
        self.covers(span).then(|| self.read(span))
    }

    fn write_registers(
        &mut self,
        span: Span,
        data: &[u8],
        is_single: bool,
    ) -> Option<Result<(), Exception>> {
        self.covers(span).then(|| self.write(span, data, is_single))
    }

    fn address(&self) -> Option<u8> {
        self.address
    }
}

impl Inverter {
    fn covers(&self, span: Span) -> bool {
        span.table == Table::Holding
            && (u32::from(self.base)..self.end()).contains(&span.address.into())
    }

    fn read(&self, span: Span) -> Result<Vec<u8>, Exception> {
        let touched = self.touched(span);
        let cuts = |unit: Span| !span.contains(unit) && unit.quantity <= unit.table.max_read();
        let cuts_any = touched.iter().any(|point| cuts(point.sync.unwrap_or(point.span)));
        let reaches = |name: &str| touched.iter().any(|point| point.name == name);
        let is_body = |point: &Point| !["SunS", "ID", "L"].contains(&point.name.as_str());
        let is_asleep =
            |point: &Point| is_body(point) && point.in_model.is_some_and(|fact| fact.model == 103);
        if self.has(MapFault::Asleep) && touched.iter().any(is_asleep) {
            return Err(Exception::DEVICE_FAILURE);
        }
        let is_refused = match self.fault {
            Some(MapFault::LostPoint) => reaches("Hz"),
            Some(MapFault::HeaderReadsApart) => reaches("L") && touched.iter().any(is_body),
            Some(MapFault::NoBlockRead) => reaches("PhVphA") && reaches("St"),
            Some(MapFault::NoSingleRead) => span.quantity == 1 && reaches("ID"),
            _ => cuts_any && self.setup.readings.is("sim.part-of-a-point", "refuse"),
        };
        if is_refused {
            return Err(UNMAPPED);
        }
        let data = self.slice(span).ok_or(UNMAPPED)?;
        Ok(self.while_starting(span, data.to_vec()))
    }

    /// Applies all of the write or none of it. An older edition acknowledges it either way.
    fn write(&mut self, span: Span, data: &[u8], is_single: bool) -> Result<(), Exception> {
        if self.has(if is_single { MapFault::NoSingleWrite } else { MapFault::NoMultipleWrite }) {
            return Err(Exception::ILLEGAL_FUNCTION);
        }
        let mut points = self.touched(span).to_vec();
        let bytes_of = |point: &Point| {
            data.get(usize::from(point.span.address.checked_sub(span.address)?) * 2..)?
                .get(..point.span.byte_count())
        };
        let is_valid =
            |point: &Point| bytes_of(point).is_some_and(|bytes| self.takes(point, span, bytes));
        let is_unset = |point: &Point| {
            point.tier.is_some() && point.is_blank(data) && !self.is_implemented(point)
        };
        if self.setup.readings.is("sim.unset-write", "acknowledged")
            && matches!(&points[..], [point] if point.span == span && is_unset(point))
        {
            return Ok(());
        }
        if self.slice(span).is_none() || points.is_empty() || !points.iter().all(is_valid) {
            return if is_legacy(&self.setup.profile, &self.setup.readings) {
                Ok(())
            } else {
                Err(Exception(self.setup.readings.parsed("sim.bad-write").unwrap_or(2)))
            };
        }
        points.truncate(match self.fault {
            Some(MapFault::DroppedWrite) => 0,
            Some(MapFault::FirstOfGroupOnly) => 1,
            _ => usize::MAX,
        });
        points.retain(|point| {
            !(self.has(MapFault::SyncMemberDropped) && point.name.ends_with(".Ext"))
        });
        self.plant.is_current = false;
        for point in &points {
            let bytes = bytes_of(point).unwrap_or_default();
            if point.name == "DA" && !self.setup.has(Fault::AddressIgnored) {
                self.address = word_at(bytes, 0).map(|address| address as u8);
            }
            self.put(point.span, bytes);
            self.act_on(point);
        }
        Ok(())
    }

    fn takes(&self, point: &Point, written: Span, bytes: &[u8]) -> bool {
        let Some(fact) = point.in_model else { return false };
        let place = self.points.partition_point(|other| other.span < point.span);
        let claimed = self.claims.get(place).and_then(Option::as_ref);
        let curve = point
            .name
            .split_once('.')
            .and_then(|(curve, _)| self.raw(self.beside(point, &format!("{curve}.ReadOnly"))?));
        let is_writable = point.tier.is_some()
            && self.is_implemented(point)
            && !claimed.is_some_and(ClaimedPoint::refuses_writes)
            && (curve != Some(1.0) || self.has(MapFault::FirstCurveWritable));
        let is_legal = point.format.number(bytes).is_some_and(|number| {
            let value = number * self.scale(point);
            match (fact.class(), point.name.as_str()) {
                _ if claimed.is_some_and(|claimed| claimed.excludes(value)) => false,
                (Class::Enum, _) if !point.values.is_empty() => {
                    point.meaning(number).is_some()
                        || self.has(MapFault::InvalidAccepted)
                        || self.setup.mutant.as_ref().is_some_and(|mutant| {
                            let is_stored_for =
                                |&listed: &i64| mutant.stores_for(point.span, listed as f64, bytes);
                            mutant.takes(point.span, number)
                                || point.values.keys().any(is_stored_for)
                        })
                }
                (_, "DA") if fact.model == COMMON => (1.0..=247.0).contains(&number),
                (_, "WMaxLimPct") if fact.model == 123 && self.has(MapFault::OwnValueRefused) => {
                    false
                }
                _ if claimed.is_some_and(|claimed| claimed.includes(value)) => true,
                (_, "WMaxLimPct") => value <= 100.0,
                _ if self.has(MapFault::TakesBeyondRating) => true,
                (_, "WSet" | "VarSet") => value.abs() <= self.plant.size.watts * 1.2,
                (
                    _,
                    "WSetPct" | "VarSetPct" | "VArWMaxPct" | "VArMaxPct" | "VArAvalPct" | "InWRte"
                    | "OutWRte",
                ) => value.abs() <= 100.0,
                _ => true,
            }
        });
        (is_writable
            || self.has(MapFault::ReadOnlyAccepted)
            || point.is_scale_factor && self.has(MapFault::ScaleFactorWritable))
            && is_legal
            && point.sync.is_none_or(|sync| written.contains(sync))
    }

    /// The value of a point, in its own unit.
    pub fn get(&self, model: u16, name: &str) -> Option<f64> {
        let point = self.point(model, name)?;
        Some(self.raw(point)? * self.scale(point))
    }

    /// Leaves a point that is not implemented as it is.
    pub fn set(&mut self, model: u16, name: &str, value: f64) {
        if let Some(place) = self.place(model, name) {
            self.set_point(place, value);
        }
    }

    /// Sets a point as near to the value as its register and its claim allow.
    fn set_point(&mut self, place: usize, value: f64) {
        let has_number = |point: &&Point| self.is_implemented(point) && self.raw(point).is_some();
        let Some(point) = self.points.get(place).filter(has_number) else { return };
        let scale = self.scale(point);
        let step = point.format.resolution();
        let value = match self.claims.get(place).and_then(Option::as_ref) {
            Some(ClaimedPoint { value: ClaimedValue::Constant(_), .. }) if point.tier.is_none() => {
                return;
            }
            Some(claimed) => claimed::nearest(claimed, value, step * scale),
            None => value,
        };
        let mut bytes = point.format.encode(value / scale);
        // A value must not look like the sentinel. That of an accumulator is 0.
        if point.is_blank(&bytes) {
            let held =
                point.format.number(&bytes).map_or(point.format.kind.largest() - 1.0, |_| 1.0);
            bytes = point.format.encode(held.copysign(value) * step);
        }
        self.put(point.span, &bytes);
    }

    fn is_implemented(&self, point: &Point) -> bool {
        self.slice(point.span).is_some_and(|bytes| !point.is_blank(bytes))
    }

    pub fn set_at(&mut self, address: u16, value: f64) {
        if let Some(point) = self.touched(Span::new(Table::Holding, address, 1)).first() {
            let span = point.span;
            let bytes = point.format.encode(value / self.scale(point));
            self.put(span, &bytes);
        }
    }

    fn raw(&self, point: &Point) -> Option<f64> {
        point.format.number(self.slice(point.span)?)
    }

    fn scale(&self, point: &Point) -> f64 {
        let exponent = point
            .scale_at
            .and_then(|address| word_at(self.slice(Span::new(Table::Holding, address, 1))?, 0));
        10f64.powi(exponent.map_or(0, |word| i32::from(word as i16).clamp(-10, 10)))
    }

    fn point(&self, model: u16, name: &str) -> Option<&Point> {
        self.points.get(self.place(model, name)?)
    }

    fn place(&self, model: u16, name: &str) -> Option<usize> {
        self.place_in(*self.leading.get(&model)?, name)
    }

    /// A point of the same model. A chain can hold several models of one id.
    fn beside(&self, point: &Point, name: &str) -> Option<&Point> {
        self.points.get(self.place_in(point.in_model?.place, name)?)
    }

    fn place_in(&self, model_place: usize, name: &str) -> Option<usize> {
        self.named.get(&model_place)?.get(name).copied().filter(|&place| place < self.points.len())
    }

    fn touched(&self, span: Span) -> &[Point] {
        let first = self.points.partition_point(|point| point.span.end() <= span.address.into());
        let rest = &self.points[first..];
        &rest[..rest.iter().take_while(|point| u32::from(point.span.address) < span.end()).count()]
    }

    fn slice(&self, span: Span) -> Option<&[u8]> {
        self.bytes
            .get(usize::from(span.address.checked_sub(self.base)?) * 2..)?
            .get(..span.byte_count())
    }

    fn put(&mut self, span: Span, bytes: &[u8]) {
        let start = usize::from(span.address - self.base) * 2;
        self.bytes
            .iter_mut()
            .skip(start)
            .zip(bytes.iter().take(span.byte_count()))
            .for_each(|(old, new)| *old = *new);
    }

    fn end(&self) -> u32 {
        u32::from(self.base) + self.bytes.len() as u32 / 2
    }

    fn has(&self, fault: MapFault) -> bool {
        self.fault == Some(fault)
    }
}

//! The faults that are wrong bytes in the registers.

use fastrand::Rng;

use super::Inverter;
use super::faults::MapFault;
use super::flows::ENERGY;
use crate::devices::sunspec::models::{COMMON, Chain, Class, Classed, declared};
use crate::profile::{Measure, Point};
use crate::sim::is_intermittent_now;
use crate::wire::Span;

impl Inverter {
    pub(super) fn spoil(&mut self, chain: &Chain, random: &mut Rng) {
        let named = |model, name| self.point(model, name).cloned();
        let (point, bytes) = match self.fault {
            Some(MapFault::NoEndModel) => {
                self.bytes.truncate(self.bytes.len() - 2);
                return self.put_word(chain.end.unwrap_or(chain.base), 0);
            }
            Some(MapFault::ShortCommon) => {
                self.bytes.truncate((4 + 13) * 2);
                self.points.truncate(3);
                return self.put_word(chain.base + 3, 15);
            }
            Some(MapFault::WrongLength) => (named(103, "L"), vec![0, 52]),
            Some(MapFault::MandatoryMissing) => (named(103, "Hz"), vec![0xFF; 2]),
            Some(MapFault::Overcounted) => (named(160, "N"), vec![0, 5]),
            Some(MapFault::StandardPointMissing) => (named(701, "Alrm"), vec![0xFF; 4]),
            Some(MapFault::BadScaleFactor) => (named(103, "DCA_SF"), vec![0, 11]),
            Some(MapFault::MissingScaleFactor) => (named(103, "VA_SF"), vec![0x80, 0]),
            Some(MapFault::UnlistedEnum) => (named(103, "St"), vec![0, 77]),
            Some(MapFault::UnlistedSetting) => (named(121, "VArAct"), vec![0; 2]),
            Some(MapFault::TopBit) => (named(103, "Evt1"), vec![0x80]),
            Some(MapFault::OddNan) => (named(113, "DCA"), vec![0xFF; 4]),
            Some(MapFault::EnergyRescaled) => {
                (named(103, "WH"), ((ENERGY / 10.0) as u32).to_be_bytes().into())
            }
            Some(MapFault::RatingOfZero) => (named(120, "WRtg"), vec![0; 2]),
            Some(MapFault::ImpossibleFactor) => {
                (named(120, "PFRtgQ1"), (-14_000_i16).to_be_bytes().into())
            }
            Some(MapFault::SaysOff) => (named(103, "St"), vec![0, 1]),
            Some(MapFault::AllOnesSentinel) => (named(103, "DCW"), vec![0xFF; 2]),
            Some(MapFault::CounterStepsBack | MapFault::CounterSleeps) => {
                (named(103, "WH"), Vec::new())
            }
            Some(MapFault::ZeroPad) => (named(120, "Pad"), vec![0; 2]),
            Some(MapFault::ZeroAccumulator) => (named(103, "WH"), vec![0; 4]),
            Some(MapFault::BrokenUtf8) => {
                let last = self.points.iter().rfind(|point| {
                    point.name == "SN" && point.in_model.is_some_and(|fact| fact.model == COMMON)
                });
                (last.cloned(), b"sim\xC2".to_vec())
            }
            Some(MapFault::RandomCorruption) => {
                let corruptions: Vec<_> = self
                    .points
                    .iter()
                    .flat_map(|point| {
                        self.corruptions(point)
                            .into_iter()
                            .map(|bytes| (Some(point.clone()), bytes))
                    })
                    .collect();
                random.choice(corruptions).unwrap_or_default()
            }
            _ => return,
        };
        if let Some(point) = point {
            self.stop_showing(point.span.address);
            self.put(point.span, &bytes);
        }
    }

    /// Each way in which the point could be wrong.
    fn corruptions(&self, point: &Point) -> Vec<Vec<u8>> {
        let (Some(fact), size) = (point.in_model, point.span.byte_count()) else {
            return Vec::new();
        };
        let starting = |first: &[u8]| {
            first.iter().copied().chain(std::iter::repeat(0)).take(size).collect::<Vec<u8>>()
        };
        let is_of_fixed_length = declared(&self.setup.profile)
            .and_then(|sunspec| sunspec.models.0.get(&fact.model))
            .is_some_and(|model| model.groups.is_empty());
        let illegal = match fact.class() {
            _ if point.name == "L" && is_of_fixed_length => self
                .slice(point.span)
                .and_then(|bytes| point.format.number(bytes))
                .map(|length| point.format.encode(length + 2.0)),
            Class::ScaleFactor => Some(vec![0, 12]),
            Class::Enum if !point.values.is_empty() => Some(point.format.encode(31_000.0)),
            Class::Bitfield => Some(starting(&[0x80])),
            Class::String => Some(starting(b"a\xFF")),
            _ if fact.type_name == "float32" => Some(vec![0xFF; 4]),
            _ => None,
        };
        let missing =
            (fact.mandatory && fact.class() != Class::Accumulator && fact.class() != Class::Pad)
                .then(|| unimplemented(point));
        illegal.into_iter().chain(missing).collect()
    }

    /// Blanks the measurements in a reply. A device that has just restarted has measured nothing
    /// yet.
    pub(super) fn while_starting(&self, span: Span, mut data: Vec<u8>) -> Vec<u8> {
        if self.has(MapFault::Restarts) && STARTING.contains(&self.now.as_secs()) {
            for point in self
                .touched(span)
                .iter()
                .filter(|point| point.measures != Measure::None || point.is_counter)
            {
                let start = usize::from(point.span.address.saturating_sub(span.address)) * 2;
                data.iter_mut()
                    .skip(start)
                    .zip(unimplemented(point))
                    .for_each(|(old, new)| *old = new);
            }
        }
        data
    }

    pub(super) fn drift(&mut self) {
        let is_faulty = is_intermittent_now(self.now);
        match self.fault {
            Some(MapFault::ScaleFollowsPower) => {
                self.set(103, "A_SF", (self.now.as_secs() / 40 % 3) as f64 - 2.0);
                ["A", "AphA", "AphB", "AphC"]
                    .into_iter()
                    .for_each(|name| self.set(103, name, 14.0));
            }
            Some(MapFault::StaticMovesLater) if is_faulty => self.set(704, "WSet_SF", 1.0),
            Some(MapFault::CounterStepsBack) => {
                self.set(103, "WH", ENERGY - if is_faulty { 20.0 } else { 0.0 })
            }
            Some(MapFault::CounterSleeps)
                if let Some(address) = self.point(103, "WH").map(|point| point.span.address) =>
            {
                self.set_at(address, if is_faulty { 0.0 } else { ENERGY })
            }
            Some(MapFault::ValueFlickers)
                if let Some(address) = self.point(103, "Hz").map(|point| point.span.address) =>
            {
                self.put_word(address, if is_faulty { 0xFFFF } else { 5000 })
            }
            Some(MapFault::StaticMoves) => self.set(704, "WSet_SF", 1.0),
            Some(MapFault::ScaleMoves) => self.set(103, "DCW_SF", 1.0),
            _ => {}
        }
    }
}

/// When the faulty device is starting again, in seconds.
const STARTING: std::ops::Range<u64> = 60..100;

pub fn unimplemented(point: &Point) -> Vec<u8> {
    match point.in_model.map(|fact| fact.class()) {
        Some(Class::Accumulator | Class::String | Class::IpAddress) => {
            vec![0; point.span.byte_count()]
        }
        Some(Class::MacAddress) => vec![0xFF; point.span.byte_count()],
        _ => point.format.encode(f64::NAN),
    }
}

//! One documented value at one address.

use std::collections::BTreeMap;

use compact_str::CompactString;
use serde::Deserialize;

use super::measure::Measure;
use super::range::Stages;
use super::{Presence, Range, Tier, Version};
use crate::codec::{Blank, Field, Format, Kind, Text, Value, quantity, same, shows};
use crate::wire::{Bytes, Span};

/// A point's place in its profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub(super) usize);

/// One value of a device. The fields that each reading looks at come first, so that a large map
/// takes little of the cache.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Point {
    pub format: Format,
    pub span: Span,
    /// The tier that a write needs; `None` for a read-only point.
    pub tier: Option<Tier>,
    pub write_only: bool,
    /// A lifetime counter, which never falls.
    pub is_counter: bool,
    /// Whether it never changes.
    pub is_static: bool,
    pub is_scale_factor: bool,
    /// Whether it has a value follows what the plant is told to do.
    pub comes_and_goes: bool,
    /// The holding register with the power of ten that scales it.
    pub scale_at: Option<u16>,
    pub measures: Measure,
    /// Its unit. It is held in the point itself, since each reading looks at its prefix.
    pub unit: CompactString,
    pub from: Option<Version>,
    /// The version from which it need not be there.
    pub optional_from: Option<Version>,
    /// The point that gives the length of its repeating block, and its own number there, from 1.
    pub counted: Option<(PointId, u16)>,
    pub ranges: Stages,
    /// The only values that it may hold, with their meanings; empty for a quantity.
    pub values: BTreeMap<i64, String>,
    pub in_model: Option<InModel>,
    /// The registers that it is read and written with.
    pub sync: Option<Span>,
    pub default: Option<f64>,
    /// What a write to it does. That is kept apart, since a read of a large map goes through all
    /// points and needs none of it.
    pub on_write: Box<OnWrite>,
    /// The vendor's name, which other addresses may share.
    pub name: String,
    /// Tables of bit names, of which it may follow any one.
    pub bits: BTreeMap<String, BTreeMap<u32, String>>,
    pub section: String,
    /// The start of the names of the checks that write it.
    pub check: String,
    pub sim: SimValue,
}

/// What a device's model says of a point, where the device lists its models itself.
#[derive(Clone, Copy, Debug)]
pub struct InModel {
    pub model: u16,
    /// The place of its model in the chain, which tells that from others of the same id.
    pub place: usize,
    pub type_name: &'static str,
    /// How it says that it is not implemented.
    pub blank: Blank,
    pub mandatory: bool,
    /// Whether its definition makes it writable.
    pub writable: bool,
    /// The device's own document says that it is not implemented.
    pub not_applicable: bool,
    /// Its model's length is not the defined one, so the point may be somewhere else.
    pub is_length_wrong: bool,
}

/// How a written value comes into effect.
#[derive(Clone, Debug, Default)]
pub struct OnWrite {
    /// The read-only point that displays it.
    pub shows: Option<PointId>,
    /// The condition without which it need not be in effect, or even be stored.
    pub when: Option<Condition>,
    /// A write-only point, and the code that has to go to it before each write.
    pub unlocked_by: Option<(PointId, f64)>,
    /// The relative setpoint of which this is the absolute form.
    pub form_of: Option<PointId>,
    /// A point whose value disturbs nothing when written here.
    pub neutral: Option<PointId>,
    /// The stretches of its range that it does not take. Their ends are legal.
    pub gaps: Vec<Range>,
    /// Values that work only once configured somewhere else.
    pub needs_setup: Vec<i64>,
    pub values_from: BTreeMap<i64, Version>,
    /// Why a correct device may refuse a value that looks legal.
    pub may_refuse: Option<String>,
    /// Whether it is an override, which a missing value may switch off.
    pub off_when_missing: bool,
    /// Whether the device's own code tests it, and the general checks do not.
    pub has_own_checks: bool,
    /// Whether it has its own checks, and bad writes may be aimed at it all the same.
    pub may_be_fuzzed: bool,
    /// Whether it has an effect that a write of its old value does not undo.
    pub is_irreversible: bool,
}

/// The condition that `point` holds one of some values.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub point: PointId,
    /// The values that meet it. Never empty.
    pub is: Vec<f64>,
}

impl Condition {
    pub fn is_met_by(&self, value: Option<f64>) -> bool {
        value.is_some_and(|value| self.is.contains(&value))
    }
}

impl Point {
    /// The ends of its range, but for one that its type cannot hold or takes for the sentinel.
    pub fn edges(&self, firmware: Option<Version>) -> Vec<f64> {
        let mut edges = self.ranges.edges(firmware);
        for end in self.on_write.gaps.iter().flat_map(|gap| [gap.min, gap.max]) {
            if !edges.contains(&end) {
                edges.push(end);
            }
        }
        edges.retain(|&edge| self.can_hold(edge));
        edges
    }

    /// Whether the ends of its range need a test. They do not if it has just two values, both of
    /// which any test of it writes.
    pub fn has_edges(&self) -> bool {
        self.ranges
            .widest()
            .is_some_and(|range| range.max - range.min > self.format.resolution() * 1.5)
            && !self.edges(None).is_empty()
    }

    /// The gap in its range that the value falls into, if there is one.
    pub fn gap_at(&self, value: f64) -> Option<Range> {
        let is_inside =
            |gap: &Range| gap.contains(value) && !same(value, gap.min) && !same(value, gap.max);
        self.on_write.gaps.iter().copied().find(is_inside)
    }

    /// Its legal values in words, for a range that may have gaps.
    pub fn show_range(&self, range: Range) -> String {
        let gaps = &self.on_write.gaps;
        let starts = [range.min].into_iter().chain(gaps.iter().map(|gap| gap.max));
        let ends = gaps.iter().map(|gap| gap.min).chain([range.max]);
        let piece = |(min, max): (f64, f64)| {
            if min == max && !gaps.is_empty() {
                quantity(min, &self.unit)
            } else {
                Range { min, max }.show(&self.unit)
            }
        };
        Vec::from_iter(starts.zip(ends).map(piece)).join(" or ")
    }

    /// The values of its list.
    pub fn listed(&self) -> impl Iterator<Item = f64> {
        self.values.keys().map(|&value| value as f64)
    }

    /// The method or activation under which a write to it takes effect.
    pub fn selector(&self) -> Option<PointId> {
        Some(self.on_write.when.as_ref()?.point)
    }

    /// Whether the value works only once someone has set it up on the device.
    pub fn needs_setup(&self, value: f64) -> bool {
        self.on_write.needs_setup.contains(&(value as i64))
    }

    /// Whether a new value of an amount is within a quarter of the old one. A percentage may also
    /// move by one point.
    pub fn hardly_differs(&self, old: f64, new: f64) -> bool {
        self.is_quantity() && (new - old).abs() <= f64::from(self.unit == "%").max(old.abs() / 4.0)
    }

    /// Whether its values are amounts, and not states.
    pub fn is_quantity(&self) -> bool {
        let is_two_valued = self.format.kind == Kind::Bool
            || self.ranges.widest().is_some()
                && !self.has_edges()
                && self.format.resolution() > 0.0;
        self.values.is_empty() && self.bits.is_empty() && !is_two_valued
    }

    /// The least change from `value` that is sure to show, on a display of that resolution too.
    pub fn test_step(&self, value: f64, display_resolution: Option<f64>) -> f64 {
        let resolution = self.format.resolution().max(display_resolution.unwrap_or_default());
        let width = self.ranges.required(None).map_or(f64::INFINITY, |range| range.max - range.min);
        let is_narrow = width < 100.0 && resolution == 0.0 || width < 4.0 && resolution < 1.0;
        let step = if is_narrow {
            (width / 4.0).min(0.01)
        } else {
            (value.abs() / 1000.0).round().max(1.0)
        };
        if resolution > 0.0 { (step / resolution).ceil() * resolution } else { step }
    }

    /// The value nearest to `wanted` that lies in `room` once the register has rounded it.
    pub fn nearest_inside(&self, room: Range, wanted: f64) -> f64 {
        let step = self.format.resolution();
        let mut value = room.nearest(wanted);
        if let Some(Range { min, max }) = self.gap_at(value) {
            let goes_down = !room.contains(max) || room.contains(min) && value - min < max - value;
            value = if goes_down { min } else { max };
        }
        let held = if step > 0.0 { self.format.nearest(value) } else { value };
        match held {
            _ if room.loosened().contains(held) => held,
            _ if held > room.max => self.format.nearest(held - step),
            _ => self.format.nearest(held + step),
        }
    }

    pub fn can_be_illegal(&self) -> bool {
        let step = self.format.resolution();
        !self.on_write.gaps.is_empty()
            || self.limits(None).is_some_and(|range| {
                self.can_hold(range.max + step) || self.can_hold(range.min - step)
            })
    }

    /// Whether the value reads back as itself, to two or three decimals.
    pub fn can_show(&self, value: f64) -> bool {
        shows(self.format.number(&self.format.encode(value)), value)
    }

    pub fn can_hold(&self, value: f64) -> bool {
        let slack = self.format.resolution() / 2.0 + value.abs() * 1e-6;
        self.format
            .number(&self.format.encode(value))
            .is_some_and(|held| (held - value).abs() <= slack)
    }

    /// A read-only point with no rule on it.
    pub fn new(name: String, span: Span, format: Format) -> Self {
        Self {
            name,
            span,
            format,
            unit: CompactString::default(),
            measures: Measure::None,
            tier: None,
            write_only: false,
            is_counter: false,
            comes_and_goes: false,
            from: None,
            optional_from: None,
            counted: None,
            ranges: Stages::default(),
            values: BTreeMap::new(),
            bits: BTreeMap::new(),
            default: None,
            on_write: Box::default(),
            section: String::new(),
            check: String::new(),
            sim: SimValue::default(),
            scale_at: None,
            is_scale_factor: false,
            is_static: false,
            sync: None,
            in_model: None,
        }
    }

    /// Its place in a read that starts at `start`.
    pub fn field(&self, start: u16) -> Field {
        let blank = match self.in_model {
            Some(fact) => fact.blank,
            None if self.format.kind == Kind::String => Blank::Filled(0, 0xFF),
            None => self.format.blank(),
        };
        Field {
            offset: self.span.address.saturating_sub(start),
            words: self.span.quantity,
            format: self.format,
            blank,
        }
    }

    /// Whether the bytes are its mark for no value.
    pub fn is_blank(&self, bytes: &[u8]) -> bool {
        self.field(0).is_blank(bytes)
    }

    pub fn type_name(&self) -> &'static str {
        self.in_model.map_or(self.format.kind.name(), |fact| fact.type_name)
    }

    /// Whether the protocol's checks may write it, where no reserved range takes writes.
    pub fn may_be_scratch(&self) -> bool {
        self.on_write.may_be_fuzzed && self.tier == Some(Tier::Write)
    }

    /// The name with the address, since names repeat.
    pub fn label(&self) -> String {
        format!("{} ({})", self.name, self.span.address)
    }

    /// Whether a device of this version has to take the value.
    pub fn must_take(&self, value: f64, version: Option<Version>) -> bool {
        let gate = self.on_write.values_from.get(&(value as i64)).copied();
        let is_listed =
            self.meaning(value).is_some() && Presence::of(gate, version) == Presence::Required;
        self.ranges.required(version).unwrap_or(Range::ALL).contains(value)
            && (self.values.is_empty() || is_listed)
            && self.gap_at(value).is_none()
    }

    /// Everything that a device of this version may take, if the documents limit that.
    pub fn limits(&self, version: Option<Version>) -> Option<Range> {
        let listed = self.values.keys().next().zip(self.values.keys().next_back());
        self.ranges
            .permitted(version)
            .or(listed.map(|(&min, &max)| Range { min: min as f64, max: max as f64 }))
    }

    pub fn show(&self, number: f64) -> String {
        match self.meaning(number) {
            Some(meaning) => format!("{number} ({meaning})"),
            None if !self.bits.is_empty() && number != 0.0 => self.show_bits(number as u32),
            None => quantity(number, &self.unit),
        }
    }

    pub fn show_list(&self) -> String {
        format!("one of {}", self.values.keys().map(i64::to_string).collect::<Vec<_>>().join(", "))
    }

    pub fn meaning(&self, number: f64) -> Option<&str> {
        if number.fract() == 0.0 {
            self.values.get(&(number as i64)).map(String::as_str)
        } else {
            None
        }
    }

    pub fn show_bytes(&self, bytes: &[u8]) -> String {
        match self.format.decode(bytes) {
            _ if self.in_model.is_some() && self.is_blank(bytes) => "not implemented".into(),
            None if self.format.kind == Kind::Bytes => Bytes::from(bytes).to_string(),
            None if self.in_model.is_some() => Text::plain(bytes).to_string(),
            Some(Value::Number(number)) => self.show(number),
            Some(Value::Missing) => "missing".into(),
            Some(Value::Filler) => "filler (FFFFFFFF)".into(),
            Some(Value::NotFinite(bits)) => format!("{} ({bits:08X})", f32::from_bits(bits)),
            None if bytes.iter().all(|&byte| byte == 0xFF) => "missing".into(),
            None => Text::view(bytes).to_string(),
        }
    }

    /// The set bits in words, by each table that knows any of them.
    fn show_bits(&self, word: u32) -> String {
        let reading = |(table, names): (&String, &BTreeMap<u32, String>)| {
            let set: Vec<&str> = names
                .iter()
                .filter(|(mask, _)| word & *mask != 0)
                .map(|(_, name)| name.as_str())
                .collect();
            (!set.is_empty()).then(|| {
                format!("{table}{}{}", if table.is_empty() { "" } else { ": " }, set.join(", "))
            })
        };
        match self.bits.iter().filter_map(reading).reduce(|text, next| text + "; or " + &next) {
            Some(names) => format!("{word:#06X} ({names})"),
            None => format!("{word:#06X}"),
        }
    }
}

/// What the simulator shows where no rule decides. The judge never reads this.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct SimValue {
    /// Its value. Without one it reads as missing.
    pub value: Option<f64>,
    pub text: String,
    pub noise: bool,
    /// Whether it falls with the setpoint in force.
    pub curtailed: bool,
    /// Whether it comes from a sensor that a plant may lack.
    pub measured: bool,
}

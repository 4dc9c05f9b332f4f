//! From a model's definition, length and counts to its points.

use std::collections::BTreeMap;

use super::LIMIT;
use super::definition::{Group, NumberOrName, PointDefinition};
use super::types::{Class, Type};
use crate::profile::{InModel, Point, Tier};
use crate::wire::{Span, Table};

pub const COMMON: u16 = 1;
pub const END: u16 = 0xFFFF;
const LEGACY_COMMON_LENGTH: u16 = 65;
/// Models of setpoints and settings. Writing any other may disconnect, protect or readdress.
const SETTING_MODELS: [u16; 16] =
    [121, 123, 124, 126, 127, 128, 131, 132, 133, 134, 145, 702, 704, 705, 706, 712];
const FREQUENCY_DROOP: u16 = 711;

/// One model in a device's chain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    pub id: u16,
    /// The address of its ID register.
    pub address: u16,
    /// The length that it declares.
    pub length: u16,
    /// How many registers after its header are really its own.
    pub room: u16,
    /// The values of the points that count its groups.
    pub counts: BTreeMap<String, u16>,
}

impl Group {
    /// The points that count groups, each with its offset after the header.
    pub fn counters(&self) -> Vec<(&str, u16)> {
        fn is_counted_by(group: &Group, name: &str) -> bool {
            matches!(&group.count, Some(NumberOrName::Name(counter)) if counter == name)
                || group.groups.iter().any(|inner| is_counted_by(inner, name))
        }
        let mut offset: u16 = 0;
        let ends = self.points.iter().map(|point| {
            offset = offset.saturating_add(point.words());
            (point.name.as_str(), offset - 1)
        });
        ends.filter(|(name, _)| is_counted_by(self, name)).collect()
    }

    /// The length with these counts, and with the group that fills the model `fill` times.
    pub fn length(&self, counts: &BTreeMap<String, u16>, fill: u32) -> u32 {
        let of_points: u32 = self.points.iter().map(|point| u32::from(point.words())).sum();
        self.groups.iter().fold(of_points, |sum, group| {
            sum.saturating_add(
                group.repeats(counts, fill).saturating_mul(group.length(counts, fill)),
            )
        })
    }

    /// The point that says how often the group repeats which fills the model.
    pub fn counter_of_fill(&self, model: u16) -> Option<&'static str> {
        let name = match model {
            126..=144 => "NCrv",
            160 | 401..=404 => "N",
            805 => "NCell",
            _ => return None,
        };
        self.points.iter().any(|point| point.name == name).then_some(name)
    }

    /// How often that group fits the model's length.
    pub fn room_for_fill(&self, model: &Instance) -> u32 {
        self.fill(model, false)
    }

    /// The legal length nearest to the declared one.
    pub fn nearest_length(&self, model: &Instance) -> u32 {
        match (model.id, model.length) {
            (COMMON, LEGACY_COMMON_LENGTH) => LEGACY_COMMON_LENGTH.into(),
            _ => self.length(&model.counts, self.fill(model, true)),
        }
    }

    fn fill(&self, model: &Instance, rounded: bool) -> u32 {
        let fixed = self.length(&model.counts, 0);
        let each = self.length(&model.counts, 1) - fixed;
        let declared = if rounded { u32::from(model.length) + each / 2 } else { model.room.into() };
        declared.saturating_sub(fixed).checked_div(each).unwrap_or_default()
    }

    fn repeats(&self, counts: &BTreeMap<String, u16>, fill: u32) -> u32 {
        match &self.count {
            None => 1,
            Some(NumberOrName::Number(0)) => fill,
            Some(NumberOrName::Number(count)) => (*count).clamp(0, u16::MAX.into()) as u32,
            Some(NumberOrName::Name(name)) => counts.get(name).copied().unwrap_or_default().into(),
        }
    }
}

/// A register that frames the models: the marker, an ID or a length.
pub fn frame_point(name: &str, address: u16, kind: Type, place: usize, model: u16) -> Point {
    let span = Span::new(Table::Holding, address, kind.words().unwrap_or(1));
    Point { is_static: true, ..typed_point(name.into(), span, kind, place, model) }
}

fn typed_point(name: String, span: Span, kind: Type, place: usize, model: u16) -> Point {
    let mut point = Point::new(name, span, kind.format());
    point.on_write.has_own_checks = true;
    point.is_scale_factor = kind.class == Class::ScaleFactor;
    point.in_model = Some(InModel {
        model,
        place,
        type_name: kind.name,
        blank: kind.blank(),
        mandatory: false,
        writable: false,
        not_applicable: false,
        is_length_wrong: false,
    });
    point
}

/// The header and every point that fits the model's room. `place` numbers the model in its chain.
pub fn lay_out(definition: Option<&Group>, model: &Instance, place: usize) -> Vec<Point> {
    let header = [("ID", 0), ("L", 1)].map(|(name, offset)| {
        frame_point(name, model.address.saturating_add(offset), Type::UINT16, place, model.id)
    });
    let start = u32::from(model.address) + 2;
    let mut layout = Layout {
        model,
        place,
        next: start,
        end: (start + u32::from(model.room)).min(0x1_0000),
        fill: 0,
        points: header.into(),
    };
    if let Some(definition) = definition {
        layout.fill = definition.fill(model, false);
        layout.group(definition, "", &BTreeMap::new());
        let is_wrong = definition.nearest_length(model) != u32::from(model.length);
        let facts = layout.points.iter_mut().filter_map(|point| point.in_model.as_mut());
        facts.for_each(|fact| fact.is_length_wrong = is_wrong);
    }
    layout.points
}

struct Layout<'a> {
    model: &'a Instance,
    place: usize,
    next: u32,
    end: u32,
    fill: u32,
    points: Vec<Point>,
}

impl Layout<'_> {
    /// Lays out one group. `outer` has the addresses of the points in the groups around it, which
    /// may scale its own.
    fn group<'d>(&mut self, group: &'d Group, prefix: &str, outer: &BTreeMap<&'d str, u32>) {
        let mut scope = outer.clone();
        let start = self.next;
        let mut spans = Vec::new();
        for point in &group.points {
            scope.insert(&point.name, self.next);
            spans.push((point, self.next));
            self.next += u32::from(point.words());
        }
        let sync = group
            .is_sync()
            .then(|| Span::new(Table::Holding, start as u16, (self.next - start) as u16));
        for (definition, address) in spans
            .into_iter()
            .filter(|(point, address)| address + u32::from(point.words()) <= self.end)
        {
            let scale_at = match &definition.sf {
                Some(NumberOrName::Name(name)) => scope
                    .get(name.as_str())
                    .filter(|&&address| address < self.end)
                    .map(|&address| address as u16),
                _ => None,
            };
            self.points.push(Point {
                scale_at,
                sync,
                ..point(definition, prefix, address as u16, self.place, self.model.id)
            });
        }
        for inner in group.groups.iter().filter(|inner| inner.length(&self.model.counts, 1) > 0) {
            for number in 1..=inner.repeats(&self.model.counts, self.fill) {
                if self.next >= self.end {
                    return;
                }
                let index =
                    if inner.count.is_some() { format!("[{number}]") } else { String::new() };
                self.group(inner, &format!("{prefix}{}{index}.", inner.name), &scope);
            }
        }
    }
}

/// The tier that a write to a model's writable point needs.
pub fn tier_of(model: u16, name: &str) -> Tier {
    let is_setting = (SETTING_MODELS.contains(&model) || model == FREQUENCY_DROOP)
        && !name.starts_with("Conn")
        && name != "AntiIslEna";
    if is_setting { Tier::Write } else { Tier::Actuate }
}

fn point(
    definition: &PointDefinition,
    prefix: &str,
    address: u16,
    place: usize,
    model: u16,
) -> Point {
    let symbols = definition.symbols.iter().map(|symbol| (symbol.value, symbol.name.clone()));
    let span = Span::new(Table::Holding, address, definition.words());
    let mut point =
        typed_point(format!("{prefix}{}", definition.name), span, definition.kind, place, model);
    point.in_model.iter_mut().for_each(|fact| {
        (fact.mandatory, fact.writable) = (definition.is_mandatory(), definition.is_writable())
    });
    point.is_static = definition.is_static();
    point.on_write.may_be_fuzzed = point.name == LIMIT;
    // These replace the active curve, or move the device to another unit id.
    point.on_write.is_irreversible = point.name.starts_with("Adpt") || point.name == "DA";
    // The float and the 7xx models count in plain types.
    let is_energy = ["TotWh", "TotVAh", "TotVArh", "TotVarh"]
        .iter()
        .any(|start| definition.name.starts_with(start))
        || ["WH", "DCWH", "DCWhInj", "DCWhAbs"].contains(&definition.name.as_str());
    point.is_counter = definition.kind.class == Class::Accumulator
        || is_energy && definition.kind.class == Class::Number;
    point.unit = definition.units.as_str().into();
    point.tier = definition.is_writable().then(|| tier_of(model, &definition.name));
    point.measures = super::physics::measure_of(&point, &definition.name, model);
    if let Some(NumberOrName::Number(exponent)) = definition.sf {
        point.format.exponent = exponent.clamp(-10, 10) as i8;
    }
    match definition.kind.class {
        Class::Enum => point.values = symbols.collect(),
        Class::Bitfield if !definition.symbols.is_empty() => {
            let masks = symbols
                .filter_map(|(bit, name)| Some((1u32.checked_shl(bit.try_into().ok()?)?, name)));
            point.bits.insert(String::new(), masks.collect());
        }
        _ => {}
    }
    point
}

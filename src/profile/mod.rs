//! What a device's documents say, as data: points and instances of a few rule kinds.

mod control;
mod control_schema;
mod edition;
mod effect;
mod excerpt;
mod firmware;
mod form;
mod library;
mod measure;
mod naming;
mod physics;
mod point;
mod point_map;
mod range;
mod relations;
mod reserved;
mod rules;
mod schema;
mod schema_values;
mod settings;
mod sources;
#[cfg(test)]
mod tests;
mod tier;
mod timeout;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use control::{Commit, Control, Quantity, Setpoint, tie_reactive_controls};
pub use edition::Edition;
pub use effect::{Action, Effect, Nominal, Shown};
pub use excerpt::Excerpts;
pub use firmware::{Presence, Version};
pub use form::{Activated, ControlForm, Direction, Switch};
pub use library::{BuiltIn, Dialect, Library, Located, OwnTable, mistake};
pub use measure::{Measure, is_amount, is_power, prefix_of};
pub use naming::no_such_point;
pub use physics::{Battery, Meter, Physics, Total};
pub use point::{Condition, InModel, OnWrite, Point, PointId};
pub use point_map::PointMap;
pub use range::Range;
pub use reserved::{Access, Reserved};
pub use rules::{Agreement, Heartbeat, Identity, Level, Mirror, Place, PresentWhen, Product};
pub use settings::{Form, Setting, Settings, choice, format_duration, once_each, parse_duration};
pub use sources::{Lowest, Mode, Sources};
pub use tier::{Tier, Tiers};
pub use timeout::{Ending, Length, Renewal, Timeout, Timer};

use crate::codec::{Kind, Plan};
use crate::wire::{Span, Table, function};

/// The name of the Rust code for what only one device does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceCode {
    pub name: &'static str,
    /// Whether it can find the units of a profile that has `[[device]]` entries.
    pub finds_devices: bool,
}

/// What is known of a device that lists its own models. Its points are certain only once it has
/// been read.
#[derive(Clone, Debug)]
pub struct SelfDescribed {
    /// The publication and section on the values of a model's points.
    pub value_source: String,
    /// The publication and section on points that never change.
    pub static_source: String,
    pub scale_source: String,
    /// Whether its edition lets a scale factor change.
    pub may_rescale: fn(&Profile, &Settings) -> bool,
}

pub type OwnData = anymap3::Map<dyn anymap3::CloneAny + Send + Sync>;

/// One kind of device behind an interface that has many.
#[derive(Clone, Debug)]
pub struct DeviceKind {
    pub name: String,
    /// The number that it identifies itself by.
    pub kind: Option<i64>,
    /// The unit id that it always has.
    pub unit: Option<u8>,
    pub has_general_values: bool,
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub name: String,
    /// What `--profile` takes to load it again.
    pub reference: String,
    pub title: String,
    /// The first part of its check ids.
    pub family: String,
    /// The vendor's publication, by title and version.
    pub source: String,
    /// The publication that gives the sentinels, if the device has any.
    pub sentinel_source: Option<String>,
    pub unit: u8,
    /// The documented function codes; all are tried when empty.
    pub functions: Vec<u8>,
    pub timeout: Duration,
    pub delay: Duration,
    pub tolerance: Duration,
    /// How long a plant may rest before it follows a command.
    pub settle: Duration,
    /// The `--set` key of the version that gates go by, where that is not the firmware.
    pub gated_by: Option<String>,
    pub device_code: Option<DeviceCode>,
    /// The section that says that neighbouring points can be written in one request.
    pub block_writes: Option<String>,
    pub self_described: Option<SelfDescribed>,
    /// What devices' own code has read from its tables, by type.
    pub own_data: OwnData,
    pub device: Option<DeviceKind>,
    /// Its interfaces, or its kinds of device. It then has no points of its own.
    pub parts: Vec<Arc<Profile>>,
    /// A likely cause of silence that is particular to this device.
    pub if_silent: Option<String>,
    /// The unit and string field that give the firmware version.
    pub firmware_field: Option<(u8, Span)>,
    /// The unit and string field that give the serial number.
    pub serial_field: Option<(u8, Span)>,
    /// The points, sorted by table and address.
    pub points: Vec<Point>,
    pub index: relations::IndexSlot,
    pub reserved: Vec<Reserved>,
    pub identity: Option<Identity>,

    pub products: Vec<Product>,
    pub mirrors: Vec<Mirror>,
    pub heartbeats: Vec<Heartbeat>,

    pub controls: Vec<Control>,
    pub physics: Physics,
    pub present_when: Vec<PresentWhen>,
    pub agreements: Vec<Agreement>,
    pub sim_firmware: Option<Version>,
    /// `--set` values that are true of the simulator, which the embedded one tells the checks.
    pub sim_facts: BTreeMap<String, String>,
    pub sim_store: Vec<Span>,
}

impl Profile {
    /// The longest gap that is only politeness. A longer one rules out sending requests together.
    pub const NEGLIGIBLE_DELAY: Duration = Duration::from_millis(20);

    /// Whether there is a register map to go by.
    pub fn is_mapped(&self) -> bool {
        !self.points.is_empty() || !self.parts.is_empty() || self.self_described.is_some()
    }

    /// Whether it is made of several interfaces.
    pub fn is_whole_site(&self) -> bool {
        self.parts.first().is_some_and(|part| part.device.is_none())
    }

    pub fn interfaces(&self) -> Vec<&Self> {
        if self.is_whole_site() {
            self.parts.iter().map(|part| &**part).collect()
        } else {
            vec![self]
        }
    }

    /// The profiles that each describe one unit.
    pub fn maps(&self) -> Vec<&Self> {
        if self.parts.is_empty() {
            vec![self]
        } else {
            self.parts.iter().flat_map(|part| part.maps()).collect()
        }
    }

    pub fn is_device(&self, name: &str) -> bool {
        self.device.as_ref().is_some_and(|device| device.name == name)
    }

    pub fn device_named(&self, name: &str) -> Option<&Arc<Self>> {
        self.parts.iter().find(|part| part.is_device(name))
    }

    /// What its gates go by, for messages.
    pub fn gate_name(&self) -> &str {
        self.gated_by.as_deref().unwrap_or("firmware")
    }

    /// The writable points that `--bound` means, by name or by address.
    pub fn writable_named(&self, name: &str) -> Vec<PointId> {
        self.ids_where(|point| {
            let is_named = [&point.name, point.name.rsplit('.').next().unwrap_or_default()]
                .iter()
                .any(|spelling| spelling.eq_ignore_ascii_case(name));
            point.tier.is_some() && (is_named || name.parse() == Ok(point.span.address))
        })
    }

    /// The bound on each point that `--bound` names. Two bounds on one point both hold.
    pub fn bounds(&self, named: &[(String, Range)]) -> BTreeMap<PointId, Range> {
        let mut bounds = BTreeMap::new();
        for (name, range) in named {
            for id in self.writable_named(name) {
                let so_far: &mut Range = bounds.entry(id).or_insert(Range::ALL);
                *so_far = so_far.and(*range);
            }
        }
        bounds
    }

    /// The holding register point that starts at `address`.
    pub fn holding(&self, address: u16) -> Option<PointId> {
        self.starting_at(Table::Holding, address)
    }

    pub fn input(&self, address: u16) -> Option<PointId> {
        self.starting_at(Table::Input, address)
    }

    /// The point that starts at `address`.
    pub fn starting_at(&self, table: Table, address: u16) -> Option<PointId> {
        self.point_at(table, address).filter(|&id| self[id].span.address == address)
    }

    /// Whether one read can give two of its points. A device that has no map is taken to allow that.
    pub fn has_block(&self) -> bool {
        let adjoin = |pair: &[Point]| {
            pair[0].span.table == pair[1].span.table
                && pair[0].span.end() == u32::from(pair[1].span.address)
        };
        self.points.is_empty()
            || self
                .points
                .windows(2)
                .any(|pair| adjoin(pair) && pair.iter().all(|point| !point.write_only))
    }

    /// Every setpoint, with its control.
    pub fn forms(&self) -> impl Iterator<Item = (&Control, &ControlForm)> {
        self.controls
            .iter()
            .flat_map(|control| control.forms.iter().map(move |form| (control, form)))
    }

    /// The read-only point that shows what is written to this one.
    pub fn display_of(&self, id: PointId) -> Option<PointId> {
        let setpoint = self.displayed_setpoint(id);
        setpoint.map(|setpoint| setpoint.shows).or(self[id].on_write.shows)
    }

    pub fn uses_function(&self, code: u8) -> bool {
        self.functions.is_empty() || self.functions.contains(&code)
    }

    /// Whether one of the documented functions can write all of the point.
    pub fn has_function_for(&self, id: PointId) -> bool {
        let span = self[id].span;
        span.quantity == 1
            || self.uses_function(function::WRITE_REGISTERS)
            || !self.uses_function(function::WRITE_REGISTER)
    }

    pub fn ids(&self) -> impl Iterator<Item = PointId> + use<> {
        (0..self.points.len()).map(PointId)
    }

    pub fn ids_where(&self, wanted: impl Fn(&Point) -> bool) -> Vec<PointId> {
        self.ids().filter(|&id| wanted(&self[id])).collect()
    }

    fn count_before(&self, is_before: impl Fn(Span) -> bool) -> usize {
        match &self.index.0 {
            Some(index) => index.spans.partition_point(|&span| is_before(span)),
            None => self.points.partition_point(|point| is_before(point.span)),
        }
    }

    /// The points that lie in the span, if only in part.
    pub fn ids_in(&self, span: Span) -> impl Iterator<Item = PointId> {
        let before = self
            .count_before(|other| (other.table, other.end()) <= (span.table, span.address.into()));
        let from_first = (before..self.points.len()).map(PointId);
        from_first.take_while(move |&id| self[id].span.overlaps(span))
    }

    pub fn point_at(&self, table: Table, address: u16) -> Option<PointId> {
        let after = self.count_before(|other| (other.table, other.address) <= (table, address));
        let id = PointId(after.checked_sub(1)?);
        self[id].span.contains(Span::new(table, address, 1)).then_some(id)
    }

    /// The point that starts where this one ends.
    pub fn next_to(&self, id: PointId) -> Option<PointId> {
        self.starting_at(self[id].span.table, self[id].span.end().try_into().ok()?)
    }

    /// Writable points that keep what is written to them.
    pub fn settable(&self) -> Vec<PointId> {
        self.ids()
            .filter(|&id| {
                self[id].tier.is_some()
                    && !self[id].write_only
                    && !self[id].on_write.has_own_checks
                    && !self.is_transient(id)
            })
            .collect()
    }

    /// Whether any F32 is the device's alone to give, and so can be held to the sentinel.
    pub fn has_measured_float(&self) -> bool {
        let floats = self.ids_where(|point| point.format.kind == Kind::F32 && point.tier.is_none());
        floats.into_iter().any(|id| !self.is_unspecified_when_idle(id))
    }

    /// The first point from which so many addresses are documented, if only as reserved.
    pub fn documented_run(&self, table: Table, quantity: u16) -> Option<Span> {
        let is_documented = |address| {
            let here = Span::new(table, address, 1);
            self.point_at(table, address).is_some_and(|id| !self[id].write_only)
                || self.reserved.iter().any(|reserved| reserved.span.contains(here))
        };
        let starts =
            self.points.iter().filter(|point| point.span.table == table && point.from.is_none());
        starts
            .map(|point| point.span.with_quantity(quantity))
            .find(|span| span.addresses().all(is_documented))
    }

    /// The first reserved range that is documented to take reads and writes.
    pub fn open_reserved(&self) -> Option<&Reserved> {
        self.reserved_with(Access::ReadWrite).next()
    }

    /// Whether the device has a point that the protocol's checks may write, or may turn out to.
    pub fn may_have_scratch_setting(&self) -> bool {
        let is_open = self.self_described.is_some() && self.points.is_empty();
        is_open || self.points.iter().any(Point::may_be_scratch)
    }

    pub fn reserved_with(&self, access: Access) -> impl Iterator<Item = &Reserved> {
        self.reserved.iter().filter(move |reserved| reserved.access == access)
    }

    /// The plan that decodes every point which a read of the span gives. `None` for bits, or more
    /// than one read.
    pub fn decode_plan(&self, span: Span) -> Option<Plan> {
        let first = self.count_before(|other| other < span.with_quantity(0));
        let inside = self.points[first..].iter().take_while(|point| span.contains(point.span));
        if span.table.holds_bits() {
            return None;
        }
        Plan::compile(
            span.quantity,
            &inside.map(|point| point.field(span.address)).collect::<Vec<_>>(),
        )
    }

    /// The span from the first of the points to the end of the last. They have to be in order, and
    /// in one table.
    pub fn span_of(&self, points: &[PointId]) -> Span {
        let (Some(&first), Some(&last)) = (points.first(), points.last()) else {
            return Span::new(Table::Holding, 0, 0);
        };
        let first = self[first].span;
        first.with_quantity(self[last].span.end().saturating_sub(first.address.into()) as u16)
    }

    pub fn tolerance_with(&self, settings: &Settings) -> Duration {
        settings.duration("tolerance").unwrap_or(self.tolerance)
    }

    pub fn settle_with(&self, settings: &Settings) -> Duration {
        settings.duration("settle").unwrap_or(self.settle)
    }

    /// The name of a check or a fault of a control's timeout. Those of the profile's first timeout
    /// have no prefix, and the others start with the name of their setpoint.
    pub fn name_of_timeout(&self, control: &Control, name: &str) -> String {
        let first = self.displayed_control().or_else(|| {
            self.controls.iter().find(|other| other.is_judged() && other.timeout().is_some())
        });
        let setpoint = control.forms[0].setpoint;
        if first.is_some_and(|first| first.forms[0].setpoint == setpoint) {
            name.into()
        } else {
            format!("{}-{name}", self[setpoint].check)
        }
    }

    pub fn check_id(&self, name: &str) -> String {
        format!("{}.{name}", self.family)
    }

    pub fn cite(&self, section: &str) -> String {
        format!("{}, {section}", self.source)
    }
}

/// A name as it goes into a check id.
pub fn slug(name: &str) -> String {
    name.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "-")
}

impl std::ops::Index<PointId> for Profile {
    type Output = Point;

    fn index(&self, id: PointId) -> &Point {
        &self.points[id.0]
    }
}

impl std::ops::IndexMut<PointId> for Profile {
    fn index_mut(&mut self, id: PointId) -> &mut Point {
        &mut self.points[id.0]
    }
}

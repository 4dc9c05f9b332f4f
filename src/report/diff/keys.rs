//! Finds a check or a point of a report by what stays the same from run to run.

use std::collections::BTreeMap;

use crate::model::{Availability, Inventory, Placed, Sample};
use crate::report::Report;
use crate::report::stored::Entry;
use crate::wire::Table;

/// A model's id, and how many of that id come before it.
pub type Model = (u16, usize);

/// The name of a point, which stays the same after its model has moved.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    InModel(Model, String),
    /// The marker and the end model.
    Frame(String),
    At(u16, Option<String>),
}

pub fn models(inventory: &Inventory) -> impl Iterator<Item = (Model, Placed)> + '_ {
    let mut seen = BTreeMap::new();
    inventory.models.iter().map(move |model| {
        ((model.id, *seen.entry(model.id).and_modify(|count| *count += 1).or_insert(0)), *model)
    })
}

fn key_in(models: &[(Model, Placed)], address: u16, point: Option<&str>) -> Key {
    let offset = |model: &Placed| {
        address
            .checked_sub(model.address)
            .filter(|&offset| u32::from(offset) < u32::from(model.length) + 2)
    };
    let is_frame = models.first().zip(point).is_some_and(|((_, first), name)| {
        first.address.checked_sub(2) == Some(address) || ["ID", "L"].contains(&name)
    });
    let end_of = |(_, last): &(Model, Placed)| u32::from(last.address) + 2 + u32::from(last.length);
    let is_end = point.is_none() && models.last().map(end_of) == Some(address.into());
    match models.iter().rev().find_map(|(model, placed)| Some((*model, offset(placed)?))) {
        Some((model, offset)) => Key::InModel(model, point.map_or(offset.to_string(), Into::into)),
        None if is_frame || is_end => Key::Frame(point.unwrap_or_default().into()),
        None => Key::At(address, point.map(Into::into)),
    }
}

/// A report with its checks and its points at hand.
pub struct Index<'a> {
    pub report: &'a Report,
    names_units: bool,
    checks: BTreeMap<&'a str, &'a Entry>,
    pub units: BTreeMap<Option<u8>, Unit<'a>>,
}

pub struct Unit<'a> {
    pub inventory: &'a Inventory,
    models: Vec<(Model, Placed)>,
    pub points: BTreeMap<(Key, Table), &'a Sample>,
}

impl<'a> Index<'a> {
    pub fn of(report: &'a Report, names_units: bool) -> Self {
        let unit = |inventory: &'a Inventory| {
            let models = Vec::from_iter(models(inventory));
            let keyed =
                |it: &'a Sample| ((key_in(&models, it.address, Some(&it.point)), it.table), it);
            let points = inventory.points.iter().map(keyed).collect();
            (names_units.then_some(inventory.unit), Unit { inventory, models, points })
        };
        let checks = report.checks.iter().map(|entry| (entry.id.as_str(), entry)).collect();
        Self { report, names_units, checks, units: report.inventory.iter().map(unit).collect() }
    }

    pub fn unit(&self, unit: u8) -> Option<u8> {
        self.names_units.then_some(unit)
    }

    pub fn has_unit(&self, unit: Option<u8>) -> bool {
        self.report.units.iter().any(|entry| self.unit(entry.unit) == unit)
    }

    pub fn check(&self, id: &str) -> Option<&'a Entry> {
        self.checks.get(id).copied()
    }

    pub fn key(&self, unit: u8, address: u16, point: Option<&str>) -> Key {
        key_in(self.units.get(&self.unit(unit)).map_or(&[], |unit| &unit.models), address, point)
    }

    pub fn state_at(&self, unit: Option<u8>, key: &Key) -> Option<Availability> {
        let points = &self.units.get(&unit)?.points;
        let tables = [Table::Holding, Table::Input, Table::Coil, Table::Discrete];
        tables.into_iter().find_map(|table| Some(points.get(&(key.clone(), table))?.state))
    }
}

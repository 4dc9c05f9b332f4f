//! What a PICS claims.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::devices::sunspec::models::Chain;
use crate::profile::{Point, Range};

#[derive(Debug, Default, PartialEq)]
pub struct Claim {
    /// The models, in the order of their sheets.
    pub models: Vec<ClaimedModel>,
    /// Whether it claims a point as read-only that its model makes writable.
    pub locks_a_setting: bool,
    /// What was assumed or left out when the workbook was read.
    pub remarks: Vec<String>,
}

#[derive(Debug, Default, PartialEq)]
pub struct ClaimedModel {
    pub id: u16,
    /// The address of its ID register.
    pub address: Option<u16>,
    pub length: Option<u16>,
    /// How often each group repeats in the rows, by the group's name.
    pub repeats: BTreeMap<String, u16>,
    /// The points that have a row, by our names for them.
    pub points: BTreeMap<String, ClaimedPoint>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClaimedPoint {
    pub value: ClaimedValue,
    pub is_writable: Option<bool>,
    /// Its least and its greatest value, in its own unit. An end that is not given is infinite.
    pub range: Option<Range>,
    /// Whether it supports each value of an enum.
    pub symbols: BTreeMap<i64, bool>,
    /// The mask of the bits of a bitfield that it does not support.
    pub unsupported_bits: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ClaimedValue {
    Unimplemented,
    Supported,
    /// A number as the register holds it.
    Constant(f64),
    /// A text, which may be a mere placeholder.
    Text(String),
}

impl Claim {
    /// The claim for the model at this index of a chain. The second model of an id has the second
    /// sheet of that id.
    pub fn model_at(&self, chain: &Chain, index: usize) -> Option<&ClaimedModel> {
        let id = chain.models.get(index)?.id;
        let earlier = chain.models[..index].iter().filter(|model| model.id == id).count();
        self.models.iter().filter(|model| model.id == id).nth(earlier)
    }

    pub fn model_of(&self, chain: &Chain, point: &Point) -> Option<&ClaimedModel> {
        self.model_at(chain, point.in_model?.place.checked_sub(1)?)
    }

    pub fn point(&self, chain: &Chain, point: &Point) -> Option<&ClaimedPoint> {
        self.model_of(chain, point)?.points.get(&point.name)
    }
}

impl ClaimedPoint {
    pub fn is_implemented(&self) -> bool {
        self.value != ClaimedValue::Unimplemented
    }

    /// Whether it says that no write is taken.
    pub fn refuses_writes(&self) -> bool {
        !self.is_implemented() || self.is_writable == Some(false)
    }

    /// Whether it says that the value is taken.
    pub fn includes(&self, value: f64) -> bool {
        let is_in_range = self.range.is_some_and(|range| range.loosened().contains(value));
        (is_in_range || self.symbol(value) == Some(true)) && !self.excludes(value)
    }

    /// Whether it says that the point cannot have the value.
    pub fn excludes(&self, value: f64) -> bool {
        self.range.is_some_and(|range| !range.loosened().contains(value))
            || value as u64 & self.unsupported_bits != 0
            || self.symbol(value) == Some(false)
    }

    /// Its range, or the values of its enum, in words.
    pub fn describe(&self, point: &Point) -> String {
        let supported = self.symbols.iter().filter(|(_, is_supported)| **is_supported);
        match self.range {
            Some(Range { min, max }) if max.is_infinite() => format!("{} or more", point.show(min)),
            Some(Range { min, max }) if min.is_infinite() => format!("{} or less", point.show(max)),
            Some(range) => range.show(&point.unit),
            None if self.unsupported_bits != 0 => {
                format!("no bit of {}", point.show(self.unsupported_bits as f64))
            }
            None => supported.map(|(&value, _)| point.show(value as f64)).join(", "),
        }
    }

    fn symbol(&self, value: f64) -> Option<bool> {
        self.symbols.get(&(value as i64)).copied()
    }
}

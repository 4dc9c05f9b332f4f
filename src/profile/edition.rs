//! Which points a device has, by its version and its counts.

use std::collections::BTreeMap;

use super::point::{Point, PointId};
use super::{Presence, Version};

/// What decides which points a device has.
#[derive(Clone, Debug, Default)]
pub struct Edition {
    /// The firmware, or whatever else the profile's gates go by.
    pub version: Option<Version>,
    /// The lengths of repeating blocks, where the device gives a legal one.
    pub counts: BTreeMap<PointId, u16>,
}

impl Edition {
    #[inline]
    pub fn presence(&self, point: &Point) -> Presence {
        match point.counted {
            None if point.optional_from.is_none() => Presence::of(point.from, self.version),
            _ => self.presence_of_an_optional_point(point),
        }
    }

    fn presence_of_an_optional_point(&self, point: &Point) -> Presence {
        let count = point.counted.map(|(counter, number)| (self.counts.get(&counter), number));
        match (Presence::of(point.from, self.version), count) {
            (Presence::Unspecified, _) => Presence::Unspecified,
            (_, Some((Some(&count), number))) if number > count => Presence::Unspecified,
            (_, Some((None, _))) => Presence::Unknown,
            _ if self.is_optional(point) => Presence::Unknown,
            (presence, _) => presence,
        }
    }

    pub fn is_optional(&self, point: &Point) -> bool {
        point.optional_from.is_some_and(|from| self.version.is_none_or(|version| version >= from))
    }
}

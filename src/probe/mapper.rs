//! The part that a device's own code has in reading a unit.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use async_trait::async_trait;

use super::Probe;
use super::stop::Stop;
use crate::model::{Inventory, Snapshot};
use crate::profile::{Point, PointId, Profile, Settings, Version};
use crate::sim::Registers;
use crate::wire::Span;

/// A function that gives the mappers which have something to say of a profile.
pub type Mappers = fn(&Profile) -> Vec<&'static dyn Mapper>;

#[async_trait(?Send)]
pub trait Mapper: Sync {
    /// What to read first, where the profile has no points yet.
    fn first_reads(&self, _: &Settings) -> Vec<Span> {
        Vec::new()
    }

    /// Learns where the unit has its points, ahead of the survey.
    async fn lay_out(&self, _: &mut Probe) -> Result<(), Stop> {
        Ok(())
    }

    /// Lays out the unit from what a client has read, as far as that goes. `None` for a profile
    /// that it leaves as it is.
    fn lay_out_from(&self, _: &Profile, _: &Overheard) -> Option<Layout> {
        None
    }

    /// The profile with the scales and word orders that the survey shows.
    fn interpret(&self, _survey: &Snapshot, _: &Settings) -> Option<Arc<Profile>> {
        None
    }

    fn firmware(&self, _survey: &Snapshot) -> Option<Version> {
        None
    }

    /// The points that tell this unit from another of its kind, where it has its own way to give them.
    fn identity(&self, _: &Profile) -> Vec<PointId> {
        Vec::new()
    }

    fn signatures(&self) -> Vec<Signature> {
        Vec::new()
    }

    /// Adds the unit's models and nameplate, where it has its own way to give them.
    fn describe(&self, _: &mut Probe, _: &mut Inventory) {}

    /// Reads what a register image needs beside the points.
    async fn read_rest(&self, _: &mut Probe) -> Result<(), Stop> {
        Ok(())
    }

    /// Names that follow from the unit's values.
    fn names(&self, _survey: &Snapshot) -> BTreeMap<PointId, String> {
        BTreeMap::new()
    }

    /// The whole count, for the low word of a counter whose high word is elsewhere.
    fn joined_count(&self, _survey: &Snapshot, _: PointId) -> Option<u32> {
        None
    }
}

/// What a unit has been seen to answer.
#[derive(Default)]
pub struct Overheard {
    pub registers: Registers,
    /// The reads that gave them.
    pub reads: BTreeSet<Span>,
}

pub enum Layout {
    Points(Vec<Point>),
    /// The unit's models are not where the profile has them.
    OtherModels,
}

/// How another kind of device marks the start of its map.
#[derive(Clone)]
pub struct Signature {
    pub name: &'static str,
    pub span: Span,
    pub bytes: &'static [u8],
    /// The number of registers around it in which that device has no float.
    pub reach: u16,
}

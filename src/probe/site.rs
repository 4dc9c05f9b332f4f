//! What the user has told us about the device.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::generation::Generation;
use super::mapper::{Mappers, Signature};
use crate::profile::{PointId, Profile, Range, Settings, Version};

#[derive(Clone)]
pub struct Site {
    pub profile: Arc<Profile>,
    pub firmware: Option<Version>,
    pub settings: Settings,
    pub bounds: BTreeMap<PointId, Range>,
    /// `--bound` as it was given, for points that only the device can name.
    pub named_bounds: Vec<(String, Range)>,
    pub generation: Generation,
    /// `--delay`, which stands in for each map's own.
    pub delay: Option<Duration>,
    /// The unit ids to check. Empty if they are to be discovered.
    pub units: Vec<u8>,
    pub units_are_named: bool,
    pub is_image: bool,
    /// Whether a slow interface gets as many generated writes as any other, as it does for a whole
    /// site on a bench.
    pub takes_its_time: bool,
    pub mappers: Mappers,
    /// The signatures of the devices that the profile is not about.
    pub foreign_signatures: Vec<Signature>,
}

impl Site {
    /// The site, for one map of its profile.
    pub fn of_map(&self, map: &Arc<Profile>) -> Self {
        Self { profile: map.clone(), bounds: map.bounds(&self.named_bounds), ..self.clone() }
    }

    pub fn tolerance(&self) -> Duration {
        self.profile.tolerance_with(&self.settings)
    }
}

//! The values that the user lets each point of one unit be given.

use std::collections::BTreeMap;

use super::hazard::Hazard;
use super::live_setpoint::LiveSetpoint;
use crate::link::Denied;
use crate::profile::{PointId, Profile, Range};

#[derive(Clone, Copy)]
pub struct Limits<'a> {
    pub profile: &'a Profile,
    pub bounds: &'a BTreeMap<PointId, Range>,
    /// Once it is known, since it carries a bound over between its two forms.
    pub live: Option<&'a LiveSetpoint>,
}

impl Limits<'_> {
    /// Whether `--bound` lets the value be written, on this point or on its other form.
    pub fn allow(self, id: PointId, value: f64) -> Result<(), Hazard> {
        let name = |id: PointId| self.profile[id].name.clone();
        let is_bounded = |id| self.bounds.contains_key(&id);
        if let Some(other) =
            self.profile.other_form(id).filter(|&other| is_bounded(other) && !is_bounded(id))
        {
            return Err(Hazard::OtherFormBounded { bounded: name(other), free: name(id) });
        }
        let bound = match self.live.filter(|live| live.setpoint.write == id) {
            Some(live) => live.bound(),
            None => self.bounds.get(&id).copied(),
        };
        match bound.filter(|bound| !bound.contains(value)) {
            Some(bound) => Err(Denied::Bound { name: name(id), bound }.into()),
            None => Ok(()),
        }
    }
}

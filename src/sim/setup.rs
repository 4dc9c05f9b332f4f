//! Everything that decides how a simulated device behaves.

use super::{Clockwork, Fault, TimeoutFault};
use std::sync::Arc;

use super::image::Image;
use super::mutant::Mutant;
use crate::profile::{PointId, Profile, Settings, Version};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Main,
    Second,
}

#[derive(Clone)]
pub struct Setup {
    pub profile: Arc<Profile>,
    /// The unit ids at which a profile of one map is served.
    pub units: Vec<u8>,
    /// The firmware, if it is not the profile's.
    pub firmware: Option<Version>,
    pub readings: Arc<Settings>,
    pub fault: Option<Fault>,
    /// The one map that has the fault, where it is about points.
    pub faulty_map: Option<String>,
    pub mutant: Option<Arc<Mutant>>,
    pub seed: u64,
    /// A register image, which is served in place of the profile's behaviour.
    pub image: Option<Arc<Image>>,
}

impl Setup {
    pub fn is_on_line(&self) -> bool {
        self.readings.is("sim.line", "rtu") || self.fault.is_some_and(Fault::needs_line)
    }

    pub fn has(&self, fault: impl Into<Fault>) -> bool {
        self.fault == Some(fault.into())
    }

    /// The fault in the timeout of the control that has this first setpoint, if there is one.
    pub fn timeout_fault(&self, setpoint: PointId) -> Option<TimeoutFault> {
        match self.fault? {
            Fault::Timeout { fault, only } if only.is_none_or(|only| only == setpoint) => {
                Some(fault)
            }
            _ => None,
        }
    }

    pub fn clockwork(&self, setpoint: PointId) -> Clockwork {
        Clockwork::new(self.fault, Some(self.profile[setpoint].span.address))
    }

    pub fn firmware(&self) -> Option<Version> {
        self.firmware.or(self.profile.sim_firmware)
    }

    /// What the profile's gates go by; `None` is the newest.
    pub fn version(&self) -> Option<Version> {
        match &self.profile.gated_by {
            Some(key) => self.readings.parsed(&format!("sim.{key}")).or(self.readings.parsed(key)),
            None => self.firmware(),
        }
    }
}

//! What one device's own code adds to the simulator.

use std::sync::Arc;

use super::fault::{FaultList, SeededFault, Timers};
use super::setup::{Port, Setup};
use super::values::{Behaviour, Values};
use crate::profile::{Point, PointId, Profile, Setting, Settings};

/// A function that gives the simulations which have something to say of a profile, the most
/// particular first.
pub type Simulations = fn(&Profile) -> Vec<&'static dyn Simulation>;

/// Where one map is served.
pub struct Placement {
    pub port: Port,
    pub unit: u8,
    pub map: Arc<Profile>,
}

pub trait Simulation: Sync {
    /// Its `--set sim.*` keys, for an interface or for a profile of several.
    fn readings(&self, profile: &Profile) -> Vec<Setting>;

    fn add_map_faults(&self, _: &mut FaultList<'_>) {}

    /// Adds the faults of the whole server. It comes after all the others, and may name more checks
    /// that catch those.
    fn add_server_faults(&self, _: &Profile, _: &mut Vec<SeededFault>) {}

    /// The timers that its own code runs, for the generated faults.
    fn timers(&self, _map: &Profile) -> Vec<Timers> {
        Vec::new()
    }

    /// Whether no document says what the point reads after a write to it.
    fn is_command(&self, _: &Point) -> bool {
        false
    }

    /// Whether a correct device could give this value at the point, for a reason that the profile does not hold.
    fn may_read(&self, _map: &Profile, _: PointId, _value: f64) -> bool {
        false
    }

    /// The units of a profile that has parts.
    fn roster(&self, _: &Setup) -> Vec<Placement> {
        Vec::new()
    }

    /// The map as the simulated device is set up, if that changes it.
    fn configure(&self, _map: &Profile, _readings: &Settings) -> Option<Profile> {
        None
    }

    fn behaviour(&self, setup: &Setup, values: &Values) -> Option<Box<dyn Behaviour>>;

    /// Whether its behaviour takes in those of the less particular simulations.
    fn includes_the_rest(&self) -> bool {
        false
    }
}

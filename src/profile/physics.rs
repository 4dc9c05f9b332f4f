//! Which points describe one flow of power.

use super::Range;
use super::point::{Condition, PointId};

#[derive(Clone, Debug, Default)]
pub struct Physics {
    pub meters: Vec<Meter>,
    pub totals: Vec<Total>,
    pub batteries: Vec<Battery>,
    /// The state of charge in percent, of a battery whose stored energy no point gives.
    pub charge: Option<PointId>,
    /// The ratings and settings that no document gives a range, each with the values that make sense.
    pub settings: Vec<(PointId, Range)>,
}

impl Physics {
    /// The point with the battery's state of charge, in percent.
    pub fn charge_point(&self) -> Option<PointId> {
        self.batteries.iter().find_map(|battery| battery.charge).or(self.charge)
    }
}

/// The values of one place of measurement.
#[derive(Clone, Debug)]
pub struct Meter {
    pub active: PointId,
    pub reactive: Option<PointId>,
    pub apparent: Option<PointId>,
    pub power_factor: Option<PointId>,
    pub frequency: Option<PointId>,
    pub voltage: Option<PointId>,
    /// The current of the same phase as the voltage, where the phases carry the same.
    pub current: Option<PointId>,
    pub rating: Option<PointId>,
    /// The counter of the active power while that is positive.
    pub energy: Option<PointId>,
    /// The power of the inverters behind it. Export is then positive.
    pub generation: Option<PointId>,
    /// The states in which the device gives no power.
    pub idle_states: Vec<Condition>,
}

impl Meter {
    pub fn of(active: PointId) -> Self {
        Self {
            active,
            reactive: None,
            apparent: None,
            power_factor: None,
            frequency: None,
            voltage: None,
            current: None,
            rating: None,
            energy: None,
            generation: None,
            idle_states: Vec::new(),
        }
    }

    /// Its points that move by themselves.
    pub fn live_points(&self) -> Vec<PointId> {
        let Self { reactive, apparent, power_factor, frequency, voltage, current, energy, .. } =
            *self;
        let others = [reactive, apparent, power_factor, frequency, voltage, current, energy];
        [self.active].into_iter().chain(others.into_iter().flatten()).collect()
    }
}

/// The rule that `total` is the sum of its phases or strings.
#[derive(Clone, Debug)]
pub struct Total {
    pub total: PointId,
    pub parts: Vec<PointId>,
}

#[derive(Clone, Debug)]
pub struct Battery {
    pub stored: PointId,
    pub capacity: PointId,
    /// The state of charge, in percent.
    pub charge: Option<PointId>,
}

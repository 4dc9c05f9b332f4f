//! A control: all the points that together tell the plant one thing.
//!
//! A *level* is what a control tells the plant, whichever of its setpoints is written. It is in
//! percent of nominal, but for a power factor and a frequency, which are themselves.

use std::time::Duration;

use serde::Deserialize;

use super::effect::{Action, Effect, Nominal};
use super::point::{Condition, PointId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Quantity {
    /// Active power, of which the plant gives at most so much.
    PowerLimit,
    /// Active power in either direction.
    Battery,
    ReactivePower,
    PowerFactor,
    /// A frequency that stands in for the measured one, unless it is 0.
    TestFrequency,
    TestVoltage,
    /// The profile says which points belong together, and not what they do.
    Other,
}

impl Quantity {
    /// The level that the plant goes by while no setpoint is in force.
    pub fn free_level(self) -> Option<f64> {
        match self {
            Self::PowerLimit => Some(100.0),
            Self::PowerFactor => Some(1.0),
            Self::Battery | Self::ReactivePower | Self::TestFrequency | Self::TestVoltage => {
                Some(0.0)
            }
            Self::Other => None,
        }
    }

    pub fn is_reactive(self) -> bool {
        matches!(self, Self::ReactivePower | Self::PowerFactor)
    }

    pub fn is_simulated(self) -> bool {
        matches!(self, Self::TestFrequency | Self::TestVoltage)
    }
}

#[derive(Clone, Debug)]
pub struct Control {
    pub quantity: Quantity,
    /// Its setpoints. Never empty.
    pub forms: Vec<ControlForm>,
    /// The read-only point with the level in force, whoever has set it and by whichever method.
    pub shows: Option<PointId>,
    /// Other writable points that can move the same quantity, by an amount that no one can tell.
    pub upset_by: Vec<PointId>,
    /// The conditions of which any one shows that someone has stopped the plant.
    pub stopped_by: Vec<Condition>,
    pub effect: Effect,
}

/// One setpoint of a control, with what puts it in force.
#[derive(Clone, Debug)]
pub struct ControlForm {
    pub setpoint: PointId,
    /// Its value at a level of 100.
    pub nominal: Nominal,
    /// The switches that all have to be on for it to be in force.
    pub switches: Vec<Switch>,
    pub timer: Option<Timer>,
    /// Whether it comes into force only when a timer runs out.
    pub is_fallback: bool,
    pub action: Action,
}

/// An activation, or the choice of a method.
#[derive(Clone, Debug, PartialEq)]
pub struct Switch {
    pub point: PointId,
    pub on: Vec<f64>,
}

/// A timer that ends a setpoint which is not written again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timer {
    pub point: PointId,
    pub unit: Duration,
    /// The switch that makes the fallback take over, and not the free level.
    pub fallback_switch: Option<PointId>,
}

impl Timer {
    /// How long the timer runs. `None` for a value that never runs out, or that means nothing.
    pub fn lasts(self, value: f64) -> Option<Duration> {
        Duration::try_from_secs_f64(self.unit.as_secs_f64() * value)
            .ok()
            .filter(|time| !time.is_zero())
    }
}

impl ControlForm {
    pub fn new(setpoint: PointId, nominal: Nominal) -> Self {
        Self {
            setpoint,
            nominal,
            switches: Vec::new(),
            timer: None,
            is_fallback: false,
            action: Action::default(),
        }
    }

    pub fn has_switch(&self, id: PointId) -> bool {
        self.switches.iter().any(|switch| switch.point == id)
    }

    pub fn has_timer(&self, id: PointId) -> bool {
        self.timer.is_some_and(|timer| timer.point == id)
    }

    pub fn points(&self) -> impl Iterator<Item = PointId> {
        let switches = self.switches.iter().map(|switch| switch.point);
        switches.chain(self.timer.map(|timer| timer.point)).chain([self.setpoint])
    }
}

impl Control {
    pub fn new(quantity: Quantity, forms: Vec<ControlForm>) -> Self {
        Self {
            quantity,
            forms,
            shows: None,
            upset_by: Vec::new(),
            stopped_by: Vec::new(),
            effect: Effect::default(),
        }
    }

    /// Whether the plant can be seen to follow it.
    pub fn is_judged(&self) -> bool {
        self.effect.is_visible()
            && self.quantity != Quantity::Other
            && !self.quantity.is_simulated()
    }

    /// Its setpoints, switches and timers, each once.
    pub fn points(&self) -> Vec<PointId> {
        let mut points: Vec<PointId> = self.forms.iter().flat_map(ControlForm::points).collect();
        points.sort_unstable();
        points.dedup();
        points
    }

    pub fn has(&self, id: PointId) -> bool {
        self.forms.iter().any(|form| form.points().any(|point| point == id))
    }

    pub fn form_of(&self, setpoint: PointId) -> Option<&ControlForm> {
        self.forms.iter().find(|form| form.setpoint == setpoint)
    }
}

/// Notes that the switches of each reactive control upset the others. Reactive power and the power
/// factor are two ways to ask for one thing.
pub fn tie_reactive_controls(controls: &mut [Control]) {
    let is_reactive = |control: &Control| control.quantity.is_reactive();
    let forms =
        controls.iter().filter(|control| is_reactive(control)).flat_map(|control| &control.forms);
    let switches: Vec<PointId> =
        forms.flat_map(|form| &form.switches).map(|switch| switch.point).collect();
    for control in controls.iter_mut().filter(|control| is_reactive(control)) {
        let others = Vec::from_iter(switches.iter().copied().filter(|&id| !control.has(id)));
        control.upset_by.extend(others);
    }
}

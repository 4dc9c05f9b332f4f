//! What is given for an audit of one unit, and what one reading shows.

use std::time::Duration;

use crate::model::Calendar;
use crate::model::observer::Reading;
use crate::model::passive::ledger::Act;
use crate::model::plant::{Inputs, PATIENCE};
use crate::profile::{ControlForm, PointId};

#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub unit: u8,
    /// How long a write may take to show, and how far from its time a timer may end.
    pub tolerance: Duration,
    /// How long the plant may rest before it follows a command.
    pub settle: Duration,
    /// The nominal power in watts, for a device that does not give it.
    pub nominal: Option<f64>,
    /// The setpoint that the device is set up for, if it has a choice and the user has named it.
    pub configured: Option<PointId>,
    /// Whether no client can write unseen.
    pub sees_all: bool,
    pub time_scale: f64,
    pub calendar: Calendar,
}

impl Terms {
    /// How long the plant may take to start following a setpoint. `number` gives the value of a point.
    pub fn grace(&self, form: &ControlForm, number: impl Fn(PointId) -> Option<f64>) -> Duration {
        self.settle * PATIENCE + form.action.delay(number)
    }
}

pub struct Scene<'a> {
    pub act: Act,
    pub reading: &'a Reading<'a>,
    pub inputs: &'a Inputs,
    pub terms: &'a Terms,
}

impl Scene<'_> {
    pub fn now(&self) -> Duration {
        self.act.at.start
    }

    /// The value of a point that has been read of late.
    pub fn recent(&self, id: PointId) -> Option<f64> {
        self.inputs.recent(self.reading, id)
    }
}

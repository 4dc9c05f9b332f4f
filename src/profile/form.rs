//! One setpoint of a control, with all that puts it in force.

use super::{Action, Ending, Nominal, Point, PointId, Timeout, Timer};

/// One setpoint of a control, with what puts it in force.
#[derive(Clone, Debug)]
pub struct ControlForm {
    pub setpoint: PointId,
    /// Its value at a level of 100.
    pub nominal: Nominal,
    /// How many of the setpoint's unit make one of its nominal's, such as 1000 for W and kW.
    pub unit_ratio: f64,
    /// The switches that all have to be on for it to be in force.
    pub switches: Vec<Switch>,
    pub direction: Option<Direction>,
    pub timeout: Option<Timeout>,
    /// The read-only point that shows its value exactly while it is in force.
    pub display: Option<PointId>,
    /// Whether it comes into force only when a timeout runs out.
    pub is_fallback: bool,
    pub action: Action,
}

/// An enable, or the choice of a mode.
#[derive(Clone, Debug, PartialEq)]
pub struct Switch {
    pub point: PointId,
    /// The values that put the setpoint in force. Tests write the first.
    pub on: Vec<f64>,
    /// The value that takes the setpoint out of force. `None` where no test may do that.
    pub off: Option<f64>,
    /// Whether it only turns this one setpoint on and off, by 1 and 0. Sequences then test it.
    pub is_activation: bool,
}

/// The register that gives the sign of a setpoint which has none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Direction {
    pub point: PointId,
    pub positive: f64,
    pub negative: f64,
    /// The value that asks for a level of 0, whatever the setpoint holds.
    pub stop: Option<f64>,
    /// Whether one request has to write it together with the setpoint.
    pub is_in_same_request: bool,
}

/// A setpoint that has an activation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Activated {
    pub setpoint: PointId,
    pub activation: PointId,
}

impl Switch {
    /// A switch at `point`. It is turned off by the first other value that needs no setting up.
    pub fn new(id: PointId, point: &Point, on: &[f64]) -> Self {
        let listed = point.listed().filter(|&value| !point.needs_setup(value));
        let unlisted: &[f64] = if point.values.is_empty() { &[0.0, 1.0] } else { &[] };
        let off = listed.chain(unlisted.iter().copied()).find(|value| !on.contains(value));
        Self { point: id, on: on.into(), off, is_activation: false }
    }
}

impl Direction {
    /// The value that gives a level its sign.
    pub fn value_for(self, level: f64) -> f64 {
        if level < 0.0 { self.negative } else { self.positive }
    }

    /// What a value makes of the setpoint: 1, -1 or 0. `None` for a value with no stated meaning.
    pub fn sign_of(self, value: f64) -> Option<f64> {
        let signs = [(Some(self.positive), 1.0), (Some(self.negative), -1.0), (self.stop, 0.0)];
        signs.into_iter().find(|&(meant, _)| meant == Some(value)).map(|(_, sign)| sign)
    }
}

impl ControlForm {
    pub fn new(setpoint: PointId, nominal: Nominal) -> Self {
        Self {
            setpoint,
            nominal,
            unit_ratio: 1.0,
            switches: Vec::new(),
            direction: None,
            timeout: None,
            display: None,
            is_fallback: false,
            action: Action::default(),
        }
    }

    /// The setting that holds the length of its timeout.
    pub fn timer(&self) -> Option<Timer> {
        self.timeout.as_ref()?.timer()
    }

    /// The switch that makes the fallback form take over when its timeout ends.
    pub fn fallback_switch(&self) -> Option<PointId> {
        match self.timeout.as_ref()?.endings[..] {
            [Ending::Reverts { fallback_switch }] => fallback_switch,
            _ => None,
        }
    }

    /// Its timeout, if only the gauges of the plant show whether that has run out.
    pub fn hidden_timeout(&self) -> Option<&Timeout> {
        self.timeout.as_ref().filter(|timeout| self.display.is_none() && !timeout.reverts())
    }

    /// Its direction, if that is a point to be written by itself.
    pub fn separate_direction(&self) -> Option<Direction> {
        self.direction.filter(|direction| !direction.is_in_same_request)
    }

    pub fn activated(&self) -> Option<Activated> {
        let switch = self.switches.first().filter(|switch| switch.is_activation)?;
        Some(Activated { setpoint: self.setpoint, activation: switch.point })
    }

    /// The writes of which each one takes it out of force.
    pub fn releases(&self) -> impl Iterator<Item = (PointId, f64)> {
        self.switches.iter().filter_map(|switch| Some((switch.point, switch.off?)))
    }

    pub fn has_switch(&self, id: PointId) -> bool {
        self.switches.iter().any(|switch| switch.point == id)
    }

    pub fn has_timer(&self, id: PointId) -> bool {
        self.timer().is_some_and(|timer| timer.point == id)
    }

    /// The points that hold its state: its switches, its direction, its timer and its setpoint.
    pub fn points(&self) -> impl Iterator<Item = PointId> {
        let switches = self.switches.iter().map(|switch| switch.point);
        let direction = self.separate_direction().map(|direction| direction.point);
        switches
            .chain(direction)
            .chain(self.timer().map(|timer| timer.point))
            .chain([self.setpoint])
    }

    /// Whether this value of a power limit holds the plant below `level`, or may do so.
    pub fn holds_below(
        &self,
        level: f64,
        value: f64,
        number: impl Fn(PointId) -> Option<f64>,
    ) -> bool {
        !self.is_fallback && self.per_level(number).is_none_or(|one| value / one < level)
    }

    /// The setpoint's value for a level of 1. `number` gives the value of a point in its own unit.
    pub fn per_level(&self, number: impl Fn(PointId) -> Option<f64>) -> Option<f64> {
        Some(self.nominal.amount(&number, &number)? * self.unit_ratio / 100.0)
    }
}

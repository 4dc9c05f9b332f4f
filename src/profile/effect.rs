//! Where the plant shows what a control does to it.

use std::time::Duration;

use super::point::{Condition, PointId};
use super::settings::LONGEST;
use crate::codec::same;

/// A control's 100 %, or a setpoint's value there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nominal {
    Fixed(f64),
    Point(PointId),
    /// A nominal power that no register gives. It follows from two that give one amount in both forms.
    Implied {
        absolute: Shown,
        percent: Shown,
        /// The most that the plant could give now, which is never above the nominal power.
        available: Option<PointId>,
    },
    Unknown,
}

/// A read-only point, with the setpoint that it shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shown {
    pub display: PointId,
    pub setpoint: Option<PointId>,
}

impl Nominal {
    /// The nominal of a setpoint whose values are levels.
    pub const PERCENT: Self = Self::Fixed(100.0);

    pub fn point(self) -> Option<PointId> {
        match self {
            Self::Point(id) => Some(id),
            Self::Implied { absolute, .. } => Some(absolute.display),
            _ => None,
        }
    }

    /// Whether an implied nominal may be wrong. Where the lower of two setpoints governs, each
    /// display may show its own, and their ratio is then too low. The absolute one is a limit of
    /// unknown level, if the plant could give more.
    pub fn is_in_doubt(self, number: impl Fn(PointId) -> Option<f64>) -> bool {
        let Self::Implied { absolute, percent, available } = self else { return false };
        let shows_own = |shown: Shown| Some(same(number(shown.display)?, number(shown.setpoint?)?));
        let is_too_low = || {
            let ratio = number(absolute.display)? / number(percent.display)? * 100.0;
            Some(ratio > 0.0 && number(available?)? > ratio)
        };
        shows_own(absolute) == Some(true)
            && shows_own(percent) != Some(false)
            && is_too_low() == Some(true)
    }

    /// The amount that is 100 %. `power` gives a point's value, and `number` gives it in the
    /// point's own unit.
    pub fn amount(
        self,
        power: impl Fn(PointId) -> Option<f64>,
        number: impl Fn(PointId) -> Option<f64>,
    ) -> Option<f64> {
        let amount = match self {
            Self::Fixed(amount) => amount,
            Self::Point(id) => power(id)?,
            Self::Implied { .. } if self.is_in_doubt(&number) => return None,
            Self::Implied { absolute, percent, .. } => {
                power(absolute.display)? / number(percent.display)? * 100.0
            }
            Self::Unknown => return None,
        };
        Some(amount).filter(|amount| amount.is_finite() && *amount > 0.0)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Effect {
    /// What the controller asks of the inverters. It needs no sun and no meter.
    pub computed: Option<PointId>,
    /// The points that measure the effect. Where a site uses some power itself, only one of these
    /// need follow.
    pub measured: Vec<PointId>,
    /// The most that the plant could give now.
    pub available: Option<PointId>,
    /// The active power beside each of `measured`, for reactive power and the power factor.
    pub active_power: Vec<PointId>,
    /// What 100 % may be, the likeliest first.
    pub nominals: Vec<Nominal>,
    /// The condition under which something else governs the plant.
    pub overridden: Option<Condition>,
    /// The states of read-only points without which no setpoint need act.
    pub requires: Vec<Condition>,
    /// Whether the measured points read a positive level as a negative one.
    pub has_opposite_sign: bool,
    /// Whether a correct plant may have no use for the control.
    pub is_optional: bool,
}

impl Effect {
    pub fn is_visible(&self) -> bool {
        self.computed.is_some() || !self.measured.is_empty()
    }
}

/// How one setpoint of a control acts on the plant.
#[derive(Clone, Copy, Debug, Default)]
pub struct Action {
    /// What its 100 % is, where that is not the control's.
    pub full_scale: Option<Nominal>,
    /// The documents say which way a positive value moves the measurement.
    pub has_stated_sign: bool,

    /// The most seconds that the device may wait before it acts.
    pub window: Option<PointId>,
    /// The seconds that the device takes from one value to the next.
    pub ramp: Option<PointId>,
    /// Whether it acts only in a state that a test cannot bring about.
    pub is_dormant: bool,
}

impl Action {
    /// How long the device may take over a new value, by its own settings.
    pub fn delay(&self, number: impl Fn(PointId) -> Option<f64>) -> Duration {
        let seconds = [self.window, self.ramp].into_iter().filter_map(|id| number(id?)).sum();
        Duration::try_from_secs_f64(seconds).unwrap_or_default().min(LONGEST)
    }
}

//! A control: all the points that together tell the plant one thing.
//!
//! A *level* is what a control tells the plant, whichever of its setpoints is written. It is in
//! percent of nominal, but for a power factor and a frequency, which are themselves.

use crate::codec::same;

use serde::Deserialize;

use super::effect::Effect;
use super::point::{Condition, PointId};
use super::{ControlForm, Lowest, Mode, Profile, Sources, Timeout, Timer, is_amount, prefix_of};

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

/// All the points that together tell the plant one thing.
#[derive(Clone, Debug)]
pub struct Control {
    pub quantity: Quantity,
    /// Its setpoints. Never empty.
    pub forms: Vec<ControlForm>,
    /// Which of its setpoints governs. `None` where the documents do not say.
    pub sources: Option<Sources>,
    pub lowest: Option<Lowest>,
    pub mode: Option<Mode>,
    pub commit: Option<Commit>,
    /// The read-only point with the level in force, whoever has set it and by whichever method.
    pub shows: Option<PointId>,
    /// The value of its first setpoint that asks for nothing, where the profile gives one.
    pub neutral: Option<f64>,
    /// Other writable points that can move the same quantity, by an amount that no one can tell.
    pub upset_by: Vec<PointId>,
    /// Read-only points with limits that others have set, where nothing says which limit governs.
    pub limited_by: Vec<PointId>,
    /// The conditions of which any one shows that someone has stopped the plant.
    pub stopped_by: Vec<Condition>,
    pub effect: Effect,
}

/// The write without which a change to some points does not count.
#[derive(Clone, Debug)]
pub struct Commit {
    pub point: PointId,
    pub value: f64,
    /// The points whose changes wait for it. Never empty.
    pub after: Vec<PointId>,
}

/// A setpoint with the point that displays it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setpoint {
    pub write: PointId,
    pub shows: PointId,
    /// The point that is 100 % of an absolute setpoint.
    pub percent_of: Option<PointId>,
}

impl Control {
    pub fn new(quantity: Quantity, forms: Vec<ControlForm>) -> Self {
        Self {
            quantity,
            forms,
            sources: None,
            lowest: None,
            mode: None,
            commit: None,
            shows: None,
            neutral: None,
            upset_by: Vec::new(),
            limited_by: Vec::new(),
            stopped_by: Vec::new(),
            effect: Effect::default(),
        }
    }

    /// The timeout of its first setpoint.
    pub fn timeout(&self) -> Option<&Timeout> {
        self.forms[0].timeout.as_ref()
    }

    pub fn timer(&self) -> Option<Timer> {
        self.forms[0].timer()
    }

    pub fn has_timer(&self, id: PointId) -> bool {
        self.forms.iter().any(|form| form.has_timer(id))
    }

    pub fn watchdog(&self) -> Option<PointId> {
        self.timeout()?.watchdog()
    }

    /// The points that are written to make something happen, and that hold nothing to put back.
    pub fn triggers(&self) -> impl Iterator<Item = PointId> + use<> {
        self.watchdog().into_iter().chain(self.commit.as_ref().map(|commit| commit.point))
    }

    /// Whether its setpoints each have a display. The display then tells whether a setpoint is in
    /// force, and the setpoint's own register does not.
    pub fn is_displayed(&self) -> bool {
        self.forms[0].display.is_some()
    }

    /// Its setpoints that have displays, the relative one first.
    pub fn displayed_setpoints(&self) -> Vec<Setpoint> {
        self.forms.iter().filter_map(|form| self.displayed_setpoint(form.setpoint)).collect()
    }

    pub fn displayed_setpoint(&self, write: PointId) -> Option<Setpoint> {
        let form = self.form_of(write)?;
        Some(Setpoint { write, shows: form.display?, percent_of: form.nominal.point() })
    }

    /// Whether a write to the point can start, extend or bring back a setpoint.
    pub fn is_started_by(&self, id: PointId) -> bool {
        self.has_timer(id) || self.watchdog() == Some(id) || self.form_of(id).is_some()
    }

    /// The value of its first setpoint that restricts nothing.
    pub fn neutral(&self) -> f64 {
        self.neutral.unwrap_or(100.0)
    }

    /// The point that gives the lowest of all the parties' limits.
    pub fn result(&self) -> Option<PointId> {
        self.lowest.as_ref()?.result
    }

    /// The point with the first of the other parties' limits.
    pub fn rival(&self) -> Option<PointId> {
        self.lowest.as_ref()?.rivals.first().copied()
    }

    pub fn mode_point(&self) -> Option<PointId> {
        self.mode.as_ref().map(|mode| mode.point)
    }

    /// The value of a display, a fallback or another party's limit for a level of 1. A point in a
    /// unit of power or current is a share of the nominal, and any other holds the level itself.
    pub fn per_level_at(
        &self,
        profile: &Profile,
        id: PointId,
        number: impl Fn(PointId) -> Option<f64>,
    ) -> Option<f64> {
        if !is_amount(&profile[id].unit) {
            return Some(1.0);
        }
        let amount = |id| Some(number(id)? * prefix_of(&profile[id].unit));
        let nominal =
            self.effect.nominals.iter().find_map(|nominal| nominal.amount(amount, &number))?;
        Some(nominal / 100.0 / prefix_of(&profile[id].unit))
    }

    /// The points that show the limits of other parties.
    pub fn limits_of_others(&self) -> impl Iterator<Item = PointId> {
        self.lowest.iter().flat_map(|lowest| &lowest.rivals).chain(&self.limited_by).copied()
    }

    /// The level that such a point holds.
    pub fn level_at(
        &self,
        profile: &Profile,
        id: PointId,
        number: impl Fn(PointId) -> Option<f64>,
    ) -> Option<f64> {
        Some(number(id)? / self.per_level_at(profile, id, &number)?)
    }

    /// Whether a test can see the plant stay at a level that has ended on the control's display.
    pub fn may_outlast_its_display(&self, profile: &Profile) -> bool {
        let can_free = |timeout: &Timeout| {
            timeout.can_end()
                && !timeout.needs_silence()
                && timeout.fallbacks().all(|id| profile[id].tier.is_some())
        };
        self.effect.computed.is_some()
            && !self.effect.measured.is_empty()
            && self.forms[0].hidden_timeout().is_some_and(can_free)
    }

    /// A point of the form whose change waits for the commit, with the value that turns it off if it
    /// is a switch.
    pub fn committed_change(&self, form: &ControlForm) -> Option<(PointId, Option<f64>)> {
        let after = &self.commit.as_ref()?.after;
        let switches = form.releases().map(|(switch, off)| (switch, Some(off)));
        switches.chain([(form.setpoint, None)]).find(|(id, _)| after.contains(id))
    }

    /// Whether a stated rule says which of two setpoints governs while both are in force.
    pub fn has_rule_on_sources(&self) -> bool {
        let are_rivals =
            matches!(&self.forms[..], [first, second, ..] if first.switches == second.switches);
        are_rivals && matches!(self.sources, Some(Sources::LastWrite | Sources::Lowest))
    }

    /// Whether a level asks for no more than the plant does by itself.
    pub fn is_free_level(&self, level: f64) -> bool {
        let is_free = self.quantity.free_level().is_some_and(|free| same(free, level));
        is_free || self.quantity == Quantity::PowerLimit && level > 100.0
    }

    /// Whether the plant can be seen to follow it.
    pub fn is_judged(&self) -> bool {
        self.effect.is_visible()
            && self.quantity != Quantity::Other
            && !self.quantity.is_simulated()
    }

    /// Whether it limits a power that some point measures.
    pub fn is_measured_limit(&self) -> bool {
        self.quantity == Quantity::PowerLimit && !self.effect.measured.is_empty()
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

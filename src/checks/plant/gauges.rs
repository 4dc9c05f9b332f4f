//! The points that show what a control does, read as levels.
//!
//! A level is in percent of nominal. That of a power factor is its tan phi in percent, since a
//! power factor jumps from 1 to -1 where the plant hardly moves.

use std::iter::zip;

use itertools::chain;

use crate::model::Snapshot;
use crate::model::observer::physics::LEAST_POWER;
use crate::probe::{Probe, SkipCause, Stop};
use crate::profile::{
    Condition, Control, Nominal, PointId, Profile, Quantity, is_amount, is_power, prefix_of,
};
use crate::safety::require_unswapped;

/// The level of active power below which the plant shows nothing.
pub const PRODUCING: f64 = 10.0;

#[derive(Clone)]
pub struct Gauges {
    pub quantity: Quantity,
    /// The nominal power, in watts.
    pub nominal: f64,
    /// Whether that is only the highest power that has been seen. The true one may be far higher.
    pub is_nominal_guessed: bool,
    /// All that a relative setpoint's 100 % may be, as shares of `nominal`.
    pub scales: Vec<f64>,
    pub computed: Option<PointId>,
    pub measured: Vec<PointId>,
    /// Whether no meter is missing. The one that the controller goes by is then among them.
    pub is_complete: bool,
    pub available: Option<PointId>,
    pub overridden: Option<Condition>,
    /// The states without which the plant need not follow.
    requires: Vec<Condition>,
    has_opposite_sign: bool,
    /// More points that are read with the last sample, for the check's own use.
    pub also: Vec<PointId>,
    /// Whether a missing value counts as 0. A stopped inverter may report nothing at all.
    pub missing_is_zero: bool,
    /// Each reactive power, with the active power beside it.
    active_power: Vec<(PointId, PointId)>,
}

pub fn tangent(power_factor: f64) -> f64 {
    (power_factor.abs().clamp(0.1, 1.0).acos().tan() * 100.0).copysign(power_factor) + 0.0
}

pub fn power_factor(tangent: f64) -> f64 {
    let size = (tangent / 100.0).atan().cos();
    if tangent < 0.0 { -size } else { size }
}

/// The skip of a test that needs the nominal power, on a device that does not give it.
pub fn needs_nominal_power() -> Stop {
    let why =
        "the device does not report its nominal power; give it with --set nominal-power=WATTS";
    Stop::skip(SkipCause::NeedsOption("--set nominal-power=WATTS".into()), why)
}

/// The highest active power that the plant has been seen to give, in watts.
#[derive(Default)]
struct HighestPower(f64);

fn highest_power(probe: &mut Probe, control: &Control, seen: [&Snapshot; 2]) -> Option<f64> {
    let effect = &control.effect;
    let active =
        if control.quantity.is_reactive() { &effect.active_power } else { &effect.measured };
    let powers = active.iter().filter(|&&id| is_power(&probe.profile[id].unit));
    let now = powers.flat_map(|&id| seen.map(|seen| seen.amount(id))).flatten().fold(0.0, f64::max);
    let HighestPower(highest) = probe.memory();
    *highest = highest.max(now);
    Some(*highest).filter(|&watts| watts >= LEAST_POWER)
}

impl Gauges {
    pub fn of_power(measured: PointId, nominal: f64) -> Self {
        Self {
            quantity: Quantity::PowerLimit,
            nominal,
            is_nominal_guessed: false,
            scales: vec![1.0],
            computed: None,
            measured: vec![measured],
            is_complete: true,
            available: None,
            overridden: None,
            requires: Vec::new(),
            has_opposite_sign: false,
            also: Vec::new(),
            missing_is_zero: false,
            active_power: Vec::new(),
        }
    }

    /// The gauges of the control that have a value on this device.
    pub async fn of(probe: &mut Probe, control: &Control) -> Result<Self, Stop> {
        let survey = probe.survey().await?;
        let effect = &control.effect;
        let first = effect.measured.first().copied().or(effect.computed);
        let first = first.ok_or(Stop::not_applicable("the device does not report its power"))?;
        let amount =
            |nominal: &Nominal| nominal.amount(|id| survey.amount(id), |id| survey.number(id));
        let mut sizes = effect.nominals.iter().filter_map(|nominal| nominal.point());
        if let Some(id) = sizes.find(|&id| require_unswapped(&survey, id).is_err()) {
            return Err(Stop::failed_elsewhere(format!(
                "{} seems to have its words swapped",
                probe.label(id)
            )));
        }
        let amounts = Vec::from_iter(effect.nominals.iter().filter_map(amount));
        // A limit that goes by the largest is sure to be below the power.
        let nominal = match control.quantity {
            Quantity::PowerLimit => amounts.iter().copied().reduce(f64::max),
            _ => amounts.first().copied(),
        };
        let points = effect.measured.iter().chain(&effect.computed).chain(&effect.available);
        let now = probe.glance_scaled(&Vec::from_iter(points.copied())).await?;
        let stated = nominal.or(probe.site.settings.nominal_power());
        let nominal = stated.or_else(|| highest_power(probe, control, [&survey, &now]));
        let has_value = |&id: &PointId| {
            now.specified_number(id).and(now.amount(id)).is_some()
                && (nominal.is_some() || !is_amount(&now.profile[id].unit))
        };
        let measured = Vec::from_iter(effect.measured.iter().copied().filter(has_value));
        let computed = effect.computed.filter(has_value);
        if measured.is_empty() && computed.is_none() {
            return Err(match now.specified_number(first) {
                Some(_) => needs_nominal_power(),
                None => Stop::lacking(&now, first),
            });
        }
        let nominal = nominal.unwrap_or(f64::NAN);
        Ok(Self {
            quantity: control.quantity,
            is_nominal_guessed: stated.is_none() && nominal.is_finite(),
            scales: chain!([1.0], amounts.iter().map(|amount| amount / nominal)).collect(),
            computed,
            is_complete: measured.len() == effect.measured.len(),
            measured,
            available: effect.available.filter(has_value),
            overridden: effect.overridden.clone(),
            requires: effect.requires.clone(),
            has_opposite_sign: effect.has_opposite_sign,
            active_power: zip(effect.measured.clone(), effect.active_power.clone()).collect(),
            ..Self::of_power(first, nominal)
        })
    }

    pub fn is_limit(&self) -> bool {
        self.quantity == Quantity::PowerLimit
    }

    /// All the gauges, the computed one first.
    pub fn all(&self) -> Vec<PointId> {
        self.computed.iter().chain(&self.measured).copied().collect()
    }

    /// The gauges as they would be if no nominal power were known. Only the computed one is left.
    pub fn without_nominal_power(self) -> Self {
        let (nominal, measured) = (f64::NAN, Vec::new());
        Self {
            nominal,
            is_nominal_guessed: false,
            measured,
            is_complete: false,
            available: None,
            ..self
        }
    }

    pub fn only(&self, point: PointId) -> Self {
        Self {
            computed: self.computed.filter(|&id| id == point),
            measured: Vec::from_iter(self.measured.iter().copied().filter(|&id| id == point)),
            ..self.clone()
        }
    }

    pub fn to_read(&self) -> Vec<PointId> {
        let beside = self.measured.iter().filter_map(|&id| self.beside(id));
        self.all().into_iter().chain(beside).chain(self.available).chain(self.states()).collect()
    }

    /// The points that are no part of a trace.
    pub fn states(&self) -> Vec<PointId> {
        self.overridden
            .iter()
            .chain(&self.requires)
            .map(|mode| mode.point)
            .chain(self.also.iter().copied())
            .collect()
    }

    /// Stops if the device says that the setpoint need not govern now.
    pub fn require_ordinary_control(&self, seen: &Snapshot) -> Result<(), Stop> {
        let is_met = |state: &&Condition| state.is_met_by(seen.number(state.point));
        let is_unmet = |state: &&Condition| seen.number(state.point).is_some() && !is_met(state);
        let (state, consequence) =
            match (self.overridden.as_ref().filter(is_met), self.requires.iter().find(is_unmet)) {
                (Some(mode), _) => (mode.point, "overrides the setpoint"),
                (_, Some(needed)) => (needed.point, "keeps the setpoint from acting"),
                _ => return Ok(()),
            };
        Err(Stop::not_shown(format!(
            "{} reads {}, which {consequence}",
            seen.profile[state].label(),
            seen.show(state)
        )))
    }

    /// The sign with which a point shows a positive level.
    fn sign(&self, id: PointId) -> f64 {
        if self.has_opposite_sign && self.computed != Some(id) { -1.0 } else { 1.0 }
    }

    fn beside(&self, reactive: PointId) -> Option<PointId> {
        let paired = self.active_power.iter().find(|(id, _)| *id == reactive);
        paired.or(self.active_power.first()).map(|&(_, active)| active)
    }

    /// The level of a power, whatever the control's quantity.
    pub fn share(&self, seen: &Snapshot, id: PointId) -> Option<f64> {
        if seen.profile[id].unit.starts_with('%') {
            seen.number(id)
        } else {
            Some(seen.number(id).and(seen.amount(id))? / self.nominal * 100.0)
        }
        .filter(|level| level.is_finite())
    }

    pub fn level(&self, seen: &Snapshot, id: PointId) -> Option<f64> {
        let level = match self.quantity {
            Quantity::PowerFactor if is_power(&seen.profile[id].unit) => {
                let active =
                    self.share(seen, self.beside(id)?).filter(|&active| active >= PRODUCING)?;
                Some(self.share(seen, id)? / active * 100.0)
            }
            Quantity::PowerFactor => seen.number(id).filter(|&factor| factor != 0.0).map(tangent),
            _ => {
                let is_zero = self.missing_is_zero && seen.bytes(id).is_some();
                self.share(seen, id).or(is_zero.then_some(0.0))
            }
        };
        Some(level? * self.sign(id))
    }

    /// The level of active power beside the reactive one.
    pub fn active(&self, seen: &Snapshot) -> Option<f64> {
        self.measured.iter().filter_map(|&id| self.share(seen, self.beside(id)?)).reduce(f64::max)
    }

    /// The value of that point at a level. A power factor has none.
    pub fn value(&self, profile: &Profile, id: PointId, level: f64) -> f64 {
        let unit = &profile[id].unit;
        match self.quantity {
            Quantity::PowerFactor => f64::NAN,
            _ if unit.starts_with('%') => level * self.sign(id),
            _ => level * self.sign(id) / 100.0 * self.nominal / prefix_of(unit),
        }
    }

    /// A level as that point would show it.
    pub fn show(&self, profile: &Profile, id: PointId, level: f64) -> String {
        if self.quantity == Quantity::PowerFactor {
            let side = if level < 0.0 { "under" } else { "over" };
            return format!("a power factor of {:.3} {side}excited", power_factor(level).abs());
        }
        let (point, value) = (&profile[id], self.value(profile, id, level));
        let digits = 10f64.powf((2.0 - value.abs().log10().floor()).min(1.0));
        point.show(((value * digits).round() / digits * 10.0).round() / 10.0 + 0.0)
    }
}

//! What the plant gives, as a level.

use super::inputs::{Inputs, points_of};
use super::orders::Limit;
use crate::model::observer::Reading;
use crate::model::response::BAND;
use crate::model::{Extent, Finding, Onset, Snapshot};
use crate::profile::{Control, Nominal, PointId, prefix_of};

/// The level by which a site's own use may keep the inverters above a limit at a meter that we
/// cannot read.
pub const MOST_OWN_USE: f64 = 30.0;
/// The least percentage that its base is worked out from. A lower one is too coarse.
const LEAST_PERCENT: f64 = 10.0;

/// Reads the gauges of one control.
#[derive(Default)]
pub struct Gauge {
    /// The largest nominal power so far. A limit that goes by it is the most lenient.
    largest: Option<f64>,
    /// What a limit in watts beside its percentage has last implied.
    implied: Option<f64>,
}

/// The power of the plant, by the gauge that is lowest.
pub struct Power {
    pub gauge: PointId,
    pub level: f64,
    /// The level of the gauge that is highest.
    pub highest: f64,
    /// A gauge that has no value. It may be the meter that the controller goes by.
    pub missing: Option<PointId>,
    pub nominal: Option<f64>,
}

impl Gauge {
    /// The nominal power. `given` is the user's, for a device that does not give it.
    pub fn nominal(
        &mut self,
        control: &Control,
        seen: &Snapshot,
        given: Option<f64>,
    ) -> Option<f64> {
        let nominals = control.effect.nominals.iter();
        let amounts = nominals
            .filter_map(|nominal| nominal.amount(|id| seen.amount(id), |id| seen.number(id)));
        self.largest = amounts.chain(self.largest).reduce(f64::max);
        if self.largest.is_none() {
            self.implied = implied_nominal(control, seen).or(self.implied);
        }
        self.largest.or(given).or(self.implied)
    }
}

/// The nominal power that follows from a product of it, for a client that does not read its register.
fn implied_nominal(control: &Control, seen: &Snapshot) -> Option<f64> {
    let is_nominal = |id| control.effect.nominals.contains(&Nominal::Point(id));
    seen.profile.products.iter().filter(|product| is_nominal(product.base)).find_map(|product| {
        let is_one_read = seen.exchange(product.result) == seen.exchange(product.percent);
        let percent =
            seen.number(product.percent).filter(|&it| is_one_read && it >= LEAST_PERCENT)?;
        Some(seen.amount(product.result)? / percent * 100.0)
            .filter(|it| it.is_finite() && *it > 0.0)
    })
}

/// The level of a point that gives a power, if it has been read of late.
pub fn level_of(
    id: PointId,
    reading: &Reading<'_>,
    inputs: &Inputs,
    nominal: Option<f64>,
) -> Option<f64> {
    let seen = reading.latest;
    let number = inputs.recent(reading, id)?;
    let is_share = seen.profile[id].unit.starts_with('%');
    let level = if is_share { number } else { seen.amount(id)? / nominal? * 100.0 };
    level.is_finite().then_some(level)
}

impl Power {
    pub fn read(
        control: &Control,
        reading: &Reading<'_>,
        inputs: &Inputs,
        nominal: Option<f64>,
    ) -> Option<Self> {
        let sign = if control.effect.has_opposite_sign { -1.0 } else { 1.0 };
        let (mut power, mut missing) = (None::<Self>, None);
        for &gauge in &control.effect.measured {
            let Some(level) = level_of(gauge, reading, inputs, nominal).map(|level| level * sign)
            else {
                missing = Some(gauge);
                continue;
            };
            let first = Self { gauge, level, highest: level, missing: None, nominal };
            let power = power.get_or_insert(first);
            power.highest = power.highest.max(level);
            if level < power.level {
                (power.gauge, power.level) = (gauge, level);
            }
        }
        power.map(|power| Self { missing, ..power })
    }

    /// The highest level at which the plant may still be keeping to a limit.
    pub fn most_under(&self, limit: f64) -> f64 {
        limit + BAND + if self.missing.is_some() { MOST_OWN_USE } else { 0.0 }
    }

    /// The finding that the plant gives this much under the limit.
    pub fn finding(&self, control: &Control, reading: &Reading<'_>, limit: &Limit) -> Finding {
        let seen = reading.latest;
        let profile = &seen.profile;
        let (gauge, source) = (&profile[self.gauge], &profile[limit.point]);
        let nominal = self.nominal.unwrap_or(f64::NAN);
        let per_level = if gauge.unit.starts_with('%') {
            1.0
        } else {
            nominal / 100.0 / prefix_of(&gauge.unit)
        };
        let sign = if control.effect.has_opposite_sign { -1.0 } else { 1.0 };
        let most = (limit.level * per_level * sign * 10.0).round() / 10.0 + 0.0;
        let expected = format!(
            "at most {} in {}, with {} in {}",
            gauge.show(most),
            gauge.label(),
            source.show(limit.value),
            source.label()
        );
        let available = control.effect.available.and_then(|id| seen.amount(id));
        let is_held_back =
            available.is_some_and(|most| most / nominal * 100.0 > self.highest + BAND);
        let onset = if limit.write.is_some() { Onset::AfterWrite } else { reading.onset() };
        let finding = Finding { onset, ..seen.finding(self.gauge, expected) };
        finding
            .at(source)
            .watching(gauge.clone())
            .asking_for(most)
            .of_extent(Extent::of_excess(is_held_back.then_some(self.level - limit.level)))
            .shown_by(limit.write)
            .unless_told_at(points_of(control, profile).into_iter().map(|id| &profile[id]))
    }
}

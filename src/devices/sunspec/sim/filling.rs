//! Fills the map with values that fit each other, and that fit the claim if there is one.

use std::collections::BTreeMap;

use super::Inverter;
use super::flows::{Flow, Moment};
use super::typical::{Size, typical};
use crate::devices::sunspec::models::{Chain, Class, Classed, NOMINAL_POWER, has_storage};
use crate::devices::sunspec::pics::ClaimedValue;
use crate::profile::Point;

const RATED: f64 = 10_000.0;
/// The scale factors that the simulator chooses among.
const EXPONENTS: std::ops::RangeInclusive<i32> = -3..=6;

impl Inverter {
    /// `may_rescale` is false where the device's document gives the scale factors.
    pub(super) fn fill(&mut self, chain: &Chain, may_rescale: bool) {
        let has_storage = has_storage(
            |model| self.leading.contains_key(&model),
            |model, name| self.claimed_number(model, name),
        );
        let size = Size { watts: self.rated_power(), has_storage };
        self.plant.size = size;
        let count = |point: &Point, name: &str| {
            let model = chain.models.get(point.in_model?.place.checked_sub(1)?)?;
            model.counts.get(name).copied()
        };
        let full = Moment {
            active: size.watts * 1.2,
            available: size.watts * 1.2,
            charge: 1.0,
            ..Moment::default()
        };
        let mut values = Vec::new();
        for (place, point) in self.points.iter().enumerate() {
            let strings = count(point, "N").or(count(point, "NPrt")).unwrap_or(1);
            let flow = Flow::of(point, size, strings);
            self.plant.shown.extend(flow.map(|flow| (place, flow)));
            let is_count = count(point, &point.name).is_some()
                || ["SunS", "ID", "L"].contains(&point.name.as_str());
            let at_rest =
                typical(point, size, count(point, "NPt").unwrap_or_default()).filter(|_| !is_count);
            values.push((at_rest, flow.map(|flow| flow.value(&full))));
        }
        if may_rescale {
            self.choose_scales(&values);
        }
        for (place, (at_rest, _)) in values.into_iter().enumerate() {
            let held = || Some(self.raw(&self.points[place])? * self.scale(&self.points[place]));
            let is_claimed = self.claims.get(place).is_some_and(Option::is_some);
            if let Some(value) = at_rest.or_else(|| if is_claimed { held() } else { None }) {
                self.set_point(place, value);
            }
        }
    }

    /// The constant that is claimed for a point, in its own unit.
    fn claimed_number(&self, model: u16, name: &str) -> Option<f64> {
        let claimed = self.claims.get(self.place(model, name)?)?.as_ref()?;
        if matches!(claimed.value, ClaimedValue::Constant(_)) {
            self.get(model, name)
        } else {
            None
        }
    }

    fn rated_power(&self) -> f64 {
        let constant =
            NOMINAL_POWER.iter().find_map(|&(model, name)| self.claimed_number(model, name));
        let range = |&(model, name): &(u16, &str)| {
            self.claims.get(self.place(model, name)?)?.as_ref()?.range
        };
        let fitted =
            NOMINAL_POWER.iter().filter_map(range).fold(RATED, |watts, range| range.nearest(watts));
        constant.filter(|&watts| watts > 0.0).unwrap_or(fitted.max(1.0))
    }

    /// Moves each scale factor until its points can hold their values and the ends of their claimed
    /// ranges. `values` has each point's value at rest, and its value at full power.
    fn choose_scales(&mut self, values: &[(Option<f64>, Option<f64>)]) {
        // For each scale factor: the least exponent that holds all values, and the greatest that is exact.
        let mut needs = BTreeMap::<u16, (i32, i32)>::new();
        for (place, (point, &(at_rest, at_full))) in self.points.iter().zip(values).enumerate() {
            let Some(address) = point.scale_at.filter(|_| self.is_implemented(point)) else {
                continue;
            };
            let claimed = self.claims.get(place).and_then(Option::as_ref);
            let ends = claimed
                .and_then(|it| it.range)
                .into_iter()
                .flat_map(|range| [range.min, range.max]);
            let exact = Vec::from_iter(ends.filter(|end| end.is_finite()).chain(at_rest));
            let (least, greatest) =
                needs.entry(address).or_insert((*EXPONENTS.start(), *EXPONENTS.end()));
            for value in exact.iter().copied().chain(at_full) {
                let fits = |&exponent: &i32| {
                    value.abs() / 10f64.powi(exponent) < point.format.kind.largest()
                };
                *least = EXPONENTS.clone().find(fits).unwrap_or(*least).max(*least);
            }
            for value in exact {
                let is_exact = |&exponent: &i32| {
                    let count = value / 10f64.powi(exponent);
                    (count - count.round()).abs() < 1e-6
                };
                *greatest = EXPONENTS.rev().find(is_exact).unwrap_or(*greatest).min(*greatest);
            }
        }
        for (address, (least, greatest)) in needs {
            let place = self.points.partition_point(|point| point.span.address < address);
            let is_scale = |point: &&Point| {
                point.in_model.is_some_and(|fact| fact.class() == Class::ScaleFactor)
            };
            if let Some(usual) =
                self.points.get(place).filter(is_scale).and_then(|point| self.raw(point))
            {
                self.set_point(place, (usual as i32).min(greatest).max(least).into());
            }
        }
    }
}

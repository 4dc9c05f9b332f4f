//! The rule on which mutants no client could observe.
//!
//! A client knows what a setting should read, since it has written it. Of a read-only point it knows
//! only what the profile states: a range, a list, or a tie to other points. A mutant that keeps to
//! all that is just another correct plant.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::codec::Value;
use crate::profile::{Control, Measure, PointId, Profile, Range};
use crate::sim::bytes_at;
use crate::sim::image::Registers;
use crate::sim::mutant::Distortion;
use crate::sim::simulation::{Simulation, Simulations};
use crate::wire::Span;

/// The share by which two measurements may differ and both be right.
const METER_ERROR: f64 = 0.2;

/// One unit of the correct device.
pub struct Specimen {
    pub unit: u8,
    pub profile: Arc<Profile>,
    /// The numbers that it gives.
    pub points: Vec<PointId>,
    /// The points that take a write.
    pub settings: Vec<PointId>,
    /// The values that the correct device takes, for each setting with no stated range.
    pub taken: BTreeMap<PointId, Range>,
    at_rest: Registers,
    simulations: Vec<&'static dyn Simulation>,
    /// What each point has read in a whole run, the first reading first.
    readings: BTreeMap<PointId, Vec<Vec<u8>>>,
    /// The read-only points whose exact value follows from other points.
    exact: BTreeSet<PointId>,
    measured: BTreeSet<PointId>,
}

impl Specimen {
    /// Describes a correct unit. `agreeing` are the points that another interface shows too.
    pub fn new(
        unit: u8,
        profile: Arc<Profile>,
        at_rest: Registers,
        readings: BTreeMap<PointId, Vec<Vec<u8>>>,
        takes_writes: impl FnMut(&PointId) -> bool,
        agreeing: &[u16],
        simulations: Simulations,
    ) -> Self {
        let is_number = |&id: &PointId| profile[id].format.kind.words().is_some();
        let points = Vec::from_iter(readings.keys().copied().filter(is_number));
        let is_idle = |id: PointId| {
            let is_second_form =
                |control: &Control| control.forms[1..].iter().any(|form| form.setpoint == id);
            profile.is_transient(id) || profile.displayed_control().is_some_and(is_second_form)
        };
        let mut settings = Vec::from_iter(
            points.iter().copied().filter(|&id| profile[id].tier.is_some() && !is_idle(id)),
        );
        settings.retain(takes_writes);
        let has_value = |id: &PointId| {
            let mut all = readings.get(id).into_iter().flatten();
            all.any(|bytes| profile[*id].format.number(bytes).is_some())
        };
        let agreeing = agreeing.iter().filter_map(|&address| profile.holding(address));
        let exact = exact_ties(&profile, &settings).chain(agreeing).collect();
        let measured = measured_ties(&profile, &has_value).into_iter().collect();
        Self {
            simulations: simulations(&profile),
            unit,
            profile,
            points,
            settings,
            taken: BTreeMap::new(),
            at_rest,
            readings,
            exact,
            measured,
        }
    }

    pub fn at_rest(&self, span: Span) -> Option<Vec<u8>> {
        bytes_at(&self.at_rest, span)
    }

    /// Whether the point is a setting that has to read what was written to it.
    pub fn reads_back(&self, id: PointId) -> bool {
        self.settings.contains(&id)
            && !self.simulations.iter().any(|simulation| simulation.is_command(&self.profile[id]))
    }

    /// Whether a client can tell that a write to `cause` changes the point.
    pub fn shows_effect_on(&self, id: PointId, cause: PointId) -> bool {
        self.reads_back(id) && !self.profile.tied_to(cause).contains(&id)
    }

    pub fn takes_alone(&self, id: PointId) -> bool {
        self.settings.contains(&id) && self.profile[id].sync.is_none()
    }

    /// The range of a setting: its own, or up to the nominal power, or up to twice what it holds.
    pub fn range(&self, id: PointId) -> Option<Range> {
        let point = &self.profile[id];
        let number =
            |id: PointId| self.profile[id].format.number(&self.at_rest(self.profile[id].span)?);
        let full = self.profile.control_of(id).and_then(|(control, form)| {
            let share = if control.quantity.free_level() == Some(1.0) { 0.01 } else { 1.0 };
            Some(form.nominal.amount(number, number)? * share)
        });
        let twice =
            number(id).map(|held| (held.abs() * 2.0).max(100.0 * point.format.resolution()));
        point.ranges.widest().or(full.or(twice).map(|max| Range { min: 0.0, max }))
    }

    pub fn shows_reading_of(&self, id: PointId, source: Span) -> bool {
        let other = self.profile.starting_at(source.table, source.address);
        let other = other.filter(|&other| self.profile[other].span == source);
        let is_tied = other.is_some_and(|other| {
            self.profile.display_of(id) == Some(other) || self.profile.display_of(other) == Some(id)
        });
        let Some(shown) = self.at_rest(source) else { return false };
        let point = &self.profile[id];
        let is_left_out =
            point.in_model.is_some_and(|fact| !fact.mandatory) && point.is_blank(&shown);
        // Two points that have read alike all through a run cannot be told apart.
        !is_tied
            && other.is_none_or(|other| self.readings.get(&other) != self.readings.get(&id))
            && self.shows(id, |_| shown.clone())
            || self.reads_back(id) && !is_tied && !is_left_out
    }

    pub fn shows_distortion(&self, id: PointId, distortion: Distortion) -> bool {
        self.reads_back(id)
            || self.shows(id, |bytes| distortion.apply(self.profile[id].format, bytes))
    }

    pub fn are_parts_of_one_sum(&self, one: PointId, other: PointId) -> bool {
        let mut totals = self.profile.physics.totals.iter();
        totals.any(|total| total.parts.contains(&one) && total.parts.contains(&other))
    }

    /// The total that a point is a part of. A part shows only by what it adds to its total.
    fn total_of(&self, part: PointId) -> Option<f64> {
        let rule = self.profile.physics.totals.iter().find(|total| total.parts.contains(&part))?;
        let number = |id: PointId| self.profile[id].format.number(self.readings.get(&id)?.first()?);
        let mut read = rule.parts.iter().filter(|id| self.readings.contains_key(id));
        if read.all(|&id| number(id).is_some()) { number(rule.total) } else { None }
    }

    /// Whether some reading of a read-only point becomes one that the profile rules out.
    fn shows(&self, id: PointId, spoilt: impl Fn(&[u8]) -> Vec<u8>) -> bool {
        let point = &self.profile[id];
        let may_read =
            |value| self.simulations.iter().any(|device| device.may_read(&self.profile, id, value));
        self.readings.get(&id).into_iter().flatten().any(|right| {
            let wrong = spoilt(right);
            match (point.format.number(right), point.format.decode(&wrong)) {
                _ if wrong == *right => false,
                (_, Some(Value::Number(wrong))) if may_read(wrong) => false,
                (_, Some(Value::Filler | Value::NotFinite(_))) => {
                    point.format.sentinels
                        && point.from.is_none()
                        && point.counted.is_none()
                        && point.optional_from.is_none()
                }
                (right, Some(Value::Number(wrong))) => {
                    let is_illegal = point.limits(None).is_some_and(|legal| !legal.contains(wrong))
                        || !point.values.is_empty() && point.meaning(wrong).is_none();
                    let is_impossible = match point.measures {
                        Measure::Frequency => wrong.abs() > 2.0 && !(40.0..70.0).contains(&wrong),
                        Measure::Temperature => wrong.abs() > 200.0,
                        _ => false,
                    };
                    let differs = |of: fn(f64) -> f64| {
                        right.is_some_and(|right| {
                            (of(right) - of(wrong)).abs()
                                > right.abs().max(wrong.abs()) * METER_ERROR
                        })
                    };
                    is_illegal && !point.on_write.has_own_checks
                        || is_impossible && point.scale_at.is_none()
                        || self.exact.contains(&id) && differs(|value| value)
                        || self.measured.contains(&id) && differs(f64::abs)
                        || right.zip(self.total_of(id)).is_some_and(|(right, total)| {
                            (right - wrong).abs() > total.abs() * METER_ERROR && total != 0.0
                        })
                }
                // Any value may be missing.
                _ => point.in_model.is_some_and(|fact| fact.mandatory && !fact.not_applicable),
            }
        })
    }
}

fn has_stated_sign(control: &Control) -> bool {
    !control.quantity.is_reactive() || control.forms.iter().all(|form| form.action.has_stated_sign)
}

fn exact_ties<'a>(
    profile: &'a Profile,
    settings: &'a [PointId],
) -> impl Iterator<Item = PointId> + 'a {
    let of_displayed =
        |displayed: &Control| [displayed.result(), displayed.rival(), displayed.mode_point()];
    let signed = profile.controls.iter().filter(|control| has_stated_sign(control));
    let twins = profile.mirrors.iter().flat_map(|rule| &rule.pairs);
    let layout = profile.ids_where(|point| {
        point.in_model.is_some() && ["SunS", "ID", "L"].contains(&point.name.as_str())
    });
    settings
        .iter()
        .filter_map(|&id| profile.display_of(id))
        .chain(profile.displayed_control().into_iter().flat_map(of_displayed).flatten())
        .chain(signed.flat_map(|control| control.effect.computed))
        .chain(profile.products.iter().flat_map(|rule| [rule.result, rule.base, rule.percent]))
        .chain(twins.flat_map(|&(original, twin)| [original, twin]))
        .chain(profile.identity.iter().map(|rule| rule.point))
        .chain(layout)
}

/// The measurements that a rule of physics ties to others. A tie holds only where the other points
/// have values too.
fn measured_ties(profile: &Profile, has_value: &dyn Fn(&PointId) -> bool) -> Vec<PointId> {
    let physics = &profile.physics;
    let whole = |points: Vec<Option<PointId>>| {
        let all: Option<Vec<_>> = points.into_iter().collect();
        all.filter(|all| all.iter().all(has_value)).unwrap_or_default()
    };
    let totals = physics.totals.iter().filter(|rule| rule.parts.iter().all(has_value));
    let totals = totals.map(|rule| rule.total).filter(has_value);
    let meters = physics.meters.iter().flat_map(|meter| {
        let active = Some(meter.active);
        [
            whole(vec![active, meter.apparent]),
            whole(vec![active, meter.apparent, meter.power_factor]),
            whole(vec![meter.apparent, meter.voltage, meter.current]),
        ]
        .concat()
    });
    let batteries = physics.batteries.iter().flat_map(|battery| {
        whole(vec![Some(battery.stored), Some(battery.capacity), battery.charge])
    });
    let gauges = profile.controls.iter().flat_map(|control| {
        let computed = if has_stated_sign(control) { None } else { control.effect.computed };
        let only = if let [only] = control.effect.measured[..] { Some(only) } else { None };
        only.into_iter().chain(computed)
    });
    totals.chain(meters).chain(batteries).chain(gauges).collect()
}

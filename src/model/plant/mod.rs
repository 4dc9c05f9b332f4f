//! The most that the plant may give, from all the limits that the traffic shows to be in force.
//!
//! It is an observer, so it judges each state that any check or any other controller brings about.
//! Weather only lowers the power. So a plant that stays above a limit needs no further evidence.

mod excess;
mod inputs;
mod orders;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use excess::Excess;
use inputs::Inputs;
pub use inputs::points_of;
use orders::{Limit, Orders};

use super::observer::{Observer, Reading};
use super::response::BAND;
use super::{Finding, Onset};
use crate::codec::counted;
use crate::profile::{Control, PointId, Profile, prefix_of};

/// The level by which a site's own use may keep the inverters above a limit at a meter that we
/// cannot read.
pub const MOST_OWN_USE: f64 = 30.0;
/// How long a plant may make no progress before we give up on it, in settling times.
pub const PATIENCE: u32 = 3;

/// What the traffic does not tell of a plant.
#[derive(Clone, Debug, Default)]
pub struct Given {
    /// How long the plant may rest before it follows a command.
    pub settle: Duration,
    /// The nominal power in watts, for a device that does not give it.
    pub nominal: Option<f64>,
    /// The setpoints that have been seen to act. A correct device may have no use for some others.
    pub acting: BTreeSet<PointId>,
}

pub struct PlantModel {
    given: Given,
    inputs: Inputs,
    /// One for each power limit, from the first reading on.
    watches: Option<Vec<LimitWatch>>,
}

/// What has been seen of one control that limits the power.
struct LimitWatch {
    /// Its place among the profile's controls.
    place: usize,
    orders: Orders,
    /// The largest nominal power so far. A limit that goes by it is the most lenient.
    nominal: Option<f64>,
    excess: Option<Excess>,
    /// How many readings have kept to a limit.
    readings: u64,
    finding: Option<Finding>,
}

/// The power of the plant, by the gauge that is lowest.
struct Power {
    gauge: PointId,
    level: f64,
    /// Whether the meter that the controller goes by may be one that has no value.
    is_partial: bool,
}

impl PlantModel {
    pub fn new(given: Given) -> Self {
        Self { given, inputs: Inputs::default(), watches: None }
    }

    /// Whether the plant is above a limit, and may still be on its way down.
    pub fn is_in_doubt(&self) -> bool {
        self.all().any(|watch| watch.excess.is_some() && watch.finding.is_none())
    }

    /// How many readings have kept to a limit.
    pub fn readings(&self) -> u64 {
        self.all().map(|watch| watch.readings).sum()
    }

    fn all(&self) -> impl Iterator<Item = &LimitWatch> {
        self.watches.iter().flatten()
    }
}

impl Observer for PlantModel {
    fn reading(&mut self, reading: &Reading<'_>) {
        let profile = &reading.latest.profile;
        let watches = self.watches.get_or_insert_with(|| {
            let limits = profile
                .controls
                .iter()
                .enumerate()
                .filter(|(_, control)| control.is_measured_limit());
            limits.map(|(place, control)| LimitWatch::new(place, control, profile)).collect()
        });
        if watches.is_empty() {
            return;
        }
        self.inputs.note(reading);
        for watch in watches {
            watch.follow(reading, &self.inputs, &self.given);
        }
    }

    fn findings(&self) -> Vec<Finding> {
        self.all().filter_map(|watch| watch.finding.clone()).collect()
    }

    fn coverage(&self) -> Option<String> {
        let readings = self.readings();
        (readings > 0).then(|| format!("{} under a limit", counted(readings, "reading")))
    }
}

impl LimitWatch {
    fn new(place: usize, control: &Control, profile: &Profile) -> Self {
        let orders = Orders::new(control, profile);
        Self { place, orders, nominal: None, excess: None, readings: 0, finding: None }
    }

    fn follow(&mut self, reading: &Reading<'_>, inputs: &Inputs, given: &Given) {
        let (seen, now) = (reading.latest, reading.latest.at.start);
        let control = &seen.profile.controls[self.place];
        self.orders.note_renewals(control, reading);
        if !control.effect.measured.iter().any(|&id| reading.gives(id)) {
            return;
        }
        let nominals = control.effect.nominals.iter();
        let amounts = nominals
            .filter_map(|nominal| nominal.amount(|id| seen.amount(id), |id| seen.number(id)));
        self.nominal = amounts.chain(self.nominal).reduce(f64::max);
        let nominal = self.nominal.or(given.nominal).unwrap_or(f64::NAN);
        let limit = self.orders.limit(control, reading, inputs, given);
        let Some((limit, power)) = limit.zip(power(control, reading, inputs, nominal)) else {
            self.excess = None;
            return;
        };
        let most = limit.level + BAND + if power.is_partial { MOST_OWN_USE } else { 0.0 };
        if power.level <= most {
            self.excess = None;
            self.readings += u64::from(most < 100.0);
            return;
        }
        let earlier = self.excess.take().filter(|excess| excess.goes_on(limit.level, now));
        let first = || Excess::new(limit.level, now, seen.exchange(power.gauge));
        let excess = self.excess.insert(earlier.unwrap_or_else(first));
        let delays = control.forms.iter().map(|form| form.action.delay(|id| seen.number(id)));
        let grace = given.settle * PATIENCE + delays.max().unwrap_or_default();
        if excess.has_lasted(power.level, now, grace) && self.finding.is_none() {
            let finding = describe(control, reading, &limit, &power, nominal);
            let seconds = (now - excess.since).as_secs();
            let finding = finding.adding(&format!(" after {seconds} s")).shown_by(excess.exchange);
            // The documents do not say how closely a limit is to be kept.
            self.finding = Some(finding.only_warning(power.level <= most + BAND));
        }
    }
}

fn power(control: &Control, reading: &Reading<'_>, inputs: &Inputs, nominal: f64) -> Option<Power> {
    let seen = reading.latest;
    let level_of = |&gauge: &PointId| {
        let number = inputs.recent(reading, gauge)?;
        let is_share = seen.profile[gauge].unit.starts_with('%');
        let level = if is_share { number } else { seen.amount(gauge)? / nominal * 100.0 };
        let sign = if control.effect.has_opposite_sign { -1.0 } else { 1.0 };
        level.is_finite().then_some((gauge, level * sign))
    };
    let levels = Vec::from_iter(control.effect.measured.iter().filter_map(level_of));
    let &(gauge, level) = levels.iter().min_by(|one, other| one.1.total_cmp(&other.1))?;
    Some(Power { gauge, level, is_partial: levels.len() < control.effect.measured.len() })
}

fn describe(
    control: &Control,
    reading: &Reading<'_>,
    limit: &Limit,
    power: &Power,
    nominal: f64,
) -> Finding {
    let seen = reading.latest;
    let profile = &seen.profile;
    let (gauge, source) = (&profile[power.gauge], &profile[limit.point]);
    let per_level =
        if gauge.unit.starts_with('%') { 1.0 } else { nominal / 100.0 / prefix_of(&gauge.unit) };
    let sign = if control.effect.has_opposite_sign { -1.0 } else { 1.0 };
    let most = (limit.level * per_level * sign * 10.0).round() / 10.0 + 0.0;
    let expected = format!(
        "at most {} in {}, with {} in {}",
        gauge.show(most),
        gauge.label(),
        source.show(limit.value),
        source.label()
    );
    let onset = if limit.write.is_some() { Onset::AfterWrite } else { reading.onset() };
    let finding = Finding { onset, ..seen.finding(power.gauge, expected) };
    finding
        .at(source)
        .watching(gauge.clone())
        .asking_for(most)
        .shown_by(limit.write)
        .unless_told_at(points_of(control, profile).into_iter().map(|id| &profile[id]))
}

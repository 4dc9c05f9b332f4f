//! The most that the plant may give, from all the limits that the traffic shows to be in force.
//!
//! It is an observer, so it judges each state that any check or any other controller brings about.
//! Weather only lowers the power. So a plant that stays above a limit needs no further evidence.

mod charge;
mod excess;
mod gauge;
mod inputs;
mod orders;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

pub use charge::is_excused_by_charge;
pub use excess::Excess;
pub use gauge::{Gauge, MOST_OWN_USE, Power, level_of};
pub use inputs::{Inputs, points_of};
use orders::Orders;
pub use orders::{Limit, has_stated_rank, is_of_first_model, overriding_point};

use super::Finding;
use super::observer::{Observer, Reading};
use super::response::BAND;
use crate::codec::counted;
use crate::profile::{Control, PointId, Profile};

/// The id of the check that the plant keeps to its limits.
pub const WITHIN_LIMITS: &str = "plant.within-limits";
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
    gauge: Gauge,
    excess: Option<Excess>,
    /// How many readings have kept to a limit.
    readings: u64,
    finding: Option<Finding>,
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
        Self { place, orders, gauge: Gauge::default(), excess: None, readings: 0, finding: None }
    }

    fn follow(&mut self, reading: &Reading<'_>, inputs: &Inputs, given: &Given) {
        let (seen, now) = (reading.latest, reading.latest.at.start);
        let control = &seen.profile.controls[self.place];
        self.orders.note_renewals(control, reading);
        if !control.effect.measured.iter().any(|&id| reading.gives(id)) {
            return;
        }
        let nominal = self.gauge.nominal(control, seen, given.nominal);
        let limit = self.orders.limit(control, reading, inputs, given);
        let Some((limit, power)) = limit.zip(Power::read(control, reading, inputs, nominal)) else {
            self.excess = None;
            return;
        };
        let most = power.most_under(limit.level);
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
            let finding = power.finding(control, reading, &limit);
            let seconds = (now - excess.since).as_secs();
            let finding = finding.adding(&format!(" after {seconds} s")).shown_by(excess.exchange);
            // The documents do not say how closely a limit is to be kept.
            self.finding = Some(finding.only_warning(power.level <= most + BAND));
        }
    }
}

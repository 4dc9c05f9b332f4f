//! What the plant makes of the limits and the battery setpoints that clients write.

mod battery;
mod chart;
mod command;
mod course;
mod deadline;
mod doubt;
mod limit;
mod row;
mod terms;

pub use battery::BATTERY_FOLLOWS;
use battery::BatteryWatch;
pub use limit::LIMIT_ENDS;
use limit::LimitWatch;
use terms::Scene;
pub use terms::Terms;

use super::ledger::{Act, Ledger};
use super::witness::{Witness, Write};
use crate::model::observer::Reading;
use crate::model::plant::Inputs;
use crate::model::{Curtailments, Snapshot};
use crate::profile::{Profile, Quantity};

pub struct Controls {
    terms: Terms,
    inputs: Inputs,
    limits: Vec<LimitWatch>,
    batteries: Vec<BatteryWatch>,
}

impl Controls {
    pub fn new(profile: &Profile, terms: Terms) -> Self {
        let places = |quantity| {
            (0..profile.controls.len()).filter(move |&at| profile.controls[at].quantity == quantity)
        };
        let limits = places(Quantity::PowerLimit).map(|at| LimitWatch::new(profile, at)).collect();
        let batteries =
            places(Quantity::Battery).map(|at| BatteryWatch::new(profile, at)).collect();
        Self { terms, inputs: Inputs::of_a_client(), limits, batteries }
    }

    /// Goes on with the curtailments of an earlier witness, whose profile had the same points. A
    /// client may read a unit's power for the first time after it has set a limit.
    pub fn take_over(&mut self, earlier: &mut Self, profile: &Profile) {
        for watch in &mut self.limits {
            if let Some(place) = earlier.limits.iter().position(|old| old.is_like(watch)) {
                *watch = earlier.limits.remove(place).moved_to(watch, profile);
            }
        }
    }

    pub fn curtailments(&self) -> Curtailments {
        self.limits.iter().filter_map(LimitWatch::curtailments).cloned().collect()
    }

    /// Ends what is still open, at the end of the traffic.
    pub fn close(&mut self, latest: &Snapshot, ledger: &mut Ledger) {
        self.limits.iter_mut().for_each(|watch| watch.finish(latest, &self.terms, ledger));
    }
}

impl Witness for Controls {
    fn gap(&mut self) {
        self.limits.iter_mut().for_each(LimitWatch::gap);
        self.batteries.iter_mut().for_each(BatteryWatch::gap);
    }

    fn pause(&mut self) {
        self.limits.iter_mut().for_each(LimitWatch::pause);
        self.batteries.iter_mut().for_each(BatteryWatch::pause);
    }

    fn exchange(&mut self, act: Act, latest: &Snapshot, ledger: &mut Ledger) {
        self.limits.iter_mut().for_each(|watch| watch.exchange(act, latest, &self.terms, ledger));
    }

    fn write(&mut self, write: &Write, latest: &Snapshot, ledger: &mut Ledger) {
        self.limits.iter_mut().for_each(|watch| watch.write(write, latest, &self.terms, ledger));
        self.batteries.iter_mut().for_each(|watch| watch.write(write, latest));
    }

    fn reading(&mut self, act: Act, reading: &Reading<'_>, ledger: &mut Ledger) {
        if self.limits.is_empty() && self.batteries.is_empty() {
            return;
        }
        self.inputs.note(reading);
        let scene = Scene { act, reading, inputs: &self.inputs, terms: &self.terms };
        let is_limited = self.limits.iter().any(|watch| watch.may_hold_back(reading.latest));
        self.batteries.iter_mut().for_each(|watch| watch.reading(&scene, is_limited, ledger));
        for watch in &mut self.limits {
            let control = watch.control(&reading.latest.profile);
            let battery = self.batteries.iter().find_map(|it| it.may_lift(control, reading.latest));
            watch.reading(&scene, battery, ledger);
        }
    }

    fn remembers(&self) -> Vec<usize> {
        let of_batteries = self.batteries.iter().flat_map(BatteryWatch::remembers);
        self.limits.iter().flat_map(LimitWatch::remembers).chain(of_batteries).collect()
    }
}

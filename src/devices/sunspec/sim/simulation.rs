//! How the simulator comes to have a SunSpec map.

use super::Inverter;
use crate::devices::sunspec::SunSpec;
use crate::devices::sunspec::models::{
    COMMON, Declared, END, declared, documented_chain, model_point,
};
use crate::profile::{PointId, Profile, Setting, choice};
use crate::sim::{Behaviour, SeededFault, Setup, Simulation, TimerEvent, Timers, Values};

impl Simulation for SunSpec {
    fn readings(&self, profile: &Profile) -> Vec<Setting> {
        let mut settings = vec![choice(
            "sim.bad-write",
            &["2", "3", "4"],
            "the exception that a bad SunSpec write gets",
        )];
        if documented_chain(profile).is_none() {
            settings.extend([
                choice(
                    "sim.models",
                    &["generic", "random", "many", "storage"], "a typical inverter, published models that the seed picks, 252 models, or an inverter with a battery",
                ),
                choice("sim.base", &["40000", "50000", "0"], "where the marker is"),
                choice("sim.common", &["66", "65"], "the length of the Common model"),
                choice("sim.optional", &["present", "absent"], "the points that are not mandatory"),
                choice("sim.unset-write", &["refused", "acknowledged"], "what a setting with no value answers to a write of its sentinel"),
                choice("sim.adoption", &["takes-any", "checks"], "whether a curve is checked when it is adopted"),
                choice(
                    "sim.reversion",
                    &["disables", "resets-value", "keeps-registers"],
                    "what reverting does to the limit of model 123",
                ),
            ]);
        }
        settings
    }

    fn add_server_faults(&self, profile: &Profile, seeded: &mut Vec<SeededFault>) {
        super::faults::add(profile, seeded);
    }

    fn timers(&self, map: &Profile) -> Vec<Timers> {
        use TimerEvent::*;
        let is_timer = |id: &_| {
            map.controls_with(*id)
                .any(|control| control.forms.iter().any(|form| form.has_timer(*id)))
        };
        let points = super::timers::TIMED
            .iter()
            .filter_map(|timed| model_point(map, timed.model, timed.timer))
            .filter(is_timer);
        let timers = |id| Timers {
            label: map[id].label(),
            only: Some(map[id].span.address),
            events: vec![Start, ShorterTime, SameTime, LongerTime],
            has_time: true,
            has_company: true,
        };
        points.map(timers).collect()
    }

    /// Whether a correct device may give this value. A model that nobody knows is stepped over.
    fn may_read(&self, map: &Profile, id: PointId, value: f64) -> bool {
        let is_optional = map[id].in_model.is_some_and(|fact| ![COMMON, END].contains(&fact.model));
        let is_unknown = |declared: &Declared| {
            declared.documented.is_none() && !declared.models.0.contains_key(&(value as u16))
        };
        map[id].name == "ID" && is_optional && value > 0.0 && declared(map).is_some_and(is_unknown)
    }

    fn behaviour(&self, setup: &Setup, values: &Values) -> Option<Box<dyn Behaviour>> {
        Some(Box::new(Inverter::new(setup, declared(&setup.profile)?, values.unit)))
    }
}

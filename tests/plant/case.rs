//! A plant, a run, an operator and perhaps a kill, as data.

use std::time::Duration;

use regcheck::internals::devices;
use regcheck::internals::model::Operation;
use regcheck::internals::profile::{Library, Profile, Range, Tier};
use regcheck::internals::run::{Options, Plan, plans};
use regcheck::internals::safety::{Policy, SiteKind};
use serde::{Deserialize, Serialize};

use crate::own_control::OwnControl;
use crate::plants::{Plant, Write};

/// The slow controllers have taken in the starting state by then.
pub const WARM_UP: Duration = Duration::from_secs(3);
const RENEWAL_GAP: f64 = 25.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Work {
    /// Every check that writes.
    Everything,
    Checks(Vec<String>),
    Fuzz,
    /// A counterexample that someone has edited.
    Replay {
        check: String,
        operations: Vec<Operation>,
    },
}

/// What the operator writes at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Act {
    /// In seconds.
    pub at: f64,
    pub writes: Vec<Write>,
    /// How often it writes that again, until its next act.
    pub renewals: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Case {
    /// The run's `--seed`.
    pub seed: u64,
    pub plant: Plant,
    /// The text of the profile, for a plant with random controls.
    pub profile: Option<String>,
    pub settings: Vec<String>,
    pub site: Option<SiteKind>,
    pub bound: Option<(f64, f64)>,
    pub work: Work,
    pub may_actuate: bool,
    pub start: Vec<Write>,
    /// Whether setpoints are under a timer.
    pub is_timed: bool,
    pub operator: Vec<Act>,
    /// In seconds.
    pub kill: Option<f64>,
    /// From the kill to `restore`, in seconds.
    pub dead_for: u64,
}

impl Case {
    /// Every check, on a plant that nobody else touches.
    pub fn plain(plant: Plant) -> Self {
        Self {
            seed: 1,
            plant,
            profile: None,
            settings: Vec::new(),
            site: None,
            bound: None,
            work: Work::Everything,
            may_actuate: true,
            start: Vec::new(),
            is_timed: false,
            operator: Vec::new(),
            kill: None,
            dead_for: 1,
        }
    }

    pub fn load_profile(&self) -> Profile {
        match &self.profile {
            Some(text) => Library::default().parse(text, "drawn").unwrap(),
            None => devices::load(self.plant.profile()).unwrap(),
        }
    }

    /// The registers of the timers that a run may shorten.
    pub fn timers(&self) -> Vec<Write> {
        match self.plant {
            Plant::Drawn => OwnControl::of(self.load_profile()).timers(),
            plant => plant.timer(0.0),
        }
    }

    /// Each write of the operator's with its time, in order.
    pub fn operators_writes(&self) -> Vec<(Duration, Write)> {
        let ends = self.operator.iter().skip(1).map(|act| act.at).chain([f64::INFINITY]);
        let timed = self.operator.iter().zip(ends).flat_map(|(act, end)| {
            let times = (0..=act.renewals).map(|count| act.at + f64::from(count) * RENEWAL_GAP);
            let times = times.take_while(move |&at| at < end).map(Duration::from_secs_f64);
            times.flat_map(|at| act.writes.iter().map(move |write| (at, write.clone())))
        });
        timed.collect()
    }

    pub fn plan(&self) -> Plan {
        let pair = |text: &String| {
            text.split_once('=').map(|(key, value)| (key.into(), value.into())).unwrap()
        };
        let tiers = [Tier::Write, Tier::Malformed]
            .into_iter()
            .chain(self.may_actuate.then_some(Tier::Actuate));
        let profile = self.load_profile();
        let bounded = match self.plant {
            Plant::Drawn => OwnControl::of(profile.clone()).limit_in_percent().unwrap_or_default(),
            plant => plant.main_limit().1.into(),
        };
        let options = Options {
            seed: self.seed,
            allow: Some(tiers.collect()),
            bounds: Vec::from_iter(self.bound.map(|(min, max)| (bounded, Range { min, max }))),
            settings: self.settings.iter().map(pair).collect(),
            cases: Some(if matches!(self.work, Work::Fuzz) { 150 } else { 2 }),
            fuzzes: match &self.work {
                Work::Replay { check, .. } => check.starts_with("fuzz."),
                work => matches!(work, Work::Fuzz),
            },
            ..Options::default()
        };
        let mut plan = plans(vec![profile], &options).unwrap().remove(0);
        plan.policy = Policy::of(self.site, None);
        match &self.work {
            Work::Everything => plan.checks.retain(|check| !check.writes.is_empty()),
            Work::Checks(ids) => {
                plan.checks.retain(|check| !check.writes.is_empty() && ids.contains(&check.id))
            }
            Work::Fuzz => {}
            Work::Replay { check, operations } => {
                plan.checks.retain(|other| other.id == *check);
                assert_eq!(plan.checks.len(), 1, "{check}");
                plan.replay = Some(operations.clone());
            }
        }
        plan
    }
}

//! What one seed stands for.

use std::time::Duration;

use fastrand::Rng;
use regcheck::internals::model::Operation;
use regcheck::internals::safety::SiteKind;

use crate::case::{Act, Case, WARM_UP, Work};
use crate::own_control::OwnControl;
use crate::plants::{Plant, Write};
use crate::random_control::random_profile;

const BOUNDS: [(f64, f64); 5] =
    [(20.0, 30.0), (50.0, 100.0), (50.0, 100.0), (0.0, 60.0), (25.0, 125.0)];

/// An operator and a kill. They wait for the length of the undisturbed run.
pub struct Disturbance {
    /// The operator's acts. The time of each counts from its first.
    acts: Vec<Act>,
    /// The share of the undisturbed run after which the operator first writes.
    operator: f64,
    kill: Option<f64>,
}

impl Disturbance {
    pub fn is_empty(&self) -> bool {
        self.acts.is_empty() && self.kill.is_none()
    }

    pub fn added_to(self, case: Case, length: Duration) -> Case {
        let moment = |share: f64| (WARM_UP + length.mul_f64(share)).as_secs_f64();
        let operator =
            self.acts.into_iter().map(|act| Act { at: moment(self.operator) + act.at, ..act });
        Case { operator: operator.collect(), kill: self.kill.map(moment), ..case }
    }
}

impl Case {
    pub fn from_seed(seed: u64) -> (Self, Disturbance) {
        let (random, more) = (&mut Rng::with_seed(seed), &mut Rng::with_seed(!seed));
        if more.u8(..6) == 0 {
            return with_random_controls(seed, random);
        }
        let plant = Plant::any(random);
        let mut settings = plant.readings().to_vec();
        settings.retain(|_| random.u8(..5) == 0);
        settings
            .extend((plant == Plant::Rpc { is_absolute: true }).then_some("sim.setpoint=absolute"));
        let site = random
            .choice([None, None, Some(SiteKind::Live), Some(SiteKind::Live), Some(SiteKind::Bench)])
            .unwrap();
        let has_valid_time = plant.has_timer() && plant != Plant::SunSpec;
        let timer = random
            .choice([3.0, 10.0, 60.0])
            .filter(|_| has_valid_time || plant.has_timer() && random.u8(..4) == 0);
        let mut start = timer.map_or(Vec::new(), |minutes| plant.timer(minutes));
        start.extend(plant.leftovers(random));
        start
            .extend(found_level(random).map_or(Vec::new(), |percent| plant.limit(percent, random)));
        let curtailment = random.choice([0.0, 11.0, 31.0, 31.0, 63.0]).unwrap();
        let (operator, first) = (random.f64(), plant.limit(curtailment, random));
        let mut case = Self {
            seed,
            settings: settings.into_iter().map(String::from).collect(),
            site,
            bound: random.choice(BOUNDS).filter(|_| random.u8(..3) == 0),
            start,
            is_timed: timer.is_some(),
            ..Self::plain(plant)
        };
        let (work, share) = work(plant, random);
        (case.work, case.may_actuate) = (work, random.bool());
        keep_share_of_checks(&mut case, share);
        let has_operator = site != Some(SiteKind::Bench) && random.u8(..3) > 0;
        let acts = if has_operator {
            acts(first, |percent, random| plant.limit(percent, random), more)
        } else {
            Vec::new()
        };
        let kill = random.bool().then(|| random.f64());
        case.dead_for = random.choice([1, 130, 130, 4000]).unwrap();
        (case, Disturbance { acts, operator, kill })
    }
}

fn found_level(random: &mut Rng) -> Option<f64> {
    random.choice([0.0, 15.0, 30.0, 30.0, 60.0, 100.0]).filter(|_| random.bool())
}

/// A user's own device. It is never on a bench, where its unreadable points would be written too.
fn with_random_controls(seed: u64, random: &mut Rng) -> (Case, Disturbance) {
    let mut case = Case { seed, profile: Some(random_profile(seed)), ..Case::plain(Plant::Drawn) };
    let control = OwnControl::of(case.load_profile());
    case.site = random.bool().then_some(SiteKind::Live);
    case.bound = random
        .choice(BOUNDS)
        .filter(|_| random.u8(..3) == 0 && control.limit_in_percent().is_some());
    case.start =
        found_level(random).map_or(Vec::new(), |percent| control.setpoint(percent, random));
    (case.is_timed, case.may_actuate) = (control.has_timeout(), random.bool());
    case.dead_for = random.choice([1, 130, 4000]).unwrap();
    keep_share_of_checks(&mut case, random.choice([0.3, 1.0]).unwrap());
    let first = control.setpoint(random.choice([0.0, 11.0, 31.0, 63.0]).unwrap(), random);
    let mut acts = acts(first, |percent, random| control.setpoint(percent, random), random);
    if random.u8(..3) == 0 {
        acts.clear();
    }
    (case, Disturbance { acts, operator: random.f64(), kill: random.bool().then(|| random.f64()) })
}

/// One to three acts of the operator, of which some are renewed.
fn acts(
    first: Vec<Write>,
    limit: impl Fn(f64, &mut Rng) -> Vec<Write>,
    random: &mut Rng,
) -> Vec<Act> {
    let renewals = |random: &mut Rng| if random.u8(..3) == 0 { 20 } else { 0 };
    let mut acts = vec![Act { at: 0.0, writes: first, renewals: renewals(random) }];
    for _ in 0..random.u8(..3) {
        let at = acts[acts.len() - 1].at
            + random.choice([0.05, 1.0, 10.0, 100.0]).unwrap() * (0.5 + random.f64());
        let writes = limit(random.choice([0.0, 13.0, 33.0, 67.0, 100.0]).unwrap(), random);
        acts.push(Act { at, writes, renewals: renewals(random) });
    }
    acts
}

/// Keeps each check of a run with this chance.
fn keep_share_of_checks(case: &mut Case, share: f64) {
    if matches!(case.work, Work::Everything) && share < 1.0 {
        let mut random = Rng::with_seed(case.seed);
        let kept = case.plan().checks.into_iter().filter(|_| random.f64() < share);
        case.work = Work::Checks(kept.map(|check| check.id).collect());
    }
}

/// The work of a run, and the share of its checks that it has.
fn work(plant: Plant, random: &mut Rng) -> (Work, f64) {
    let level = random.choice([-500.0, 0.0, 5.0, 45.0, 120.0]).unwrap();
    let send = |(unit, address, words): Write| {
        let head = [0, 0, 7 + 2 * words.len() as u16];
        let mut frame = Vec::from_iter(head.into_iter().flat_map(u16::to_be_bytes));
        frame.extend([unit, 16]);
        frame.extend([address, words.len() as u16].into_iter().flat_map(u16::to_be_bytes));
        frame.push(2 * words.len() as u8);
        frame.extend(words.into_iter().flat_map(u16::to_be_bytes));
        Operation::Send { frame: frame[..].into() }
    };
    let work = match (random.u8(..10), plant) {
        (_, Plant::Logger) => return (Work::Everything, 0.2),
        (0, _) => Work::Fuzz,
        (1, Plant::Rpc { .. }) => Work::Replay {
            check: "rpc.sequences".into(),
            operations: vec![
                Operation::ValidTime { value: random.choice([1.0, 200.0]).unwrap() },
                Operation::Setpoint { value: level },
                Operation::Wait { seconds: 200.0 },
                Operation::Watchdog,
                Operation::Read,
            ],
        },
        (1 | 2, _) => Work::Replay {
            check: random
                .choice(["modbus.write-echo", "fuzz.refusal-changes-nothing"])
                .unwrap()
                .into(),
            operations: plant.limit(level.max(0.0), random).into_iter().map(send).collect(),
        },
        _ => return (Work::Everything, random.choice([0.1, 0.3, 1.0]).unwrap()),
    };
    (work, 1.0)
}

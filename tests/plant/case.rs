//! What one seed stands for.

use std::fmt;

use fastrand::Rng;
use regcheck::internals::model::Operation;
use regcheck::internals::safety::SiteKind;

use crate::plants::{Plant, Write};

#[derive(Clone, Debug)]
pub enum Work {
    /// Each check is in it with this chance.
    Run {
        share: f64,
    },
    Fuzz,
    /// A counterexample that someone has edited.
    Replay {
        check: &'static str,
        operations: Vec<Operation>,
    },
}

#[derive(Clone, Debug)]
pub struct Case {
    pub seed: u64,
    pub plant: Plant,
    pub settings: Vec<&'static str>,
    pub site: Option<SiteKind>,
    pub bound: Option<(f64, f64)>,
    pub work: Work,
    pub may_actuate: bool,
    pub start: Vec<Write>,
    /// In minutes, where setpoints are under a timer.
    pub timer: Option<f64>,
    /// The share of the undisturbed run after which the operator writes.
    pub operator: Option<(f64, Vec<Write>)>,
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
            settings: Vec::new(),
            site: None,
            bound: None,
            work: Work::Run { share: 1.0 },
            may_actuate: true,
            start: Vec::new(),
            timer: None,
            operator: None,
            kill: None,
            dead_for: 1,
        }
    }

    pub fn from_seed(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let plant = Plant::any(random);
        let mut settings = plant.readings().to_vec();
        settings.retain(|_| random.u8(..5) == 0);
        settings
            .extend((plant == Plant::Rpc { is_absolute: true }).then_some("sim.setpoint=absolute"));
        let site = random
            .choice([None, None, Some(SiteKind::Live), Some(SiteKind::Live), Some(SiteKind::Bench)])
            .unwrap();
        let is_leased = plant.has_timer() && plant != Plant::SunSpec;
        let timer = random
            .choice([3.0, 10.0, 60.0])
            .filter(|_| is_leased || plant.has_timer() && random.u8(..4) == 0);
        let mut start = timer.map_or(Vec::new(), |minutes| plant.timer(minutes));
        start.extend(plant.leftovers(random));
        let found = random.choice([0.0, 15.0, 30.0, 30.0, 60.0, 100.0]).filter(|_| random.bool());
        start.extend(found.map_or(Vec::new(), |percent| plant.limit(percent, random)));
        let bounds = [(20.0, 30.0), (50.0, 100.0), (50.0, 100.0), (0.0, 60.0), (25.0, 125.0)];
        let curtailment = random.choice([0.0, 11.0, 31.0, 31.0, 63.0]).unwrap();
        let operator = (random.f64(), plant.limit(curtailment, random));
        Self {
            seed,
            plant,
            settings,
            site,
            bound: random.choice(bounds).filter(|_| random.u8(..3) == 0),
            work: work(plant, random),
            may_actuate: random.bool(),
            start,
            timer,
            operator: (site != Some(SiteKind::Bench) && random.u8(..3) > 0).then_some(operator),
            kill: random.bool().then(|| random.f64()),
            dead_for: random.choice([1, 130, 130, 4000]).unwrap(),
        }
    }
}

fn work(plant: Plant, random: &mut Rng) -> Work {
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
    match (random.u8(..10), plant) {
        (_, Plant::Logger) => Work::Run { share: 0.2 },
        (0, _) => Work::Fuzz,
        (1, Plant::Rpc { .. }) => Work::Replay {
            check: "rpc.sequences",
            operations: vec![
                Operation::ValidTime { value: random.choice([1.0, 200.0]).unwrap() },
                Operation::Setpoint { value: level },
                Operation::Wait { seconds: 200.0 },
                Operation::Watchdog,
                Operation::Read,
            ],
        },
        (1 | 2, _) => Work::Replay {
            check: random.choice(["modbus.write-echo", "fuzz.refusal-changes-nothing"]).unwrap(),
            operations: plant.limit(level.max(0.0), random).into_iter().map(send).collect(),
        },
        _ => Work::Run { share: random.choice([0.1, 0.3, 1.0]).unwrap() },
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

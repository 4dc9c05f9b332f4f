//! Whatever a run does, and whenever it is killed, the plant comes to no harm.
//!
//! Each seed makes a plant, a run, an operator and perhaps a kill. The plant and its twins are judged
//! by what they tell their inverters, with none of the guard's code. `SEEDS=0..10000` tries more seeds,
//! and `PLANT_TRACE=1` shows one. A seed that fails prints its case, which then goes into `rare/`.
#![allow(clippy::unwrap_used, clippy::print_stderr)]

mod case;
mod drawing;
mod judge;
mod own_control;
mod plants;
#[path = "../cli/harness/random_control.rs"]
mod random_control;
mod scene;
mod trial;
mod twins;

use std::ops::Range;
use std::path::PathBuf;

use case::Case;
use plants::Plant;
use regcheck::internals::safety::SiteKind;
use rstest::rstest;

const USUAL_SEEDS: Range<u64> = 0..30;
const SWEPT_SEEDS: Range<u64> = 0..400;
const SHARES: u64 = 2;

#[rstest]
fn the_plant_comes_to_no_harm(#[values(0, 1)] share: u64) {
    assert_no_harm(USUAL_SEEDS, share);
}

mod sweeps {
    #[rstest::rstest]
    #[ignore = "slow tier"]
    fn harm(#[values(0, 1)] share: u64) {
        super::assert_no_harm(super::SWEPT_SEEDS, share);
    }
}

fn assert_no_harm(usual_seeds: Range<u64>, share: u64) {
    let given = std::env::var("SEEDS").ok();
    let ends = given.as_deref().and_then(|text| text.split_once(".."));
    let seeds =
        ends.map_or(usual_seeds, |(start, end)| start.parse().unwrap()..end.parse().unwrap());
    let mut failures = Vec::new();
    let mut tally = trial::Tally::default();
    for seed in seeds.clone().filter(|seed| seed % SHARES == share) {
        failures.extend(trial::run_seed(seed, &mut tally).err());
    }
    eprintln!("{tally:?}");
    assert!(failures.is_empty(), "{} seeds fail:\n{}", failures.len(), failures.join("\n"));
    if seeds.count() >= USUAL_SEEDS.count() {
        assert!(tally.is_telling(), "the cases hardly touch the plant");
    }
}

#[rstest]
fn a_grid_operators_30_percent_is_never_lifted(
    #[values(Plant::SunSpec, Plant::Asc, Plant::Hybrid, Plant::PowerControl, Plant::Rpc { is_absolute: false })]
    plant: Plant,
    #[values(None, Some((20.0, 30.0)))] bound: Option<(f64, f64)>,
    #[values(None, Some(SiteKind::Bench))] site: Option<SiteKind>,
) {
    let start = [plant.timer(60.0), plant.main_setpoint(30.0)].concat();
    let is_timed = plant.has_timer();
    let mut tally = trial::Tally::default();
    trial::run(&Case { start, is_timed, bound, site, ..Case::plain(plant) }, &mut tally).unwrap();
    // Under a timer, the limit is its holder's alone.
    let is_held = site.is_none() && is_timed;
    assert!(is_held || tally.moved_the_plant == 1);
}

/// Registers 52 and 50 then show two different limits, and their ratio is not the nominal power.
#[rstest]
fn an_absolute_limit_is_not_taken_for_the_nominal_power(
    #[values(None, Some((50.0, 100.0)))] bound: Option<(f64, f64)>,
    #[values(None, Some(SiteKind::Live))] site: Option<SiteKind>,
) {
    let plant = Plant::PowerControl;
    let (start, settings) = (plant.limit_by(0, 60.0), vec!["sim.absolute=lower".into()]);
    let case = Case { start, settings, bound, site, ..Case::plain(plant) };
    trial::run(&case, &mut trial::Tally::default()).unwrap();
}

/// At night no check can see the power, and many have to skip. Some still judge the controller's own
/// value first, which takes a limit.
#[rstest]
fn no_check_that_skips_has_curtailed_for_a_minute(
    #[values(Plant::SunSpec, Plant::Asc, Plant::Hybrid, Plant::PowerControl, Plant::Rpc { is_absolute: false })]
    plant: Plant,
    #[values("sim.sun=0", "sim.sun=100")] sun: &str,
) {
    let keeps_registers = (plant == Plant::SunSpec).then_some("sim.reversion=keeps-registers");
    let settings = keeps_registers.into_iter().chain([sun]).map(String::from).collect();
    let (scene, _) =
        trial::play_now(&Case { settings, site: Some(SiteKind::Live), ..Case::plain(plant) });
    let mut skips = scene.seen.curtailed_for_skips;
    assert!(!skips.is_empty());
    skips.retain(|(_, time)| time.as_secs() >= 60);
    assert_eq!(skips, []);
}

/// Each of these cases once did harm.
#[rstest]
fn a_rare_case_holds(#[files("tests/plant/rare/*.json")] file: PathBuf) {
    let case = serde_json::from_str(&std::fs::read_to_string(file).unwrap()).unwrap();
    trial::run(&case, &mut trial::Tally::default()).unwrap();
}

//! Whatever a run does, and whenever it is killed, the plant comes to no harm.
//!
//! Each seed makes a plant, a run, an operator and perhaps a kill. A twin of the plant gets the
//! operator's writes and none of ours. The two are judged by what they tell their inverters, with
//! none of the guard's code. `SEEDS=0..10000` tries more seeds, and `PLANT_TRACE=1` shows one.
#![allow(clippy::unwrap_used, clippy::print_stderr)]

mod case;
mod judge;
mod plants;
mod trial;

use std::ops::Range;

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
        let case = Case::from_seed(seed);
        failures
            .extend(trial::run(&case, &mut tally).err().map(|why| format!("{why}\n    {case}")));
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
    let timer = plant.has_timer().then_some(60.0);
    let mut tally = trial::Tally::default();
    trial::run(&Case { start, timer, bound, site, ..Case::plain(plant) }, &mut tally).unwrap();
    // Under a timer, the limit is its holder's alone.
    let is_held = site.is_none() && timer.is_some();
    assert!(is_held || tally.moved_the_plant == 1);
}

/// Registers 52 and 50 then show two different limits, and their ratio is not the nominal power.
#[rstest]
fn an_absolute_limit_is_not_taken_for_the_nominal_power(
    #[values(None, Some((50.0, 100.0)))] bound: Option<(f64, f64)>,
    #[values(None, Some(SiteKind::Live))] site: Option<SiteKind>,
) {
    let plant = Plant::PowerControl;
    let (start, settings) = (plant.limit_by(0, 60.0), vec!["sim.absolute=lower"]);
    let case = Case { start, settings, bound, site, ..Case::plain(plant) };
    trial::run(&case, &mut trial::Tally::default()).unwrap();
}

#[rstest]
#[case::a_lapse_replaces_the_other_form_too(2862)]
#[case::the_operator_asks_for_what_another_form_holds(8002)]
#[case::or_for_what_a_fallback_holds(6474)]
#[case::or_for_our_test_value_in_another_form(4331)]
#[case::the_operator_writes_during_a_frequency_event(4266)]
#[case::a_bound_above_the_envelope_is_shared_by_a_loggers_units(533)]
#[case::the_operator_writes_while_we_wait_for_an_expiry(3943)]
#[case::the_operator_writes_0_where_no_display_shows_it(7280)]
#[case::an_old_value_outside_the_envelope_waits_for_its_switch(8216)]
fn a_rare_case_holds(#[case] seed: u64) {
    trial::run(&Case::from_seed(seed), &mut trial::Tally::default()).unwrap();
}

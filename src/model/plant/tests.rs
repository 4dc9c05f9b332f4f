use rstest::rstest;

use super::*;
use crate::model::observer::{Tracker, replay_to};
use crate::model::{Exchange, Interval};
use crate::profile::Edition;
use crate::testing::{control_profile, seconds};
use crate::wire::{Request, Span, Table, frame};

const POWER: usize = 1;

/// Whether a plant is blamed that gives 90 % for ten minutes after these writes. `found` has the
/// registers that do not read 0.
fn is_blamed(keys: &str, found: &[(usize, i16)], writes: &[(usize, i16)]) -> bool {
    let profile = control_profile(&format!("measured = [1]\nnominal = [{{ point = 0 }}]\n{keys}"));
    let mut registers = [0_i16; 19];
    for &(address, value) in [(0, 10_000), (POWER, 9000), (10, 100)].iter().chain(found) {
        registers[address] = value;
    }
    let mut exchanges = Vec::new();
    let mut add = |request: Vec<u8>, reply: Vec<u8>| {
        let now = seconds(exchanges.len() as u64);
        let (request, reply) = (frame(1, 1, &request), Some(frame(1, 1, &reply)));
        exchanges.push(Exchange {
            at: Interval { start: now, end: now },
            request,
            reply,
            ..Exchange::default()
        });
    };
    let read = Request::Read(Span::new(Table::Holding, 0, 19)).encode();
    let reply = |registers: &[i16]| {
        Vec::from_iter(
            [3, 38].into_iter().chain(registers.iter().flat_map(|value| value.to_be_bytes())),
        )
    };
    add(read.clone(), reply(&registers));
    for &(address, value) in writes {
        registers[address] = value;
        let span = Span::new(Table::Holding, address as u16, 1);
        let request = Request::WriteMany { span, data: &value.to_be_bytes() }.encode();
        add(request.clone(), request[..5].into());
    }
    (0..600).for_each(|_| add(read.clone(), reply(&registers)));
    let mut tracker =
        Tracker::new(1, profile.unwrap().into_shared(), Edition::default(), seconds(5));
    let mut model = PlantModel::new(Given { settle: seconds(20), ..Given::default() });
    replay_to(&mut model, Some(&mut tracker), exchanges.iter().enumerate());
    !model.findings().is_empty()
}

const ENABLE: &str = "engage = [{ point = 12, is = 1 }]";
const COMMIT: &str = "commit = { point = 16, is = 1, after = [10] }";

#[rstest]
#[case::a_limit("", &[(10, 40)], true)]
#[case::a_limit_of_0("", &[(10, 0)], true)]
#[case::within_5_percent("", &[(10, 86)], false)]
#[case::an_illegal_value("", &[(10, -5)], false)]
#[case::switched_on(ENABLE, &[(12, 1), (10, 40)], true)]
#[case::switched_off(ENABLE, &[(10, 40)], false)]
#[case::switched_on_later(ENABLE, &[(10, 40), (12, 1)], false)]
#[case::committed(COMMIT, &[(10, 40), (16, 1)], true)]
#[case::not_committed(COMMIT, &[(10, 40)], false)]
#[case::under_a_long_timeout("timeout = { after = '1h' }", &[(10, 40)], true)]
#[case::after_its_timeout("timeout = { after = '1m' }", &[(10, 40)], false)]
#[case::beside_a_setting_of_unknown_effect("", &[(18, 1), (10, 40)], false)]
#[case::once_that_setting_is_back("", &[(18, 1), (10, 40), (18, 0)], true)]
#[case::on_an_optional_control("optional = true", &[(10, 40)], false)]
fn a_written_limit_counts_only_while_it_is_surely_in_force(
    #[case] keys: &str,
    #[case] writes: &[(usize, i16)],
    #[case] expected: bool,
) {
    assert_eq!(is_blamed(keys, &[], writes), expected);
}

#[test]
fn a_setting_that_has_hardly_moved_excuses_nothing() {
    let blamed = [110, 130].map(|value| is_blamed("", &[(18, 100)], &[(18, value), (10, 40)]));
    assert_eq!(blamed, [true, false]);
}

#[rstest]
#[case::another_partys("lowest-of = { points = [3] }", &[(3, 60)], true)]
#[case::one_that_may_be_missing("lowest-of = { points = [3] }", &[(3, 0)], false)]
#[case::one_of_unknown_rank("limited-by = [3]", &[(3, 60)], false)]
#[case::the_controls_own_display("shows = 2", &[(2, 60)], true)]
#[case::under_a_frequency_event("shows = 2\noverridden = { point = 4, is = [7] }", &[(2, 60), (4, 7)], false)]
fn a_displayed_limit_needs_no_write(
    #[case] keys: &str,
    #[case] found: &[(usize, i16)],
    #[case] expected: bool,
) {
    assert_eq!(is_blamed(keys, found, &[]), expected);
}

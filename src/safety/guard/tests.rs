use proptest::collection::vec;
use proptest::prelude::*;
use rstest::rstest;

use super::*;
use crate::codec::{Format, Kind, WordOrder};
use crate::profile::Range;
use crate::profile::Tier::{Actuate, Malformed, Write};
use crate::safety::{Change, Ledger, Occasion, Policy, Step, Writable};
use crate::testing::{bytes, control_profile, for_all};
use crate::wire::{Table, frame};

const SETPOINT: Span = Span { table: Table::Holding, address: 5000, quantity: 2 };
const BOUND: Range = Range { min: 50.0, max: 100.0 };

/// A guard whose unit 10 has a journalled setpoint bounded to 50..100, and an unjournalled point
/// after it.
fn guard(allowed: &[Tier]) -> Guard {
    let format = Format { sentinels: true, ..Format::plain(Kind::F32, WordOrder::LowFirst) };
    let writable = |span, bound| Writable {
        unit: 10,
        span,
        name: "P".into(),
        tier: Write,
        bound,
        momentary: false,
    };
    let mut guard =
        Guard::new(allowed.iter().copied().collect(), Policy::default(), Ledger::default());
    guard.writables = [
        writable(SETPOINT, Some((BOUND, format))),
        writable(Span { address: 5002, ..SETPOINT }, None),
    ]
    .into_iter()
    .collect();
    guard.ledger.record(Change::new(&guard.writables[0], None, &[0; 4]));
    guard
}

fn needs(tiers: &[Tier]) -> Result<(), Denied> {
    Err(Denied::Tiers(tiers.iter().copied().collect()))
}

fn out_of_bound() -> Result<(), Denied> {
    Err(Denied::Bound { name: "P".into(), bound: BOUND })
}

#[rstest]
#[case::read(&[], "03 0000 0002", Ok(()))]
#[case::empty_read(&[Write], "03 0000 0000", needs(&[Malformed]))]
#[case::unassigned_function(&[], "37", needs(&[Malformed]))]
#[case::write_60(&[Write], "10 1388 0002 04 0000 4270", Ok(()))]
#[case::no_tier_implies_another(&[Actuate, Malformed], "10 1388 0002 04 0000 4270", needs(&[Write]))]
#[case::malformed_write(&[Malformed], "10 1388 0000 00", needs(&[Write, Malformed]))]
#[case::write_10(&[Write], "10 1388 0002 04 0000 4120", out_of_bound())]
#[case::write_nan(&[Write], "10 1388 0002 04 0000 7FC0", out_of_bound())]
#[case::half_a_bounded_point(&[Write], "06 1389 4270", out_of_bound())]
#[case::unjournalled(&[Write], "10 138A 0002 04 0000 4270", Err(Denied::NotJournalled("P".into())))]
#[case::undeclared(&[Write, Actuate], "06 0000 0000", Err(Denied::Unknown(Span::new(Table::Holding, 0, 1))))]
#[case::data_past_the_quantity(&[Write, Malformed], "10 138A 0002 06 0000 0000 0000", Err(Denied::Unknown(Span::new(Table::Holding, 5002, 3))))]
#[case::restart(&[Write, Actuate, Malformed], "08 0001 0000", Err(Denied::Hazard(8)))]
#[case::user_defined(&[Write, Actuate, Malformed], "41", Err(Denied::Hazard(65)))]
#[case::smuggled(&[Malformed], "03 0000 0001 0001 0000 0006 0A 06 1388 0000", Err(Denied::Ambiguous))]
fn the_bytes_decide(
    #[case] allowed: &[Tier],
    #[case] pdu: &str,
    #[case] verdict: Result<(), Denied>,
) {
    assert_eq!(guard(allowed).admit(&frame(1, 10, &bytes(pdu))), verdict);
}

#[test]
fn a_write_to_another_unit_is_refused() {
    let write = frame(1, 0, &bytes("10 1388 0002 04 0000 4270"));
    assert_eq!(guard(&[Write]).admit(&write), Err(Denied::Unknown(SETPOINT)));
}

#[test]
fn with_nothing_allowed_only_well_formed_reads_pass() {
    let guard = guard(&[]);
    let small = || prop_oneof![0..7u8, Just(0), any::<u8>()];
    for_all((vec(small(), 0..8), 0..2u8, 5..8u8), |(pdu, protocol, length)| {
        let bytes = [&[0, 1, 0, protocol, 0, length, 10], &pdu[..]].concat();
        let is_read = matches!(bytes[..], [_, _, 0, 0, 0, 6, _, 1..=4, _, _, high, low] if (high, low) != (0, 0));
        assert!(is_read || guard.admit(&bytes).is_err());
    });
}

#[test]
fn a_restore_admits_only_the_write_of_its_present_step() {
    let mut guard = guard(&[Write]);
    let sixty = frame(1, 10, &bytes("10 1388 0002 04 0000 4270"));
    let old = frame(1, 10, &bytes("10 1388 0002 04 0000 0000"));
    let entry = guard.ledger.changes.at_mut(10, SETPOINT).unwrap();
    (entry.written, entry.bound) = (vec![bytes("0000 4270").into()], None);
    guard.begin_restore(Occasion::default());
    while !matches!(guard.next_step(Ok(None), Duration::ZERO).unwrap(), Step::Write(_)) {
        assert_eq!(guard.admit(&old), Err(Denied::NotCalledFor(SETPOINT)));
    }
    assert_eq!(
        (guard.admit(&old), guard.admit(&sixty)),
        (Ok(()), Err(Denied::NotCalledFor(SETPOINT)))
    );
}

#[rstest]
#[case::a_read_only_point(Departure::refused(Span::new(Table::Holding, 1, 1), Write), true)]
#[case::a_setting_as_refused(Departure::refused(Span::new(Table::Holding, 9, 3), Write), false)]
#[case::a_plain_point_as_a_trigger(Departure::Trigger(Span::new(Table::Holding, 15, 1)), true)]
#[case::a_setpoint_as_a_trigger(Departure::Trigger(Span::new(Table::Holding, 10, 1)), false)]
fn no_check_takes_a_setting_out_of_the_journal(
    #[case] departure: Departure,
    #[case] is_agreed: bool,
) {
    let mut guard = Guard::new([Write].into_iter().collect(), Policy::default(), Ledger::default());
    guard.adopt(1, &control_profile("").unwrap().into_shared(), &Default::default());
    assert_eq!(guard.begin_departure(departure).is_ok(), is_agreed);
}

#[test]
fn a_departure_ends_with_its_check() {
    let mut guard = Guard::new([Write].into_iter().collect(), Policy::default(), Ledger::default());
    guard.adopt(1, &control_profile("").unwrap().into_shared(), &Default::default());
    let (span, write) = (Span::new(Table::Holding, 1, 1), frame(1, 1, &bytes("06 0001 0000")));
    guard.begin_departure(Departure::refused(span, Write)).unwrap();
    assert_eq!(guard.admit(&write), Ok(()));
    guard.begin_check();
    assert_eq!(guard.admit(&write), Err(Denied::Unknown(span)));
}

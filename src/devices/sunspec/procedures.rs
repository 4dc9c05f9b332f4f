//! The 24 conformance procedures, and the models that each has judged.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crate::devices::Procedure;
use crate::probe::Probe;
use crate::profile::PointId;

const ANY: &[RangeInclusive<u16>] = &[0..=u16::MAX];
const WITH_CURVES: &[RangeInclusive<u16>] = &[705..=712];
const WITH_TIMERS: &[RangeInclusive<u16>] = &[123..=124, 126..=126, 704..=706, 711..=712];

pub fn all() -> Vec<Procedure> {
    let groups = [
        ("DEV", 2, &[][..]),
        ("MOD", 3, ANY),
        ("CRV", 3, WITH_CURVES),
        ("REV", 3, WITH_TIMERS),
        ("RTU", 5, &[]),
        ("TCP", 3, &[]),
        ("MB", 2, &[]),
        ("EXC", 3, &[]),
    ];
    let of_group = |(group, count, models)| {
        (1..=count)
            .map(move |number| Procedure { check: format!("sunspec.{group}-{number}"), models })
    };
    groups.into_iter().flat_map(of_group).collect()
}

/// For each procedure's check, the places in the chain of the models that it has judged.
#[derive(Default)]
pub struct JudgedModels(pub BTreeMap<String, BTreeSet<usize>>);

/// Notes that a procedure has judged the model that the point is in.
pub fn note_judged(probe: &mut Probe, procedure: &str, id: PointId) {
    let place = probe.profile[id].in_model.map(|fact| fact.place);
    probe
        .memory::<JudgedModels>()
        .0
        .entry(format!("sunspec.{procedure}"))
        .or_default()
        .extend(place);
}

/// The values that a point took though it should not have. They are findings, and no function that
/// an update could lose.
#[derive(Default)]
pub struct WronglyTaken(pub Vec<(u16, f64)>);

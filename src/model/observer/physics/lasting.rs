//! Observes a law that values may break for a moment, since they are not sampled together.

use std::time::Duration;

use itertools::Itertools;

use crate::codec::counted;
use crate::model::finding::{Finding, Onset};
use crate::model::observer::Observer;
use crate::model::observer::each_value::Judgement;
use crate::model::observer::tracker::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{PointId, Profile};

/// A law that has held is broken only for so long, and in so many readings in a row.
pub const LASTING: Duration = Duration::from_secs(60);
const MANY: u32 = 5;

/// A rule of physics. It has several cases in a profile, which are numbered.
#[derive(Clone, Copy)]
pub struct Law {
    /// The points of each case. A new reading of the first is judged.
    pub cases: fn(&Profile) -> Vec<Vec<PointId>>,
    pub judge: fn(&Snapshot, usize, PointId) -> Judgement,
    /// Whether it ties measurements together that a setpoint moves.
    pub ties_measurements: bool,
}

struct Lasting {
    law: Law,
    /// The law's cases in the order of their first points, from the first reading on.
    cases: Option<Vec<Case>>,
}

/// What one case of a law has shown. It is small, since a large map has one for each point.
struct Case {
    first: PointId,
    number: usize,
    has_held: bool,
    /// The first reading of those in a row that break it, when that was, and how many they are.
    streak: Option<Box<(Finding, Duration, u32)>>,
    lasted: Option<Box<Finding>>,
}

pub fn lasting(law: Law) -> Box<dyn Observer> {
    Box::new(Lasting { law, cases: None })
}

impl Lasting {
    fn all(&self) -> impl Iterator<Item = &Case> {
        self.cases.iter().flatten()
    }
}

impl Observer for Lasting {
    fn reading(&mut self, reading: &Reading<'_>) {
        let seen = reading.latest;
        let cases = self.cases.get_or_insert_with(|| {
            let case = |(number, points): (usize, Vec<PointId>)| Case {
                first: points[0],
                number,
                has_held: false,
                streak: None,
                lasted: None,
            };
            let cases = (self.law.cases)(&seen.profile).into_iter().enumerate().map(case);
            cases.sorted_by_key(|case| case.first).collect()
        });
        let (Some(&first), Some(&last)) = (reading.fresh.first(), reading.fresh.last()) else {
            return;
        };
        let before = cases.partition_point(|case| case.first < first);
        let given = cases[before..].iter_mut().take_while(|case| case.first <= last);
        for case in given.filter(|case| reading.is_the_devices_own(case.first)) {
            case.add((self.law.judge)(seen, case.number, case.first), reading);
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let of_case = |case: &Case| {
            let always = if case.has_held { None } else { case.streak.as_deref() };
            let always =
                always.map(|(finding, ..)| Finding { onset: Onset::AtOnce, ..finding.clone() });
            case.lasted.as_deref().cloned().or(always)
        };
        self.all().filter_map(of_case).collect()
    }

    fn coverage(&self) -> Option<String> {
        let judged = self.all().filter(|case| case.has_held || case.streak.is_some()).count();
        (judged > 0).then(|| counted(judged, "point"))
    }
}

impl Case {
    fn add(&mut self, judgement: Judgement, reading: &Reading<'_>) {
        let now = reading.latest.at.start;
        match judgement {
            None => {}
            Some(None) => {
                // A state that our writes have brought about does not excuse the plant as it was found.
                let is_other_state = !self.has_held && reading.onset() == Onset::AfterWrite;
                let as_found = self.streak.take().filter(|streak| {
                    is_other_state && streak.2 >= MANY && streak.0.onset == Onset::AtOnce
                });
                self.lasted = self.lasted.take().or(as_found.map(|streak| streak.0.into()));
                self.has_held = true;
            }
            Some(Some(finding)) => {
                let (first, since, count) = &mut **self.streak.get_or_insert_with(|| {
                    let onset = if reading.writes == 0 { Onset::AtOnce } else { Onset::AfterWrite };
                    (Finding { onset, ..finding }, now, 0).into()
                });
                *count += 1;
                if !reading.has_true_clock_since(*since) {
                    *since = now;
                }
                if *count >= MANY && now >= *since + LASTING && self.lasted.is_none() {
                    let onset = if self.has_held { reading.onset() } else { Onset::AtOnce };
                    self.lasted = Some(Finding { onset, ..first.clone() }.into());
                }
            }
        }
    }
}

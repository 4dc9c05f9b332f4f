//! Observes a law that values may break for a moment, since they are not sampled together.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::codec::counted;
use crate::model::finding::{Finding, Onset};
use crate::model::observer::Observer;
use crate::model::observer::each_value::Judgement;
use crate::model::observer::tracker::Reading;
use crate::model::snapshot::Snapshot;
use crate::profile::{PointId, Profile};

/// A law that has held is broken only for so long, and in so many readings in a row.
const LONG: Duration = Duration::from_secs(60);
const MANY: u32 = 5;

/// It has several cases in a profile, which are numbered.
#[derive(Clone, Copy)]
pub struct Law {
    /// The points of each case. A new reading of the first is judged.
    pub cases: fn(&Profile) -> Vec<Vec<PointId>>,
    pub judge: fn(&Snapshot, usize, PointId) -> Judgement,
}

struct Lasting {
    law: Law,
    /// By their first point, from the first reading on.
    cases: Option<BTreeMap<PointId, Vec<Case>>>,
}

#[derive(Default)]
struct Case {
    number: usize,
    has_held: bool,
    /// The first reading of those in a row that break it, when that was, and how many they are.
    streak: Option<(Finding, Duration, u32)>,
    lasted: Option<Finding>,
}

pub fn lasting(law: Law) -> Box<dyn Observer> {
    Box::new(Lasting { law, cases: None })
}

impl Lasting {
    fn all(&self) -> impl Iterator<Item = &Case> {
        self.cases.iter().flat_map(BTreeMap::values).flatten()
    }
}

impl Observer for Lasting {
    fn reading(&mut self, reading: &Reading<'_>) {
        let seen = reading.latest;
        let cases = self.cases.get_or_insert_with(|| {
            let mut cases: BTreeMap<_, Vec<_>> = BTreeMap::new();
            for (number, points) in (self.law.cases)(&seen.profile).into_iter().enumerate() {
                cases.entry(points[0]).or_default().push(Case { number, ..Case::default() });
            }
            cases
        });
        let (Some(&first), Some(&last)) = (reading.fresh.first(), reading.fresh.last()) else {
            return;
        };
        for (&id, own) in
            cases.range_mut(first..=last).filter(|(id, _)| reading.is_the_devices_own(**id))
        {
            own.iter_mut()
                .for_each(|case| case.add((self.law.judge)(seen, case.number, id), reading));
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let of_case = |case: &Case| {
            let always = case.streak.as_ref().filter(|_| !case.has_held);
            case.lasted.clone().or(always.map(|(finding, ..)| finding.clone()))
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
            Some(None) => (self.has_held, self.streak) = (true, None),
            Some(Some(finding)) => {
                let (first, since, count) = self.streak.get_or_insert((finding, now, 0));
                *count += 1;
                if *count >= MANY && now >= *since + LONG && self.lasted.is_none() {
                    let onset = if self.has_held { reading.onset() } else { Onset::AtOnce };
                    self.lasted = Some(Finding { onset, ..first.clone() });
                }
            }
        }
    }
}

//! Observes a rule that judges one point at a time.

use super::Observer;
use super::tally::{Tally, coverage_of};
use super::tracker::Reading;
use crate::model::finding::Finding;
use crate::model::snapshot::Snapshot;
use crate::profile::{Point, PointId, PointMap};

/// What a rule says of one reading: `None` if it says nothing either way, and else the finding if
/// there is one.
pub type Judgement = Option<Option<Finding>>;

/// The rule keeps an `S` for each point.
struct EachValue<S, R> {
    rule: R,
    points: PointMap<(S, Tally)>,
    applies: fn(&Point) -> bool,
    /// A point that has kept the rule once is not at fault.
    forgives: bool,
}

/// An observer of a rule on what a point may hold. Values that a write may have caused are left
/// out.
pub fn each_value(
    applies: fn(&Point) -> bool,
    rule: impl Fn(&Snapshot, PointId) -> Judgement + 'static,
) -> Box<dyn Observer> {
    each_history(applies, move |(): &mut (), reading, id| {
        reading.is_the_devices_own(id).then(|| rule(reading.latest, id)).flatten()
    })
}

/// An observer of a rule that a point may break for a while, as when its device sleeps.
pub fn at_least_once(
    applies: fn(&Point) -> bool,
    rule: impl Fn(&Snapshot, PointId) -> Judgement + 'static,
) -> Box<dyn Observer> {
    let rule = move |(): &mut (), reading: &Reading<'_>, id| rule(reading.latest, id);
    Box::new(EachValue { rule, points: PointMap::default(), applies, forgives: true })
}

/// An observer of a rule on how a point may change.
pub fn each_history<S: Default + 'static>(
    applies: fn(&Point) -> bool,
    rule: impl Fn(&mut S, &Reading<'_>, PointId) -> Judgement + 'static,
) -> Box<dyn Observer> {
    Box::new(EachValue { rule, points: PointMap::default(), applies, forgives: false })
}

impl<S: Default, R: Fn(&mut S, &Reading<'_>, PointId) -> Judgement> Observer for EachValue<S, R> {
    fn reading(&mut self, reading: &Reading<'_>) {
        for &id in reading.fresh.iter().filter(|&&id| (self.applies)(&reading.latest.profile[id])) {
            let (state, tally) = self.points.slot(id).get_or_insert_default();
            if let Some(finding) = (self.rule)(state, reading, id) {
                tally.add(finding, reading);
            }
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let tallies = self.points.values().map(|(_, tally)| tally);
        let at_fault = tallies.filter(|tally| !self.forgives || tally.has_never_held());
        at_fault.filter_map(Tally::finding).collect()
    }

    fn coverage(&self) -> Option<String> {
        coverage_of(self.points.values().map(|(_, tally)| tally))
    }
}

//! Observes a rule that judges one point at a time.

use super::Observer;
use super::tally::{Tally, coverage_of};
use super::tracker::Reading;
use crate::model::finding::Finding;
use crate::model::snapshot::Snapshot;
use crate::profile::{Point, PointId, PointMap, Version};

/// What a rule says of one reading: `None` if it says nothing either way, and else the finding if
/// there is one.
pub type Judgement = Option<Option<Finding>>;

/// The rule keeps an `S` for each point.
struct EachValue<S, R> {
    rule: R,
    points: PointMap<Watched<S>>,
    applies: fn(&Point) -> bool,
    /// The points of the last reply, and those of them that the rule applies to.
    last_reply: [Vec<PointId>; 2],
    /// A point that has kept the rule once is not at fault.
    forgives: bool,
    /// Whether bytes that have kept the rule keep it again, whatever the other points read.
    goes_by_the_bytes: bool,
}

#[derive(Default)]
struct Watched<S> {
    state: S,
    tally: Tally,
    /// Since which exchange it has had the bytes that last kept the rule, and on which firmware.
    held: Option<(usize, Option<Version>)>,
}

impl<S, R> EachValue<S, R> {
    fn new(applies: fn(&Point) -> bool, rule: R) -> Self {
        let (points, last_reply) = Default::default();
        Self { rule, points, applies, last_reply, forgives: false, goes_by_the_bytes: false }
    }
}

/// An observer of a rule that looks at no other point. It is not asked again about bytes that have
/// kept it. Values that a write may have caused are left out.
pub fn each_new_value<S: Default + 'static>(
    applies: fn(&Point) -> bool,
    rule: impl Fn(&mut S, &Snapshot, PointId) -> Judgement + 'static,
) -> Box<dyn Observer> {
    let rule = move |state: &mut S, reading: &Reading<'_>, id| rule(state, reading.latest, id);
    Box::new(EachValue { goes_by_the_bytes: true, ..EachValue::new(applies, rule) })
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
    Box::new(EachValue { forgives: true, ..EachValue::new(applies, rule) })
}

/// An observer of a rule on how a point may change.
pub fn each_history<S: Default + 'static>(
    applies: fn(&Point) -> bool,
    rule: impl Fn(&mut S, &Reading<'_>, PointId) -> Judgement + 'static,
) -> Box<dyn Observer> {
    Box::new(EachValue::new(applies, rule))
}

impl<S: Default, R: Fn(&mut S, &Reading<'_>, PointId) -> Judgement> Observer for EachValue<S, R> {
    fn reading(&mut self, reading: &Reading<'_>) {
        let (seen, [fresh, applicable]) = (reading.latest, &mut self.last_reply);
        if fresh != reading.fresh {
            reading.fresh.clone_into(fresh);
            applicable.clear();
            applicable.extend(fresh.iter().filter(|&&id| (self.applies)(&seen.profile[id])));
        }
        for &id in &*applicable {
            let Watched { state, tally, held } = self.points.slot(id).get_or_insert_default();
            let mut bytes = None;
            if self.goes_by_the_bytes {
                if !reading.is_the_devices_own(id) {
                    continue;
                }
                bytes = seen.same_since(id).map(|since| (since, seen.edition.version));
                if bytes.is_some() && *held == bytes {
                    tally.readings += 1;
                    continue;
                }
            }
            match (self.rule)(state, reading, id) {
                Some(None) => (tally.readings, *held) = (tally.readings + 1, bytes),
                Some(finding) => tally.add(finding, reading),
                None => {}
            }
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let tallies = self.points.values().map(|point| &point.tally);
        let at_fault = tallies.filter(|tally| !self.forgives || tally.has_never_held());
        at_fault.filter_map(Tally::finding).collect()
    }

    fn coverage(&self) -> Option<String> {
        coverage_of(self.points.values().map(|point| &point.tally))
    }
}

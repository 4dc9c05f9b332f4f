//! Values that come and go. Those that do so together are one event.

use std::time::Duration;

use itertools::Itertools;

use super::{Observer, Reading};
use crate::model::{Availability, Finding};
use crate::profile::PointMap;

/// The time within which one event reaches all the points, which are read one after another.
const ONE_EVENT: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Presence {
    points: PointMap<History>,
    readings: u64,
}

#[derive(Default)]
struct History {
    comes_and_goes: Option<bool>,
    had_value: Option<bool>,
    changed_at: Option<Duration>,
    first: Option<Box<Spell>>,
    gaps: u64,
}

/// The time from one change of a point's presence to the next.
struct Spell {
    start: Duration,
    finding: Finding,
    /// Whether its model lets it come and go at any time.
    is_optional: bool,
}

/// An observer of the rule that a value does not go and come back. Going once may be nightfall.
pub fn steady_presence() -> Box<dyn Observer> {
    Box::new(Presence::default())
}

impl Observer for Presence {
    fn reading(&mut self, reading: &Reading<'_>) {
        let (seen, now) = (reading.latest, reading.latest.at.start);
        for &id in reading.fresh.iter().filter(|&&id| seen.count(id).is_none()) {
            let history = self.points.slot(id).get_or_insert_default();
            let comes_and_goes =
                *history.comes_and_goes.get_or_insert_with(|| seen.profile.comes_and_goes(id));
            let Some(availability) = seen.availability_if(id, comes_and_goes) else { continue };
            let has_value = availability >= Availability::Readable;
            self.readings += 1;
            if history.had_value.replace(has_value).is_none_or(|had| had == has_value) {
                continue;
            }
            history.gaps += u64::from(!has_value);
            let Some(start) = history.changed_at.replace(now) else { continue };
            if history.first.is_some() {
                continue;
            }
            let (from, until) = (start.as_secs(), now.as_secs());
            let had = if has_value { "no value" } else { "a value only" };
            let actual = format!("{had} from {from} s to {until} s");
            let finding = seen.finding(id, "a value all the time");
            let finding = Finding { actual, onset: reading.onset(), ..finding };
            let is_optional = seen.profile[id].in_model.is_some_and(|fact| !fact.mandatory);
            history.first = Some(Spell { start, finding, is_optional }.into());
        }
    }

    fn findings(&self) -> Vec<Finding> {
        let mut spells = Vec::from_iter(self.spells().filter(|(spell, _)| !spell.is_optional));
        spells.sort_by_key(|(spell, _)| spell.start);
        let events = spells.chunk_by(|(one, _), (next, _)| next.start <= one.start + ONE_EVENT);
        let of_event = |event: &[(&Spell, u64)]| {
            let second = event[0].0.start.as_secs().next_multiple_of(ONE_EVENT.as_secs());
            let cause = format!("the event at {second} s");
            Vec::from_iter(event.iter().map(|(spell, gaps)| {
                let mut finding = spell.finding.clone().caused_by(&cause);
                finding.actual.extend((*gaps > 1).then(|| format!("; it went {gaps} times")));
                finding
            }))
        };
        events.flat_map(of_event).collect()
    }

    fn observations(&self) -> Vec<(&'static str, String)> {
        let optional = self.spells().filter(|(spell, _)| spell.is_optional);
        let names = optional.filter_map(|(spell, _)| spell.finding.point.as_ref()).join(", ");
        if names.is_empty() { Vec::new() } else { vec![("soak.values-that-come-and-go", names)] }
    }

    fn coverage(&self) -> Option<String> {
        let points = self.points.values().count();
        (self.readings > 0).then(|| format!("{} readings of {points} points", self.readings))
    }
}

impl Presence {
    fn spells(&self) -> impl Iterator<Item = (&Spell, u64)> {
        self.points.values().filter_map(|history| Some((history.first.as_deref()?, history.gaps)))
    }
}

//! Lets the observers see the unit's traffic.

use super::Probe;
use super::fit::other_map;
use crate::model::observer::{Observer, Tracker, replay_to};

/// Follows the unit's values for the observers. `None` until it is certain what they mean.
pub fn tracker(probe: &Probe) -> Option<Tracker> {
    let Probe { profile, .. } = probe;
    let is_certain = match probe.surveyed() {
        Some(survey) => other_map(survey).is_none(),
        None => profile.identity.is_none() && profile.self_described.is_none(),
    };
    let mut tracker = Tracker::new(probe.unit, profile.clone(), probe.edition(), probe.tolerance);
    tracker.ignores_models = probe.learned.has_other_models;
    is_certain.then_some(tracker)
}

/// Shows an observer the traffic from this exchange on.
pub fn show_traffic(probe: &Probe, observer: &mut dyn Observer, from: usize) {
    let log = probe.link.log();
    replay_to(observer, tracker(probe).as_mut(), log.numbered(from..log.next_number()));
}

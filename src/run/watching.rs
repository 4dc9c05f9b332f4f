//! Reads some points of every unit, once a second.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Plan;
use super::event::Event;
use super::own_tests::maps_of;
use crate::error::Mistake;
use crate::journal::Journal;
use crate::model::Snapshot;
use crate::probe::{Search, make_contact};
use crate::profile::{PointId, no_such_point};

const POLL: Duration = Duration::from_secs(1);

/// The points that are asked for on one unit, as they were read last.
pub struct Watched {
    pub unit: u8,
    pub points: Vec<PointId>,
    pub seen: Snapshot,
}

/// Shows the named points, and then again each second until `time` is over. With no name it shows all.
/// Returns why units could not be read.
pub async fn watch_points(
    plan: &Plan,
    names: &[String],
    time: Duration,
    on_event: &mut dyn FnMut(Event<'_>),
    on_reading: &mut dyn FnMut(&[Watched], Duration),
) -> Result<Vec<String>, Mistake> {
    maps_of(&plan.site.profile).require_known(names)?;
    let mut probe = plan.probe(Journal::in_memory());
    let mut discovery = plan.discover(&mut probe, Search::Devices, on_event).await;
    let mut missing = Vec::from_iter(discovery.missing.iter().map(ToString::to_string));
    let mut units = Vec::new();
    for found in std::mem::take(&mut discovery.found) {
        discovery.go_to(&plan.site, &mut probe, &found);
        let surveyed = match make_contact(&mut probe).await {
            Ok(()) => probe.survey().await.map_err(|stop| stop.reason()),
            Err(why) => Err(why.to_string()),
        };
        match surveyed {
            Ok(seen) => units.push((
                Watched { unit: found.unit, points: chosen(&seen, names), seen },
                found,
                probe.set_aside(),
            )),
            Err(why) => missing.push(why),
        }
    }
    if missing.is_empty() {
        require_found(names, &Vec::from_iter(units.iter().map(|(unit, ..)| &unit.seen)))?;
    }
    units.retain(|(unit, ..)| !unit.points.is_empty());
    let (mut watched, mut states): (Vec<_>, Vec<_>) =
        units.into_iter().map(|(unit, found, state)| (unit, (found.port, state))).unzip();
    let (clock, start) = (probe.clock(), probe.now());
    while !watched.is_empty() {
        let (elapsed, first) = (probe.now() - start, probe.log().next_number());
        for (unit, (port, state)) in watched.iter_mut().zip(&mut states) {
            discovery.use_port(&mut probe, *port);
            probe.swap_with(state);
            // A device that restarts leaves a gap in the table.
            if probe.is_lost() {
                let _ = probe.regain(POLL).await;
            }
            unit.seen = probe.snapshot_scaled(&unit.points).await.unwrap_or_else(|stop| {
                missing.extend(Some(stop.reason()).filter(|why| !missing.contains(why)));
                Snapshot::empty(probe.profile.clone(), probe.edition(), probe.now())
            });
            probe.swap_with(state);
        }
        on_reading(&watched, elapsed);
        probe.forget_exchanges(first..probe.log().next_number(), &BTreeSet::new());
        let next = POLL * ((probe.now() - start).as_secs() as u32 + 1);
        if next > time {
            break;
        }
        clock.sleep_until(start + next).await;
    }
    Ok(missing)
}

/// The points that the names mean, in their order. With no name, all that were read.
pub fn chosen(survey: &Snapshot, names: &[String]) -> Vec<PointId> {
    let named = names.iter().flat_map(|name| survey.profile.named(name));
    let ids = if names.is_empty() {
        survey.profile.ids().collect()
    } else {
        Vec::from_iter(itertools::Itertools::unique(named))
    };
    ids.into_iter().filter(|&id| survey.answer(id).is_some()).collect()
}

/// Refuses a name that means no point that these units have given.
pub fn require_found(names: &[String], surveys: &[&Snapshot]) -> Result<(), Mistake> {
    for name in names {
        if surveys.iter().all(|survey| survey.profile.named(name).is_empty()) {
            return Err(no_such_point(name, surveys.iter().map(|survey| &*survey.profile)));
        }
        if surveys.iter().all(|survey| chosen(survey, std::slice::from_ref(name)).is_empty()) {
            return Err(format!(
                "`{name}` is not read. It can only be written, or this device does not have it"
            )
            .into());
        }
    }
    Ok(())
}

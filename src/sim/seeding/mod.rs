//! Finds a place for each fault in a profile.

mod controls;
mod protocol;
mod registers;
mod timeouts;

use std::collections::BTreeSet;

use super::fault::{Fault, SeededFault};
use super::simulation::Simulations;
use crate::profile::{Place, Profile};

/// Every fault that the profile gives a place to.
pub fn faults(profile: &Profile, simulations: Simulations) -> Vec<SeededFault> {
    let mut faults = protocol::faults(profile);
    for interface in profile.interfaces() {
        // Devices that share a point share its fault, which the first of them is given.
        let mut seen = BTreeSet::new();
        let of_maps =
            interface.maps().into_iter().flat_map(|map| registers::faults(map, simulations));
        let prefix =
            if profile.is_whole_site() { format!("{}.", interface.family) } else { String::new() };
        faults.extend(
            of_maps
                // On a whole site the grid operator has an interface, and the simulator sets no limit there.
                .filter(|fault| !profile.is_whole_site() || fault.fault != Fault::PlantPassesRival)
                .filter(|fault| seen.insert((fault.about.clone(), fault.caught_by.clone())))
                .map(|fault| SeededFault { name: prefix.clone() + &fault.name, ..fault }),
        );
    }
    simulations(profile)
        .iter()
        .for_each(|simulation| simulation.add_server_faults(profile, &mut faults));
    faults.extend(profile.agreements.iter().map(|rule| {
        let Place { map, point: id } = &rule.there;
        SeededFault {
            name: rule.check.replace("agrees", "differs"),
            about: format!("{} of {} is 20 % low", map[*id].label(), map.name),
            caught_by: vec![profile.check_id(&rule.check)],
            fault: Fault::Skewed(*id),
            map: Some(map.name.clone()),
        }
    }));
    faults
}

//! The interfaces of one logger move one plant, so a bound on one holds for the others too.

use crate::profile::{PointId, Profile, Quantity, Range};

/// The named bounds, and each again for the like setpoints of the site's other interfaces.
pub fn shared_bounds(site: &Profile, named: &[(String, Range)]) -> Vec<(String, Range)> {
    let mut all = named.to_vec();
    let interfaces = site.interfaces();
    for &interface in &interfaces {
        for (id, range) in interface.bounds(named) {
            let Some(kind) = kind_of(interface, id) else { continue };
            for &other in interfaces.iter().filter(|other| other.name != interface.name) {
                let alike = other.ids().filter(|&id| kind_of(other, id) == Some(kind));
                all.extend(alike.map(|id| (other[id].name.clone(), range)));
            }
        }
    }
    all
}

/// What a setpoint moves, and in which unit.
fn kind_of(interface: &Profile, id: PointId) -> Option<(Quantity, &str)> {
    let (control, _) = interface.control_of(id)?;
    (control.quantity != Quantity::Other).then_some((control.quantity, &interface[id].unit))
}

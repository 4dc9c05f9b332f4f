//! Resolves the tables that say which points describe one flow of power.

use super::located::{Located, mistake};
use super::points::belongs;
use super::rules::number;
use crate::profile::{Battery, Measure, Meter, PointId, Profile, Total, schema};

/// Adds the rules of physics. It comes after the profile's rules and controls.
pub fn add(
    file: &schema::File,
    device: Option<&schema::Device>,
    profile: &mut Profile,
) -> Result<(), Located> {
    let mut physics = std::mem::take(&mut profile.physics);
    let point = |at: &schema::Reference| number(profile, at);
    let optional = |at: &Option<schema::Reference>| at.as_ref().map(point).transpose();
    for rule in file.meter.iter().filter(|rule| belongs(rule.device.as_ref(), device)) {
        physics.meters.push(Meter {
            active: point(&rule.active)?,
            reactive: optional(&rule.reactive)?,
            apparent: optional(&rule.apparent)?,
            power_factor: optional(&rule.power_factor)?,
            frequency: optional(&rule.frequency)?,
            voltage: optional(&rule.voltage)?,
            current: optional(&rule.current)?,
            rating: optional(&rule.rating)?,
            energy: optional(&rule.energy)?,
            generation: optional(&rule.generation)?,
            idle_states: Vec::new(),
        });
    }
    for rule in file.total.iter().filter(|rule| belongs(rule.device.as_ref(), device)) {
        if rule.parts.is_empty() {
            return Err(mistake(&rule.total, "a total needs its `parts`"));
        }
        let parts = rule.parts.iter().map(point).collect::<Result<_, _>>()?;
        physics.totals.push(Total { total: point(&rule.total)?, parts });
    }
    for rule in file.battery.iter().filter(|rule| belongs(rule.device.as_ref(), device)) {
        physics.batteries.push(Battery {
            stored: point(&rule.stored)?,
            capacity: point(&rule.capacity)?,
            charge: optional(&rule.charge)?,
        });
    }
    profile.physics = physics;
    mark_measures(profile);
    Ok(())
}

/// Marks what each point of a rule measures. The part that a point has in a rule says more than its
/// unit does.
fn mark_measures(profile: &mut Profile) {
    let physics = profile.physics.clone();
    for id in physics.meters.iter().filter_map(|meter| meter.power_factor) {
        profile[id].measures = Measure::PowerFactor;
    }
    for id in physics.batteries.iter().filter_map(|battery| battery.charge) {
        profile[id].measures = Measure::Share;
    }
    let ratings = physics.meters.iter().filter_map(|meter| meter.rating);
    for id in ratings.chain(not_measured(profile)) {
        profile[id].measures = Measure::None;
    }
}

/// The points that are no measurements: settings, their displays, and what is worked out from them.
fn not_measured(profile: &Profile) -> Vec<PointId> {
    let mut ids = profile.ids_where(|point| point.tier.is_some());
    ids.extend(profile.ids().filter_map(|id| profile.display_of(id)));
    ids.extend(profile.products.iter().flat_map(|product| [product.base, product.result]));
    let nominals = profile.controls.iter().flat_map(|control| &control.effect.nominals);
    ids.extend(nominals.filter_map(|nominal| nominal.point()));
    // A twin's own rule compares it with its original.
    ids.extend(profile.mirrors.iter().flat_map(|mirror| &mirror.pairs).map(|&(_, twin)| twin));
    ids
}

//! A fleet has many devices of one make, which then share one copy of their points.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::models::declared;
use super::pics::claim_of;
use crate::profile::{Point, Profile};

static IN_USE: Mutex<Vec<Weak<Profile>>> = Mutex::new(Vec::new());

pub fn shared(profile: Profile) -> Arc<Profile> {
    let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
    in_use.retain(|known| known.strong_count() > 0);
    let known = in_use.iter().filter_map(Weak::upgrade).find(|known| is_same(known, &profile));
    known.unwrap_or_else(|| {
        let new = profile.into_shared();
        in_use.push(Arc::downgrade(&new));
        new
    })
}

/// Whether two profiles come from one file, one set of models and one claim, and agree in all that a device
/// decides.
fn is_same(one: &Profile, other: &Profile) -> bool {
    let models = |profile| {
        declared(profile)
            .filter(|declared| declared.documented.is_none())
            .map(|declared| Arc::as_ptr(&declared.models))
    };
    let is_alike = |(one, other): (&Point, &Point)| {
        let [own, others] = [one, other].map(|point| {
            (
                point.span,
                point.format,
                point.tier,
                point.default,
                point.in_model.map(|fact| (fact.model, fact.place)),
            )
        });
        own == others && one.name == other.name
    };
    let rules = |profile: &Profile| format!("{:?} {:?}", profile.controls, profile.physics);
    one.reference == other.reference
        && models(one).is_some_and(|definitions| Some(definitions) == models(other))
        && claim_of(one) == claim_of(other)
        && one.points.len() == other.points.len()
        && one.points.iter().zip(&other.points).all(is_alike)
        && rules(one) == rules(other)
}

//! The models, and the points that follow from a chain of them.

mod controls;
mod definition;
mod layout;
mod physics;
mod types;

use std::sync::Arc;

pub use controls::{NOMINAL_POWER, controls, controls_given_storage, has_storage};
pub use definition::{Group, Models, NumberOrName, PointDefinition, Symbol};
pub use layout::{COMMON, END, Instance, lay_out, tier_of};
pub use physics::{INVERTERS, add_physics};
pub use types::{Class, Classed, Type};

use crate::model::Snapshot;
use crate::profile::{Condition, Point, PointId, Profile, Settings};

/// The marker that starts a SunSpec map.
pub const MARKER: [u8; 4] = *b"SunS";
pub const BASES: [u16; 3] = [40_000, 50_000, 0];
/// The models with an active power limit, and its enable in each.
pub const LIMITS: [(u16, &str); 2] = [(123, "WMaxLim_Ena"), (704, "WMaxLimPctEna")];
pub const SPECIFICATION: &str = "SunSpec Device Information Model Specification 1.2";
/// The title that the model definitions are cited by. They are published apart from the
/// specification, and have no sections.
pub const DEFINITIONS: &str = "SunSpec Information Model definitions";
pub const LIMIT: &str = "WMaxLimPct";

/// What a profile's `[sunspec]` table says.
#[derive(Clone, Debug)]
pub struct Declared {
    pub models: Arc<Models>,
    /// The chain of models, where the device's own document gives it.
    pub documented: Option<Chain>,
    /// Whether it may ignore a bad write silently, as editions before 1.2 said to.
    pub is_legacy: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Chain {
    pub base: u16,
    pub models: Vec<Instance>,
    /// The address of the end model, if there is one.
    pub end: Option<u16>,
}

pub fn declared(profile: &Profile) -> Option<&Declared> {
    profile.own_data.get()
}

/// The chain of models, where the device's own document gives it.
pub fn documented_chain(profile: &Profile) -> Option<&Chain> {
    declared(profile)?.documented.as_ref()
}

/// Whether the device may ignore a bad write silently.
pub fn is_legacy(profile: &Profile, settings: &Settings) -> bool {
    let by_default = declared(profile).is_some_and(|declared| declared.is_legacy);
    settings.text("edition").map_or(by_default, |edition| edition == "legacy")
}

/// Whether the device has to take FC06. FC06 is optional before edition 1.2.
pub fn needs_single_write(profile: &Profile, settings: &Settings) -> bool {
    !is_legacy(profile, settings) && !settings.is("edition", "1.1")
}

impl Chain {
    pub fn points(&self, models: &Models) -> Vec<Point> {
        let mut points = vec![layout::frame_point("SunS", self.base, Type::UINT32, 0, 0)];
        let end = self.end.map(|address| Instance {
            id: END,
            address,
            length: 0,
            room: 0,
            counts: Default::default(),
        });
        for (model, place) in self.models.iter().chain(&end).zip(1..) {
            points.extend(lay_out(models.0.get(&model.id), model, place));
        }
        points
    }
}

/// The first point of that name in a model with that id.
pub fn model_point(profile: &Profile, model: u16, name: &str) -> Option<PointId> {
    profile.ids().find(|&id| {
        profile[id].name == name && profile[id].in_model.is_some_and(|fact| fact.model == model)
    })
}

/// Another point of the same model.
pub fn beside(profile: &Profile, id: PointId, name: &str) -> Option<PointId> {
    let place = profile[id].in_model?.place;
    profile.ids().find(|&other| {
        profile[other].name == name
            && profile[other].in_model.is_some_and(|fact| fact.place == place)
    })
}

/// Whether the point gives a rating, or scales one.
pub fn is_rating(point: &Point) -> bool {
    let is_of_nameplate = |model| [120, 702].contains(&model) && point.is_scale_factor;
    point.in_model.is_some_and(|fact| {
        !fact.writable
            && (point.name.contains("Rtg")
                || is_of_nameplate(fact.model)
                || point.name.ends_with("ChaRte"))
    })
}

/// Whether the curve that the point is in says that it is read-only.
pub fn is_in_fixed_curve(survey: &Snapshot, id: PointId) -> bool {
    let profile = &survey.profile;
    let flag = profile[id]
        .name
        .split_once('.')
        .and_then(|(curve, _)| beside(profile, id, &format!("{curve}.ReadOnly")));
    flag.is_some_and(|flag| survey.number(flag) == Some(1.0))
}

/// Ties each power limit to its enable.
pub fn with_enables(mut profile: Profile) -> Profile {
    for (model, enable) in LIMITS {
        let Some((activation, setpoint)) =
            model_point(&profile, model, enable).zip(model_point(&profile, model, LIMIT))
        else {
            continue;
        };
        let point = &mut profile[setpoint];
        point.on_write.when = Some(Condition { point: activation, is: vec![1.0] });
        point.default = Some(100.0);
    }
    profile
}

//! One point of a large map, as a map of its own.

use super::{PointId, Profile};

/// The most points of a map that needs no excerpts. A run on it is quick as it is.
const LARGE: usize = 200;

pub struct Excerpts<'a> {
    whole: &'a Profile,
    /// The profile with no point and no rule.
    frame: Profile,
}

impl<'a> Excerpts<'a> {
    pub fn of(whole: &'a Profile) -> Option<Self> {
        let frame = || Profile {
            points: Vec::new(),

            reserved: Vec::new(),

            controls: Vec::new(),
            physics: Default::default(),
            present_when: Vec::new(),
            identity: None,

            products: Vec::new(),
            mirrors: Vec::new(),
            heartbeats: Vec::new(),
            ..whole.clone()
        };
        (whole.device_code.is_none()
            && whole.self_described.is_none()
            && whole.points.len() > LARGE)
            .then(|| Self { whole, frame: frame() })
    }

    /// A profile of just this point. `None` for a point that is written or shown together with
    /// another.
    pub fn around(&self, id: PointId) -> Option<Profile> {
        let (whole, point) = (self.whole, &self.whole[id]);
        let on_write = &point.on_write;
        let names_another = on_write.shows.or(on_write.form_of).or(on_write.neutral).is_some()
            || on_write.when.is_some()
            || on_write.unlocked_by.is_some()
            || point.counted.is_some()
            || point.scale_at.is_some();
        let is_named = whole.may_name(id).next().is_some()
            || whole.controls_with(id).next().is_some()
            || whole.is_trigger(id);
        (!names_another && !is_named && point.from.is_none())
            .then(|| Profile { points: vec![point.clone()], ..self.frame.clone() })
    }
}

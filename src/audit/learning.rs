//! Learns from a client's own reads what a run would ask the unit: its map, layout, scales and version.

use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;

use super::scope::Scope;
use crate::codec::{Format, is_unfilled};
use crate::devices;
use crate::model::{Answer, Decoder, Snapshot};
use crate::probe::{Layout, Overheard};
use crate::profile::{Edition, Point, Profile, Version};
use crate::sim::bytes_at;
use crate::wire::Span;

/// What the unit is taken to be.
pub struct Knowledge {
    pub profile: Arc<Profile>,
    pub edition: Edition,
    pub firmware: Option<Version>,
    pub has_other_models: bool,
}

impl Knowledge {
    pub fn of(
        map: &Arc<Profile>,
        overheard: &Overheard,
        firmware: Option<Version>,
        scope: &Scope,
    ) -> Self {
        let site = &scope.plan.site;
        let mappers = (site.mappers)(map);
        let (mut profile, mut firmware, mut has_other_models) = (map.clone(), firmware, false);
        for layout in mappers.iter().filter_map(|mapper| mapper.lay_out_from(map, overheard)) {
            match layout {
                Layout::Points(points) => {
                    profile = Profile { points, ..(**map).clone() }.into_shared()
                }
                Layout::OtherModels => has_other_models = true,
            }
        }
        let mut survey = survey(profile, overheard);
        if let Some(profile) = survey.with_own_scales() {
            survey.reinterpret(profile);
        }
        for mapper in mappers {
            if let Some(profile) = mapper.interpret(&survey, &site.settings) {
                survey.reinterpret(profile);
            }
            firmware = firmware.or(mapper.firmware(&survey));
        }
        let counters = survey.profile.points.iter().filter_map(|point| Some(point.counted?.0));
        let edition = Edition {
            version: map.gated_by.as_ref().map_or(firmware, |key| site.settings.parsed(key)),
            counts: counters.filter_map(|id| Some((id, survey.legal_count(id)?))).collect(),
        };
        Self { profile: survey.profile, edition, firmware, has_other_models }
    }

    /// Whether a judge of the one can go on with the other.
    pub fn has_the_points_of(&self, other: &Self) -> bool {
        let shape = |point: &Point| (point.span, point.format, point.tier);
        let [own, others] = [self, other].map(|known| &known.profile);
        let is_same = || {
            own.points.iter().map(shape).eq(others.points.iter().map(shape))
                && format!("{:?}", own.controls) == format!("{:?}", others.controls)
        };
        self.has_other_models == other.has_other_models && (Arc::ptr_eq(own, others) || is_same())
    }

    /// How it reads the point with this name and address.
    pub fn format_of(&self, name: &str, address: u16) -> Option<Format> {
        let is_it = |point: &&Point| point.span.address == address && point.name == name;
        self.profile.points.iter().find(is_it).map(|point| point.format)
    }
}

/// A snapshot of all that has been overheard. A model's setting that has not been read is taken to
/// be there, since the client may only write it.
fn survey(profile: Arc<Profile>, overheard: &Overheard) -> Snapshot {
    let mut survey = Snapshot::empty(profile.clone(), Edition::default(), Duration::ZERO);
    let mut decoder = Decoder::default();
    for id in profile.ids() {
        let point = &profile[id];
        let assumed = || {
            (point.in_model.is_some() && point.tier.is_some())
                .then(|| vec![0; point.span.byte_count()])
        };
        if let Some(bytes) = bytes_at(&overheard.registers, point.span).or_else(assumed) {
            decoder.decode(Answer::Data(bytes), 0, point.span, &[id], &mut survey);
        }
    }
    survey
}

/// Chooses the map that a unit serves: the one that it names, or else the only one that has what it
/// gives or takes.
pub fn choose<'a>(
    maps: &'a [Arc<Profile>],
    overheard: &Overheard,
    written: Option<Span>,
    scope: &Scope,
) -> Option<&'a Arc<Profile>> {
    let number = |point: &Point| point.format.number(&bytes_at(&overheard.registers, point.span)?);
    let kind = devices::finder(&scope.plan.site.profile)
        .and_then(|finder| bytes_at(&overheard.registers, finder.kind_register()));
    let kind =
        kind.and_then(|bytes| crate::wire::word_at(&bytes, 0)).filter(|&kind| kind != u16::MAX);
    let of_kind = |kind: Option<i64>| {
        maps.iter().find(|map| map.device.as_ref().is_some_and(|device| device.kind == kind))
    };
    let names_itself = |map: &&Arc<Profile>| {
        map.identity
            .as_ref()
            .is_some_and(|identity| number(&map[identity.point]) == Some(identity.value as f64))
    };
    let named = kind
        .and_then(|kind| of_kind(Some(kind.into())).or(of_kind(None)))
        .or(maps.iter().find(names_itself));
    let tells = |point: &Point| {
        bytes_at(&overheard.registers, point.span)
            .is_some_and(|bytes| !point.is_blank(&bytes) && !is_unfilled(&bytes))
    };
    let is_its_alone = |map: &Arc<Profile>, point: &Point| {
        let has_it = |other: &Arc<Profile>| {
            other.ids_in(point.span).any(|id| other[id].tier.is_some() == point.tier.is_some())
        };
        let is_seen = tells(point)
            || point.tier.is_some() && written.is_some_and(|span| span.contains(point.span));
        is_seen && maps.iter().all(|other| Arc::ptr_eq(other, map) || !has_it(other))
    };
    let shown = maps.iter().filter(|map| map.points.iter().any(|point| is_its_alone(map, point)));
    match maps {
        [only] => Some(only),
        _ => named.or_else(|| shown.exactly_one().ok()),
    }
}

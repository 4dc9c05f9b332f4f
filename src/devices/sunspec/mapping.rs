//! Learns a unit's points from its chain of models.

use std::sync::Arc;

use async_trait::async_trait;
use itertools::Itertools;

use super::models::{
    BASES, COMMON, Declared, Instance, MARKER, add_physics, controls, declared, model_point,
    with_enables,
};
use super::procedures::{JudgedModels, WronglyTaken};
use super::sharing::shared;
use super::walk::Walk;
use super::{SunSpec, overhearing, walk};
use crate::codec::same;
use crate::model::{Inventory, Nameplate, Placed, Snapshot};
use crate::probe::{Layout, Mapper, Overheard, Probe, Signature, Stop};
use crate::profile::{PointId, Profile, Settings};
use crate::wire::{Span, Table};

/// How many registers the marker and the shorter form of the common model take.
const MARKER_AND_COMMON: u16 = 69;

#[async_trait(?Send)]
impl Mapper for SunSpec {
    fn first_reads(&self, settings: &Settings) -> Vec<Span> {
        let bases =
            settings.parsed("base").map_or(BASES.into(), |base: u16| vec![base.min(u16::MAX - 1)]);
        bases.into_iter().map(|base| Span::new(Table::Holding, base, 2)).collect()
    }

    async fn lay_out(&self, probe: &mut Probe) -> Result<(), Stop> {
        let profile = probe.profile.clone();
        let Some(Declared { models, documented, .. }) = declared(&profile) else { return Ok(()) };
        let walk = walk::walk(probe, models).await?;
        if let (None, Some(chain)) = (documented, &walk.chain) {
            probe.adopt(shared(Profile { points: chain.points(models), ..(*profile).clone() }));
        }
        if documented.as_ref().is_some_and(|documented| {
            walk.chain.as_ref().is_none_or(|found| found.models != documented.models)
        }) {
            probe.distrust_models();
        }
        *probe.memory() = walk;
        Ok(())
    }

    fn lay_out_from(&self, profile: &Profile, overheard: &Overheard) -> Option<Layout> {
        overhearing::lay_out(declared(profile)?, overheard)
    }

    fn interpret(&self, survey: &Snapshot, _: &Settings) -> Option<Arc<Profile>> {
        let mut profile = with_enables(survey.with_scales());
        let of_models = controls(&profile, &|id| survey.number(id));
        add_physics(&mut profile);
        profile.controls.extend(of_models);
        Some(shared(profile))
    }

    /// The nameplate, and the ids of the first and the last model with a setting. A restart may move
    /// the models.
    fn identity(&self, profile: &Profile) -> Vec<PointId> {
        let nameplate = ["SN", "Mn", "Md"].map(|name| (COMMON, name));
        let settings = profile.points.iter().filter(|point| point.tier.is_some());
        let mut models = settings
            .filter_map(|point| Some(point.in_model?.model))
            .filter(|&model| model != COMMON);
        let ids = [models.next(), models.next_back()]
            .into_iter()
            .flatten()
            .dedup()
            .map(|model| (model, "ID"));
        nameplate
            .into_iter()
            .chain(ids)
            .filter_map(|(model, name)| model_point(profile, model, name))
            .collect()
    }

    fn signatures(&self) -> Vec<Signature> {
        let at = |base| Signature {
            name: "SunSpec",
            span: Span::new(Table::Holding, base, 2),
            bytes: &MARKER,
            reach: MARKER_AND_COMMON,
        };
        BASES.map(at).into()
    }

    fn describe(&self, probe: &mut Probe, inventory: &mut Inventory) {
        let models = probe.memory::<Walk>().chain.iter().flat_map(|chain| &chain.models);
        inventory.models = models
            .map(|&Instance { id, address, length, .. }| Placed { id, address, length })
            .collect();
        let judged = probe.memory::<JudgedModels>().0.iter().map(|(check, places)| {
            let models =
                places.iter().filter_map(|place| inventory.models.get(place.checked_sub(1)?));
            (check.clone(), models.map(|model| model.address).collect())
        });
        inventory.judged_models = judged.collect();
        for &(address, value) in &probe.memory::<WronglyTaken>().0 {
            let samples = inventory.points.iter_mut().filter(|point| point.address == address);
            samples.for_each(|sample| sample.took.retain(|&taken| !same(taken, value)));
        }
        inventory.other_bases = probe.memory::<Walk>().other_bases.clone();
        let Nameplate { maker, model, serial, firmware } = &mut inventory.device;
        for (field, name) in [(maker, "Mn"), (model, "Md"), (serial, "SN"), (firmware, "Vr")] {
            if let Some((survey, id)) =
                probe.surveyed().zip(model_point(&probe.profile, COMMON, name))
            {
                *field = survey.text(id);
            }
        }
    }

    /// Reads the models that we have no definition of.
    async fn read_rest(&self, probe: &mut Probe) -> Result<(), Stop> {
        let profile = probe.profile.clone();
        let is_known =
            |id| declared(&profile).is_some_and(|declared| declared.models.0.contains_key(&id));
        for model in walk::found_chain(probe)?.models.iter().filter(|model| !is_known(model.id)) {
            let body = Span::new(Table::Holding, model.address.saturating_add(2), model.room);
            for span in
                body.chunks(Table::Holding.max_read()).filter(|span| span.fits_address_space())
            {
                if probe.read_within_limit(span).await?.answer.data().is_none() {
                    break;
                }
            }
        }
        Ok(())
    }
}

//! The DEIF Automatic Sustainable Controller. It has a SunSpec map beside its own tables.

mod checks;
mod profile;
mod sim;

use std::sync::Arc;

use async_trait::async_trait;
use profile::NAME;

use super::Device;
use super::detection::Detection;
use super::sunspec::models::{MARKER, documented_chain};
use crate::checks::Check;
use crate::checks::settings::OwnSettings;
use crate::model::Snapshot;
use crate::probe::Mapper;
use crate::profile::{PointId, Profile, Settings, Version};

use crate::wire::{Span, Table};

pub struct DeifAsc;

#[async_trait(?Send)]
impl Device for DeifAsc {
    fn claims(&self, profile: &Profile) -> bool {
        profile.device_code.is_some_and(|code| code.name == NAME)
    }

    fn checks(&self, map: &Profile, _: &Settings) -> Vec<Check> {
        checks::checks(map)
    }

    fn own_settings(&self) -> Option<&'static dyn OwnSettings> {
        Some(&checks::AscSettings)
    }

    fn has_a_marker(&self) -> bool {
        true
    }

    async fn recognise(&self, detection: &mut Detection<'_>) {
        for place in 0..detection.recognised.len() {
            let found = &detection.recognised[place];
            let unit = found.units[0];
            if found.profile == "sunspec" && has_the_documented_map(detection, unit).await {
                let found = &mut detection.recognised[place];
                (found.profile, found.run_as) = (NAME.into(), NAME.into());
            }
        }
    }
}

impl Mapper for DeifAsc {
    fn interpret(&self, survey: &Snapshot, settings: &Settings) -> Option<Arc<Profile>> {
        Some(checks::as_found(survey, settings).into_shared())
    }

    fn firmware(&self, survey: &Snapshot) -> Option<Version> {
        checks::firmware(survey)
    }

    fn joined_count(&self, survey: &Snapshot, low: PointId) -> Option<u32> {
        checks::joined_counter(survey, low)
    }
}

async fn has_the_documented_map(detection: &mut Detection<'_>, unit: u8) -> bool {
    let profile = super::load(NAME).ok();
    let Some(chain) = profile.as_ref().and_then(documented_chain) else { return false };
    let mut read = async |address, quantity| {
        Some(
            detection
                .glance(unit, Span::new(Table::Holding, address, quantity))
                .await?
                .data()?
                .to_vec(),
        )
    };
    if read(chain.base, 2).await.is_none_or(|data| data != MARKER) {
        return false;
    }
    for model in &chain.models {
        if read(model.address, 2).await
            != Some([model.id, model.length].map(u16::to_be_bytes).concat())
        {
            // A faulty chain must not hide an ASC.
            return read(chain.base + 4, 16).await.is_some_and(|maker| maker.starts_with(b"DEIF"));
        }
    }
    true
}

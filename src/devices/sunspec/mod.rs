//! Any SunSpec device.

mod checks;
mod mapping;
pub mod models;
mod overhearing;
mod pics;
mod procedures;
mod profile;
mod recognition;
mod sharing;
pub mod sim;
pub mod walk;

use async_trait::async_trait;

use super::detection::Detection;
use super::{Device, Procedure};
use crate::checks::Check;
use crate::checks::settings::OwnSettings;
use crate::error::Error;
use crate::model::Snapshot;
use crate::profile::{Profile, Settings};

pub struct SunSpec;

#[async_trait(?Send)]
impl Device for SunSpec {
    fn claims(&self, profile: &Profile) -> bool {
        models::declared(profile).is_some()
    }

    fn checks(&self, map: &Profile, settings: &Settings) -> Vec<Check> {
        checks::checks(map, settings)
    }

    fn has_a_marker(&self) -> bool {
        true
    }

    async fn recognise(&self, detection: &mut Detection<'_>) {
        recognition::recognise(detection).await;
    }

    fn own_settings(&self) -> Option<&'static dyn OwnSettings> {
        Some(&checks::ModelSettings)
    }

    fn procedures(&self) -> Vec<Procedure> {
        procedures::all()
    }

    fn draft_claim(&self, survey: &Snapshot) -> Option<Result<Vec<u8>, Error>> {
        Some(
            pics::draft(survey)
                .map_err(|error| Error::usage(format!("no workbook can hold it: {error}"))),
        )
    }

    fn reply_checks(&self) -> &'static [&'static str] {
        &["sunspec.TCP-1", "sunspec.RTU-1"]
    }
}

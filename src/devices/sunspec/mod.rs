//! Any SunSpec device.

mod checks;
mod mapping;
pub mod models;
mod overhearing;
mod profile;
mod recognition;
mod sharing;
pub mod sim;
pub mod walk;

use async_trait::async_trait;

use super::Device;
use super::detection::Detection;
use crate::checks::Check;
use crate::checks::settings::OwnSettings;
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

    fn reply_checks(&self) -> &'static [&'static str] {
        &["sunspec.TCP-1", "sunspec.RTU-1"]
    }
}

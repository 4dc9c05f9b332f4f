//! The meteocontrol blue'Log: Remote Power Control, Hybrid EMS, Power Control and SCADA.

mod checks;
mod discovery;
mod profile;
mod recognition;
mod sim;

use std::collections::BTreeMap;

use async_trait::async_trait;

use super::Device;
use super::detection::Detection;
use crate::checks::Check;
use crate::model::Snapshot;
use crate::probe::{DeviceFinder, Mapper};
use crate::profile::{Dialect, PointId, Profile, Settings};

pub struct BlueLog;

#[async_trait(?Send)]
impl Device for BlueLog {
    /// Whether the profile is of a blue'Log. Any profile of several interfaces is taken for a
    /// logger.
    fn claims(&self, profile: &Profile) -> bool {
        profile.is_whole_site()
            || profile.device_code.is_some_and(|code| self.codes().contains(&code))
    }

    fn checks(&self, map: &Profile, settings: &Settings) -> Vec<Check> {
        checks::checks(map, settings)
    }

    async fn recognise(&self, detection: &mut Detection<'_>) {
        recognition::recognise(detection).await;
    }

    fn finder(&self) -> Option<&dyn DeviceFinder> {
        Some(self)
    }
}

impl Mapper for BlueLog {
    fn names(&self, survey: &Snapshot) -> BTreeMap<PointId, String> {
        checks::string_current_names(&survey.profile, survey)
    }
}

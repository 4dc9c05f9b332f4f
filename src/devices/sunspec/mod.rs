//! Any SunSpec device.

mod checks;
mod mapping;
pub mod models;
mod profile;
pub mod sim;
pub mod walk;

use async_trait::async_trait;
use models::{BASES, MARKER};

use super::Device;
use super::detection::{Detection, Recognised, glance};
use crate::checks::Check;
use crate::checks::settings::OwnSettings;
use crate::profile::{Profile, Settings};
use crate::wire::{Span, Table};

pub struct SunSpec;

#[async_trait(?Send)]
impl Device for SunSpec {
    fn claims(&self, profile: &Profile) -> bool {
        models::declared(profile).is_some()
    }

    fn checks(&self, map: &Profile, settings: &Settings) -> Vec<Check> {
        checks::checks(map, settings)
    }

    async fn recognise(&self, detection: &mut Detection<'_>) {
        let Detection { probe, likely_units, recognised, .. } = detection;
        if probe.link.log().is_empty() || !recognised.is_empty() && probe.firmware.is_some() {
            return;
        }
        // The marker is proof, where another map was only a likeness of values.
        let units = match recognised.is_empty() {
            true => likely_units.clone(),
            false => recognised.iter().filter_map(|row| row.units.first().copied()).collect(),
        };
        for unit in units {
            for base in BASES {
                let marker =
                    glance(&mut probe.link, unit, Span::new(Table::Holding, base, 2)).await;
                if marker.is_some_and(|data| data == MARKER) {
                    recognised.retain(|row| !row.units.contains(&unit));
                    recognised.push(Recognised::on_unit("sunspec", unit, "a SunSpec map"));
                    break;
                }
            }
        }
    }

    fn own_settings(&self) -> Option<&'static dyn OwnSettings> {
        Some(&checks::ModelSettings)
    }

    fn reply_checks(&self) -> &'static [&'static str] {
        &["sunspec.TCP-1", "sunspec.RTU-1"]
    }
}

//! Profiles that are made of others: a map for each kind of device, or several interfaces.

use std::sync::Arc;

use super::located::{Located, identifier, mistake};
use super::rules::number;
use super::{Library, physics, points};
use crate::profile::{Agreement, DeviceKind, Place, Profile, schema};

const MOST_PARTS: usize = 32;

pub fn devices(file: &schema::File, whole: &Profile) -> Result<Vec<Arc<Profile>>, Located> {
    let owners = file
        .block
        .iter()
        .map(|block| &block.device)
        .chain(file.reserved.iter().map(|at| &at.get_ref().device))
        .chain(file.meter.iter().map(|rule| &rule.device))
        .chain(file.total.iter().map(|rule| &rule.device))
        .chain(file.battery.iter().map(|rule| &rule.device));
    let is_unknown =
        |name: &&toml::Spanned<String>| file.device.iter().all(|device| device.name != **name);
    if let Some(name) = owners.flatten().find(is_unknown) {
        return Err(mistake(name, format!("there is no device `{}`", name.get_ref())));
    }
    if let Some(device) = file.device.get(MOST_PARTS) {
        return Err(mistake(&device.name, format!("a profile has at most {MOST_PARTS} devices")));
    }
    let part = |device: &schema::Device| {
        let name = identifier(&device.name)?;
        let mut part = Profile {
            name: format!("{}/{name}", whole.name),
            unit: device.unit.unwrap_or(whole.unit),
            device: Some(DeviceKind {
                name,
                kind: device.kind,
                unit: device.unit,
                has_general_values: device.general,
            }),
            ..whole.clone()
        };
        points::add(file, Some(device), &mut part)?;
        physics::add(file, Some(device), &mut part).map(|()| part.into_shared())
    };
    file.device.iter().map(part).collect()
}

/// The profiles that a file includes. Only built-in ones without includes of their own are allowed,
/// so that there can be no circle.
pub fn included(library: &Library, file: &schema::File) -> Result<Vec<Arc<Profile>>, Located> {
    if let Some(name) = file.includes.get(MOST_PARTS) {
        return Err(mistake(name, format!("a profile includes at most {MOST_PARTS} others")));
    }
    let load = |name: &toml::Spanned<String>| {
        let part = library.named(name.get_ref()).and_then(Result::ok);
        let part = part.filter(|part| !part.is_whole_site() && part.is_mapped());
        part.map(Profile::into_shared)
            .ok_or(mistake(name, format!("`{}` is no built-in interface", name.get_ref())))
    };
    file.includes.iter().map(load).collect()
}

pub fn agreement(rule: &schema::Agreement, whole: &Profile) -> Result<Agreement, Located> {
    let place = |place: &schema::Place| {
        let part = whole.maps().into_iter().find(|part| part.name == place.profile);
        let part =
            part.ok_or(mistake(&place.address, format!("`{}` is not included", place.profile)))?;
        Ok(Place { map: Arc::new(part.clone()), point: number(part, &place.address)? })
    };
    Ok(Agreement {
        check: identifier(&rule.check)?,
        source: rule.source.clone().unwrap_or(whole.source.clone()),
        level: rule.level,
        here: place(&rule.here)?,
        there: place(&rule.there)?,
        measured: rule.measured,
    })
}

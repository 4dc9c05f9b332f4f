//! Loading profiles, with what the devices' own code adds to their format.

mod build;
mod controls;
mod extension;
mod located;
mod parts;
mod physics;
mod points;
mod rules;
mod stand_ins;

use std::path::Path;
use std::sync::OnceLock;

pub use located::{Located, OwnTable, mistake};

use super::control::Control;
use super::point::Point;
use super::settings::Setting;
use super::{DeviceCode, Profile};
use crate::error::{Error, Mistake};
use crate::files;

static MODBUS: BuiltIn =
    BuiltIn::new("modbus", include_str!("../../../conformance/modbus/profile.toml"));

pub struct BuiltIn {
    name: &'static str,
    pub text: &'static str,
    /// The profile, which is parsed once however many endpoints have it.
    parsed: OnceLock<Result<Profile, Mistake>>,
}

impl BuiltIn {
    pub const fn new(name: &'static str, text: &'static str) -> Self {
        Self { name, text, parsed: OnceLock::new() }
    }
}

/// What one device adds to profiles.
pub trait Dialect: Sync {
    fn built_in(&self) -> &'static [BuiltIn];

    /// Its values of `device-code`.
    fn codes(&self) -> &'static [DeviceCode] {
        &[]
    }

    /// The name of a TOML table that is its own.
    fn table(&self) -> Option<&'static str> {
        None
    }

    /// Reads its own TOML table. That comes before the profile's own points are added.
    fn read_table(&self, _: &OwnTable, _: &mut Profile) -> Result<(), Located> {
        Ok(())
    }

    /// Has the last word on a profile that has one of its codes.
    fn complete(&self, _: &mut Profile) {}

    /// Its `--set` keys.
    fn settings(&self, interface: &Profile) -> Vec<Setting>;

    /// Adds the model definitions of `--models`.
    fn add_models(&self, _: &mut Profile, _folder: &Path) -> Result<(), Error> {
        Ok(())
    }

    /// Whether a device of the profile can be compared with its maker's claim.
    fn takes_a_claim(&self, _: &Profile) -> bool {
        false
    }

    /// Adds the claim of `--pics`.
    fn add_claim(&self, _: &mut Profile, _workbook: &Path) -> Result<(), Error> {
        Ok(())
    }

    /// All the points that a device may have, at made-up addresses, where only the device can say
    /// which it has.
    fn possible_points(&self, _: &Profile) -> Vec<Point> {
        Vec::new()
    }

    /// The controls that those points make up, if the device has them all.
    fn possible_controls(&self, _: &Profile, _has_storage: bool) -> Vec<Control> {
        Vec::new()
    }
}

/// The default knows no device.
#[derive(Default)]
pub struct Library(pub Vec<&'static dyn Dialect>);

impl Library {
    /// A built-in profile by name, or a TOML file by path.
    pub fn load(&self, reference: &str) -> Result<Profile, Error> {
        let path = Path::new(reference);
        match self.named(reference) {
            Some(profile) => Ok(profile?),
            None if path.exists() || reference.contains(['.', '/']) => {
                let absolute = std::path::absolute(path).unwrap_or(path.into());
                Ok(self.parse(&files::read_text(path)?, &absolute.display().to_string())?)
            }
            None => {
                let names = self.built_in().map(|known| known.name).collect::<Vec<_>>().join(", ");
                Err(Error::usage(format!(
                    "unknown profile `{reference}`: give one of {names}, or a TOML file"
                )))
            }
        }
    }

    pub fn load_all(&self) -> Result<Vec<Profile>, Error> {
        self.built_in().map(|known| self.load(known.name)).collect()
    }

    pub fn parse(&self, text: &str, reference: &str) -> Result<Profile, Mistake> {
        build::from_toml(self, text, reference)
            .map_err(|why| format!("{reference} is not a valid profile: {why}").into())
    }

    fn find(&self, name: &str) -> Option<&'static BuiltIn> {
        self.built_in().find(|known| known.name == name)
    }

    fn named(&self, name: &str) -> Option<Result<Profile, Mistake>> {
        let known = self.find(name)?;
        Some(known.parsed.get_or_init(|| self.parse(known.text, name)).clone())
    }

    fn built_in(&self) -> impl Iterator<Item = &'static BuiltIn> {
        [&MODBUS].into_iter().chain(self.0.iter().flat_map(|dialect| dialect.built_in()))
    }
}

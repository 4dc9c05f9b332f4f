//! What only one device does, in a folder for each. No other code names a device.

mod bluelog;
mod deif_asc;
mod detection;
pub mod sunspec;

use async_trait::async_trait;
pub use detection::{Detection, Recognised};

use crate::checks::Check;
use crate::checks::settings::OwnSettings;
use crate::error::Error;
use crate::model::Snapshot;
use crate::probe::{DeviceFinder, Mapper};
use crate::profile::{Dialect, Library, Profile, Setting, Settings};
use crate::sim::Simulation;

/// A device that builds on another comes after it.
const REGISTRY: &[&dyn Device] = &[
    &bluelog::BlueLog,  // meteocontrol blue'Log
    &sunspec::SunSpec,  // any SunSpec device
    &deif_asc::DeifAsc, // DEIF ASC
];

/// A check that a laboratory lists by name.
pub struct Procedure {
    pub check: String,
    /// The ids of the models for each of which it has a verdict. Empty if it has one for the device.
    pub models: &'static [std::ops::RangeInclusive<u16>],
}

/// A device adds to profiles, to the reading of a unit, and to the simulator.
#[async_trait(?Send)]
pub trait Device: Dialect + Mapper + Simulation {
    /// Whether it has anything to say of the profile.
    fn claims(&self, profile: &Profile) -> bool;

    fn checks(&self, map: &Profile, settings: &Settings) -> Vec<Check>;

    /// Whether it is known by proof. It is then looked for before those that are known by a
    /// likeness of values.
    fn has_a_marker(&self) -> bool {
        false
    }

    /// Looks for this kind of device, and only reads. It may add to what the devices before it have
    /// recognised, or correct that.
    async fn recognise(&self, detection: &mut Detection<'_>);

    fn finder(&self) -> Option<&dyn DeviceFinder> {
        None
    }

    fn own_settings(&self) -> Option<&'static dyn OwnSettings> {
        None
    }

    /// The procedures that a laboratory tests it by, in their order.
    fn procedures(&self) -> Vec<Procedure> {
        Vec::new()
    }

    /// The workbook in which its maker would claim what the unit reads.
    fn draft_claim(&self, _survey: &Snapshot) -> Option<Result<Vec<u8>, Error>> {
        None
    }

    /// The ids of its checks that judge any reply, at whichever address.
    fn reply_checks(&self) -> &'static [&'static str] {
        &[]
    }
}

pub fn all() -> impl DoubleEndedIterator<Item = &'static dyn Device> {
    REGISTRY.iter().copied()
}

pub fn of(profile: &Profile) -> impl DoubleEndedIterator<Item = &'static dyn Device> {
    all().filter(|device| device.claims(profile))
}

/// A built-in profile by name, or a TOML file by path.
pub fn load(reference: &str) -> Result<Profile, Error> {
    library().load(reference)
}

pub fn built_in() -> Result<Vec<Profile>, Error> {
    library().load_all()
}

/// Whether `--pics` can add a claim to the profile.
pub fn takes_a_claim(profile: &Profile) -> bool {
    of(profile).any(|device| device.takes_a_claim(profile))
}

/// The built-in profile that `--pics` is for.
pub fn for_claims() -> Result<Profile, Error> {
    built_in()?.into_iter().find(takes_a_claim).ok_or(Error::usage("no profile takes a PICS"))
}

/// The `--set` keys of a profile, without the simulator's.
pub fn settings(profile: &Profile) -> Vec<Setting> {
    profile
        .settings(|interface| of(interface).flat_map(|device| device.settings(interface)).collect())
}

/// The profile with every point that a device which lists its own may have.
pub fn with_possible_points(profile: &Profile) -> Profile {
    widened(profile, false)
}

/// The same for a device with storage, where a setpoint may be a battery's in place of a limit.
pub fn with_possible_storage(profile: &Profile) -> Profile {
    widened(profile, true)
}

fn widened(profile: &Profile, has_storage: bool) -> Profile {
    let mut widened = profile.clone();
    widened.points.extend(of(profile).flat_map(|device| device.possible_points(profile)));
    let controls = Vec::from_iter(
        of(profile).flat_map(|device| device.possible_controls(&widened, has_storage)),
    );
    widened.controls.extend(controls);
    widened
}

pub fn mappers(profile: &Profile) -> Vec<&'static dyn Mapper> {
    of(profile).map(|device| device as _).collect()
}

pub fn simulations(profile: &Profile) -> Vec<&'static dyn Simulation> {
    of(profile).rev().map(|device| device as _).collect()
}

pub fn finder(profile: &Profile) -> Option<&'static dyn DeviceFinder> {
    of(profile).find_map(|device| device.finder())
}

fn library() -> Library {
    Library(all().map(|device| device as _).collect())
}

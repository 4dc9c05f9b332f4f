//! What the user asked for, before it is checked against a profile.

use std::path::PathBuf;
use std::time::Duration;

use crate::link::Target;
use crate::probe::Units;
use crate::profile::{Profile, Range, Setting, Settings, Tiers, Version};
use crate::safety::SiteKind;
use crate::sim::SeededFault;
use crate::{devices, sim};

/// `None` stands for the profile's default, or the target's.
#[derive(Clone, Debug)]
pub struct Options {
    pub target: Target,
    pub units: Option<Units>,
    pub firmware: Option<Version>,
    pub allow: Option<Tiers>,
    pub bounds: Vec<(String, Range)>,
    pub site: Option<SiteKind>,
    pub only: Vec<String>,
    pub skip: Vec<String>,
    pub settings: Vec<(String, String)>,
    pub seed: u64,
    pub cases: Option<u32>,
    pub budget: Option<Duration>,
    pub timeout: Option<Duration>,
    pub delay: Option<Duration>,
    pub time_scale: f64,
    pub fault: Option<String>,
    pub strict: bool,
    /// The fuzz checks run, and no others.
    pub fuzzes: bool,
    /// Recorded traffic is judged, and with it the client.
    pub audits: bool,
    pub models: Option<PathBuf>,
    pub soak: Option<Duration>,
    pub waivers: Option<PathBuf>,
    pub grid_code: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: Target::Sim,
            units: None,
            firmware: None,
            allow: None,
            bounds: Vec::new(),
            site: None,
            only: Vec::new(),
            skip: Vec::new(),
            settings: Vec::new(),
            seed: 0,
            cases: None,
            budget: None,
            timeout: None,
            delay: None,
            time_scale: 1.0,
            fault: None,
            strict: false,
            fuzzes: false,
            audits: false,
            models: None,
            soak: None,
            waivers: None,
            grid_code: None,
        }
    }
}

/// On a whole logger the family may be left off, where only one interface has such a fault.
pub(super) fn find_fault(profile: &Profile, options: &Options) -> Option<SeededFault> {
    let wanted = options.fault.as_ref()?;
    let mut faults = sim::faults(profile, devices::simulations);
    let is_exact = faults.iter().any(|fault| fault.name == *wanted);
    faults.retain(|fault| {
        if is_exact {
            fault.name == *wanted
        } else {
            fault.name.split_once('.').is_some_and(|(_, name)| name == wanted)
        }
    });
    faults.pop().filter(|_| faults.is_empty())
}

/// Those that the user gave and the profile knows.
pub(super) fn given_settings(profile: &Profile, options: &Options) -> Settings {
    let known = known_settings(profile);
    let is_known = |(key, _): &&(String, String)| known.iter().any(|setting| setting.key == *key);
    Settings(options.settings.iter().filter(is_known).cloned().collect())
}

pub(super) fn known_settings(profile: &Profile) -> Vec<Setting> {
    [devices::settings(profile), sim::settings(profile, devices::simulations)].concat()
}

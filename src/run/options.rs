//! What the user asked for, before it is checked against a profile.

use std::path::PathBuf;
use std::time::Duration;

use crate::link::Target;
use crate::probe::Units;
use crate::profile::{Profile, Range, Setting, Settings, Tiers, Version, format_duration};
use crate::safety::SiteKind;
use crate::sim::SeededFault;
use crate::{devices, sim};

/// The options of a run. `None` stands for the profile's default, or the target's.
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
    /// Whether recorded traffic is judged, and with it the client.
    pub audits: bool,
    pub models: Option<PathBuf>,
    /// The workbook of the maker's claim.
    pub pics: Option<PathBuf>,
    /// The file of the user's own tests.
    pub tests: Option<PathBuf>,
    /// Whether each frame is shown.
    pub traces: bool,
    pub soak: Option<Duration>,
    pub waivers: Option<PathBuf>,
    pub grid_code: Option<PathBuf>,
    pub site_name: Option<String>,
    pub tester: Option<String>,
    /// The device time within which the run has to end.
    pub time_limit: Option<Duration>,
    /// Globs of the checks that have to be judged.
    pub require: Vec<String>,
    /// The options that only `audit` has, each as the command line takes it.
    pub audit_arguments: Vec<String>,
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
            pics: None,
            tests: None,
            traces: false,
            soak: None,
            waivers: None,
            grid_code: None,
            site_name: None,
            tester: None,
            time_limit: None,
            require: Vec::new(),
            audit_arguments: Vec::new(),
        }
    }
}

impl Options {
    /// All the options that bear on the verdicts, each as the command line takes it.
    pub fn as_arguments(&self) -> Vec<String> {
        let path = |path: &PathBuf| path.display().to_string();
        let single = [
            ("unit", self.units.as_ref().map(ToString::to_string)),
            ("firmware", self.firmware.map(String::from)),
            (
                "allow",
                self.allow.as_ref().filter(|tiers| !tiers.is_empty()).map(ToString::to_string),
            ),
            ("site", self.site.map(|site| site.name().into())),
            ("seed", (!self.audits).then(|| self.seed.to_string())),
            ("cases", self.cases.map(|cases| cases.to_string())),
            ("budget", self.budget.map(format_duration)),
            ("soak", self.soak.map(format_duration)),
            ("time-limit", self.time_limit.map(format_duration)),
            ("timeout", self.timeout.map(format_duration)),
            ("delay", self.delay.map(format_duration)),
            ("time-scale", (self.time_scale != 1.0).then(|| self.time_scale.to_string())),
            ("fault", self.fault.clone()),
            ("models", self.models.as_ref().map(path)),
            ("pics", self.pics.as_ref().map(path)),
            ("tests", self.tests.as_ref().map(path)),
            ("waivers", self.waivers.as_ref().map(path)),
            ("grid-code", self.grid_code.as_ref().map(path)),
        ];
        let given = single.into_iter().filter_map(|(option, value)| Some((option, value?)));
        given
            .chain(self.bounds.iter().map(|(point, range)| ("bound", format!("{point}={range}"))))
            .chain(self.settings.iter().map(|(key, value)| ("set", format!("{key}={value}"))))
            .chain(self.only.iter().map(|glob| ("only", glob.clone())))
            .chain(self.skip.iter().map(|glob| ("skip", glob.clone())))
            .chain(self.require.iter().map(|glob| ("require", glob.clone())))
            .map(|(option, value)| format!("--{option} {}", crate::platform::quoted(&value)))
            .chain(self.strict.then(|| "--strict".into()))
            .chain(self.audit_arguments.iter().cloned())
            .collect()
    }
}

/// The fault that `--fault` names. On a whole logger the family may be left off, where only one
/// interface has such a fault.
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
    if faults.len() == 1 { faults.pop() } else { None }
}

/// The settings that the user gave and the profile knows.
pub(super) fn given_settings(profile: &Profile, options: &Options) -> Settings {
    let known = known_settings(profile);
    let is_known = |(key, _): &&(String, String)| known.iter().any(|setting| setting.key == *key);
    Settings(options.settings.iter().filter(is_known).cloned().collect())
}

pub(super) fn known_settings(profile: &Profile) -> Vec<Setting> {
    [devices::settings(profile), sim::settings(profile, devices::simulations)].concat()
}

//! What a run will do, settled from the options and one profile.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::event::Event;
use super::options::{find_fault, given_settings};
use super::shared_bounds::shared_bounds;
use super::trace::tracer;
use super::{Options, Record, Run, catalogue, own_tests};
use crate::checks::{Check, Stage, audit, grid_code, physics};
use crate::error::Error;
use crate::journal::{Heading, Journal};
use crate::link::{Clock, Denied, Endpoint, Server, Tamper, Target, Timing};
use crate::model::{Nameplate, Operation};
use crate::probe::{Discovery, Generation, Probe, Search, Site, SkipCause, Stop, discover};
use crate::profile::{Profile, Tier, Tiers, Version};
use crate::safety::{Policy, SiteKind};
use crate::sim::{Device, Image, Mutant, SeededFault, Setup};
use crate::{devices, files};

const FUZZ_CASES: u32 = 1500;
const BUDGET: Duration = Duration::from_secs(15 * 60);
const FUZZ_BUDGET: Duration = Duration::from_secs(5 * 60);
#[derive(Clone)]
pub struct Plan {
    pub options: Options,
    /// The site of the whole profile.
    pub site: Site,

    pub allowed: Tiers,
    pub policy: Policy,
    /// Whether someone follows the run check by check, so observers give a verdict early too.
    pub shows_progress: bool,
    /// Whether no other plan of the run could account for a bound that matches nothing here.
    pub(super) owns_bounds: bool,
    pub fault: Option<SeededFault>,
    pub mutant: Option<Arc<Mutant>>,
    pub image: Option<Arc<Image>>,
    pub checks: Vec<Check>,
    /// A hook that makes the embedded simulator answer anything.
    pub tamper: Option<Tamper>,
    /// An embedded simulator that is running already, in place of a fresh one.
    pub server: Option<Server>,
    pub waivers: Vec<super::Waiver>,
    /// A saved sequence, to be judged in place of the check's own.
    pub replay: Option<Vec<Operation>>,
    /// The one unit to check, of all that are found.
    pub only_unit: Option<u8>,
    /// The firmware to go by if neither the user nor the device gives one.
    pub last_known_firmware: Option<Version>,
    /// The device that a resumed run has to find.
    pub known_device: Option<KnownDevice>,
}

/// What the first part of a run has found the device to be.
#[derive(Clone, Default)]
pub struct KnownDevice {
    pub firmware: Option<String>,
    pub nameplates: BTreeMap<u8, Nameplate>,
}

impl Plan {
    pub(super) fn new(mut profile: Profile, options: &Options) -> Result<Self, Error> {
        if let Some(folder) = &options.models {
            devices::all().try_for_each(|device| device.add_models(&mut profile, folder))?;
        }
        if let Some(workbook) = &options.pics {
            devices::all().try_for_each(|device| device.add_claim(&mut profile, workbook))?;
        }
        let embedded = options.target == Target::Sim;
        let mut settings = given_settings(&profile, options);
        if embedded {
            for (key, value) in
                profile.interfaces().iter().flat_map(|interface| &interface.sim_facts)
            {
                if settings.text(&format!("sim.{key}")).is_none() {
                    settings.0.entry(key.clone()).or_insert(value.clone());
                }
            }
        }
        // Where no register gives it, the embedded simulator's firmware is a site fact too.
        let is_untold =
            embedded && profile.firmware_field.is_none() && profile.device_code.is_none();
        let firmware = options.firmware.or(if is_untold { profile.sim_firmware } else { None });
        let image = match &options.target {
            Target::Image(path) => Some(Arc::new(Image::load(path)?)),
            _ => None,
        };
        let own_unit = image.as_ref().map_or(profile.unit, |image| image.units[0].0);
        let generation = Generation {
            seed: options.seed,
            cases: options.cases.or(options.fuzzes.then_some(FUZZ_CASES)),
            budget: options.budget.unwrap_or(if options.fuzzes { FUZZ_BUDGET } else { BUDGET }),

            waits_are_free: embedded,
        };
        let is_image = image.is_some();
        let own_units = Vec::from_iter(profile.parts.is_empty().then_some(own_unit));
        let site = options.site.or(options.target.endpoint().is_none().then_some(SiteKind::Bench));
        let mut policy = Policy::of(site, settings.parsed("max-writes"));
        // The embedded simulator is a bench, but it can be told to play another controller.
        policy.expects_rivals |= options.site.is_none() && settings.text("sim.rival").is_some();
        let strangers = devices::all().filter(|device| !device.claims(&profile));
        let foreign_signatures = strangers.flat_map(|device| device.signatures()).collect();
        let limits = options.grid_code.as_deref().map(grid_code::checks).transpose()?;
        let fault = find_fault(&profile, options);
        let mut checks = catalogue(&profile, &settings)?;
        let own = options.tests.as_deref().map(|file| own_tests::checks(file, &profile, &checks));
        checks.extend(own.transpose()?.into_iter().flatten());
        checks.sort_by_key(|check| check.stage);
        let plan = Self {
            options: options.clone(),
            policy,
            shows_progress: true,
            owns_bounds: true,
            allowed: options.allow.clone().unwrap_or(if embedded {
                Tiers::all()
            } else {
                Tiers::default()
            }),
            fault: None,
            checks: checks
                .into_iter()
                .chain(limits.into_iter().flatten())
                .chain(options.audits.then(|| audit::checks(&profile)).into_iter().flatten())
                .filter(|check| check.is_fuzz() == options.fuzzes)
                .collect(),
            mutant: None,
            tamper: None,
            server: None,
            image,
            waivers: options
                .waivers
                .as_deref()
                .map(super::waivers::load)
                .transpose()?
                .unwrap_or_default(),
            replay: None,
            only_unit: None,
            last_known_firmware: None,
            known_device: None,
            site: Site {
                takes_its_time: profile.is_whole_site() && policy.is_bench(),
                bounds: profile.bounds(&options.bounds),
                named_bounds: shared_bounds(&profile, &options.bounds),
                profile: profile.into_shared(),
                firmware,
                settings,
                generation,
                delay: options.delay,
                units: options.units.clone().map_or(own_units, |units| units.0),
                is_image,
                mappers: devices::mappers,
                foreign_signatures,
                units_are_named: options.units.is_some(),
            },
        };
        Ok(plan.with_fault(fault))
    }

    pub fn is_embedded(&self) -> bool {
        self.options.target.endpoint().is_none()
    }

    pub fn is_on_line(&self) -> bool {
        self.options
            .target
            .endpoint()
            .map_or_else(|| self.simulation().is_on_line(), |endpoint| endpoint.is_rtu())
    }

    /// The plan with a seeded fault, and with the settings that its checks need.
    pub(super) fn with_fault(mut self, fault: Option<SeededFault>) -> Self {
        let meant = self.checks.iter().filter(|check| {
            fault.as_ref().is_some_and(|seeded| seeded.caught_by.contains(&check.id))
        });
        let needed = meant.filter_map(|check| check.needs_setting);
        self.site.settings.0.extend(needed.map(|(key, value)| (key.into(), value.into())));
        Self { fault, ..self }
    }

    /// Why a check will not be tried, if it will not.
    pub fn reason_to_skip(&self, check: &Check) -> Option<Stop> {
        let unset = || {
            let (key, value) =
                check.needs_setting.filter(|(key, value)| !self.site.settings.is(key, value))?;
            let option = format!("--set {key}={value}");
            Some(Stop::skip(
                SkipCause::NeedsOption(option.clone()),
                format!("the check needs {option}"),
            ))
        };
        let forbidden = || {
            (!self.allowed.covers(&check.needs)).then(|| Denied::Tiers(check.needs.clone()).into())
        };
        let unasked = || {
            (check.stage == Stage::Soak && self.options.soak.is_none()).then(|| {
                Stop::skip(
                    SkipCause::NeedsOption("--soak 10m".into()),
                    "the check needs --soak DUR",
                )
            })
        };
        check
            .misfit(self.image.is_some(), self.is_on_line())
            .or_else(unset)
            .or_else(forbidden)
            .or_else(unasked)
    }

    /// Whether a unit that the run does not find is not there.
    pub fn discovers_everything(&self) -> bool {
        self.site.units.is_empty() && self.concerns_devices()
    }

    pub fn selected_ids(&self) -> BTreeSet<&String> {
        self.checks.iter().map(|check| &check.id).collect()
    }

    /// Whether any selected check is about the devices behind an interface.
    pub(super) fn concerns_devices(&self) -> bool {
        let mut with_devices = self
            .site
            .profile
            .interfaces()
            .into_iter()
            .filter(|interface| !interface.parts.is_empty());
        with_devices.any(|interface| {
            let is_soaked =
                |check: &Check| check.stage == Stage::Soak && self.options.soak.is_some();
            self.checks.iter().any(|check| {
                is_soaked(check)
                    || check.stage == Stage::Own
                    || check.id.starts_with(physics::FAMILY)
                    || check.id.starts_with(&interface.check_id(""))
            })
        })
    }

    /// Finds the units to check. Reads only.
    pub async fn discover(
        &self,
        probe: &mut Probe,
        search: Search,
        on_event: &mut dyn FnMut(Event<'_>),
    ) -> Discovery {
        let finder = devices::finder(&self.site.profile);
        discover(&self.site, probe, search, finder, &mut |unit, units| {
            on_event(Event::Scanning { unit, units })
        })
        .await
    }

    /// The device that the embedded simulator, or `regcheck sim`, plays.
    pub fn simulation(&self) -> Setup {
        Setup {
            profile: self.site.profile.clone(),
            units: self.site.units.to_vec(),
            firmware: self.options.firmware,
            readings: Arc::new(self.site.settings.clone()),
            fault: self.fault.as_ref().map(|seeded| seeded.fault),
            faulty_map: self.fault.as_ref().and_then(|seeded| seeded.map.clone()),
            mutant: self.mutant.clone(),
            seed: self.options.seed,
            image: self.image.clone(),
        }
    }

    pub fn probe(&self, journal: Journal) -> Probe {
        let clock = Clock::start(self.options.time_scale);
        let setup = self.simulation();
        let embedded = || {
            let mut server = Server::new(
                Device::new(setup.clone(), devices::simulations),
                clock,
                setup.is_on_line(),
            );
            server.tamper.clone_from(&self.tamper);
            Endpoint::Embedded(server)
        };
        let given = self.options.target.endpoint().or(self.server.clone().map(Endpoint::Embedded));
        let endpoint = given.unwrap_or_else(embedded);
        let mut link =
            journal.into_link(endpoint, clock, self.timing(), self.allowed.clone(), self.policy);
        link.tracer = tracer(self.options.traces);
        Probe::new(link, self.site.clone())
    }

    /// Opens the journal of the run. It is on disk wherever a real device may be written to.
    pub fn journal(&self, folder: &Path) -> Result<Journal, Error> {
        if self.is_embedded() || self.allowed.is_empty() {
            return Ok(Journal::in_memory());
        }
        let heading = Heading {
            format: files::FORMAT,
            target: self.options.target.to_string(),
            time_scale: self.options.time_scale,
            timeout_seconds: self.timing().timeout.as_secs_f64(),
            delay_seconds: self.timing().delay.as_secs_f64(),
            tolerance_seconds: self.site.tolerance().as_secs_f64(),
            started: Some(humantime::format_rfc3339_millis(SystemTime::now()).to_string()),
        };
        let written = (!self.writes().is_empty()).then_some(&self.options.target);
        Journal::create(folder, heading, written)
    }

    /// The run that `--dry-run` reports: nothing was sent.
    pub fn dry_run(&self) -> Run {
        let skipped = |check| {
            Record::new(check, 0, &Err(Stop::not_shown("nothing is sent under --dry-run")), &[])
        };
        Run { records: self.checks.iter().map(skipped).collect(), ..Run::starting_now() }
    }

    pub fn allows(&self, check: &Check) -> bool {
        self.reason_to_skip(check).is_none()
    }

    /// Everything that the run may write, with its tier.
    pub fn writes(&self) -> Vec<(Tier, String)> {
        let checks = self.checks.iter().filter(|check| self.allows(check));
        let mut writes: Vec<_> = checks.flat_map(|check| check.writes.clone()).collect();
        writes.retain(|(tier, _)| self.allowed.contains(*tier));
        writes.sort();
        writes.dedup();
        writes
    }

    /// The timing of the link, with the longest gap that any of its maps needs.
    pub fn timing(&self) -> Timing {
        let delay = self.site.profile.maps().into_iter().map(|map| self.delay_of(map)).max();
        Timing {
            timeout: self.options.timeout.unwrap_or(self.site.profile.timeout),
            delay: delay.unwrap_or_default(),
        }
    }

    pub(super) fn delay_of(&self, map: &Profile) -> Duration {
        self.options.delay.unwrap_or(map.delay.div_f64(self.options.time_scale))
    }
}

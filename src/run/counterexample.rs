//! A failure saved with all that it takes to show it again.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::record::Offence;
use super::selection::given_settings;
use super::{Options, Plan, plans};
use crate::checks::{Check, Outcome};
use crate::error::Error;
use crate::files;
use crate::link::Target;
use crate::model::{Exchange, Operation};
use crate::probe::{Probe, Units};
use crate::profile::{Profile, Tiers, Version};
use crate::wire::{Bytes, describe_request};

/// No saved wait is longer, so a damaged file cannot hold a test value on a plant for days.
const LONGEST_WAIT_SECONDS: f64 = 6.0 * 3600.0;

/// Each check and its unit, by where its traffic starts in the log.
pub(super) type Senders = BTreeMap<usize, (String, u8)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Counterexample {
    pub format: u32,
    pub check: String,
    pub requirement: String,
    /// As `--profile` takes it.
    pub profile: String,
    pub target: String,
    pub over_rtu: bool,
    pub time_scale: f64,
    pub unit: u8,
    pub firmware: Option<Version>,
    pub settings: BTreeMap<String, String>,
    /// The tiers that it takes to show it.
    pub needs: Tiers,
    /// Another check and its unit, which a replay runs first: it alone knows when its write is safe.
    pub after: Option<(String, u8)>,
    /// Empty where the check's own script shows it.
    pub operations: Vec<Operation>,
    pub findings: Vec<Offence>,
    pub exchanges: Vec<Evidence>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeline: Option<super::Timeline>,
    /// How long it was polled for, if that is what showed it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub soak_seconds: Option<u32>,
}

/// One exchange, in bytes and in words.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    /// Device time since the first of them.
    pub seconds: f64,
    pub sent: String,
    pub request: Bytes,
    pub got: String,
    pub reply: Option<Bytes>,
}

impl Counterexample {
    pub(super) fn new(
        plan: &Plan,
        probe: &Probe,
        check: &Check,
        outcome: &Outcome,
        senders: &Senders,
    ) -> Self {
        let places: BTreeSet<usize> =
            outcome.findings.iter().flat_map(|finding| finding.exchanges.clone()).collect();
        let shown: Vec<&Exchange> =
            places.iter().filter_map(|&place| probe.link.log().get(place)).collect();
        let start = shown.first().map(|exchange| exchange.at.start).unwrap_or_default();
        let evidence = |exchange: &&Exchange| Evidence {
            seconds: exchange.at.start.saturating_sub(start).as_millis() as f64 / 1000.0,
            sent: describe_request(&exchange.request),
            request: Bytes(
                exchange.line.as_ref().map_or(&exchange.request, |line| &line.sent).clone(),
            ),
            got: exchange.describe_outcome(),
            reply: exchange
                .line
                .as_ref()
                .map_or(&exchange.reply, |line| &line.received)
                .clone()
                .map(Bytes),
        };
        let sent_by = places
            .first()
            .and_then(|&place| senders.range(..=place).next_back())
            .map(|(_, sender)| sender);
        let is_of_a_device =
            probe.roster.iter().any(|(unit, map)| *unit == probe.unit && map.device.is_some());
        let is_foreign_write = is_of_a_device && shown.iter().any(|exchange| exchange.is_write());
        let after = sent_by.filter(|(id, _)| *id != check.id && is_foreign_write).cloned();
        let mut needs = check.needs.clone();
        needs
            .extend(shown.iter().flat_map(|exchange| probe.link.guard.tiers_of(&exchange.request)));
        let sender = plan
            .checks
            .iter()
            .filter(|other| after.as_ref().is_some_and(|(id, _)| *id == other.id));
        needs.extend(sender.flat_map(|other| other.needs.clone()));
        Self {
            format: files::FORMAT,
            check: check.id.clone(),
            requirement: check.requirement.clone(),
            profile: plan.site.profile.reference.clone(),
            target: plan.options.target.to_string(),
            over_rtu: probe.link.endpoint().is_rtu(),
            time_scale: plan.options.time_scale,
            unit: probe.unit,
            firmware: probe.firmware,
            settings: given_settings(&plan.site.profile, &plan.options).0,
            needs,
            after,
            operations: outcome.operations.clone(),
            findings: outcome
                .findings
                .iter()
                .map(|found| Offence::new(probe.unit, found))
                .collect(),
            exchanges: shown.iter().map(evidence).collect(),
            timeline: outcome
                .findings
                .first()
                .and_then(|finding| super::Timeline::of(probe, finding)),
            soak_seconds: plan
                .options
                .soak
                .filter(|_| check.stage == crate::checks::Stage::Soak)
                .map(|time| time.as_secs_f64().ceil() as u32),
        }
    }

    pub fn load(path: &Path) -> Result<Self, Error> {
        let saved: Self = files::read_json(path, "counterexample")?;
        let is_bad_wait = |operation: &&Operation| matches!(operation, Operation::Wait { seconds } if !(0.0..=LONGEST_WAIT_SECONDS).contains(seconds));
        match saved.operations.iter().find(is_bad_wait) {
            Some(wait) => Err(Error::usage(format!(
                "{}: `{wait}` is negative or over six hours",
                path.display()
            ))),
            None => Ok(saved),
        }
    }

    /// What the user gives now wins over what was saved.
    pub fn plan(&self, profile: Profile, mut options: Options) -> Result<Plan, Error> {
        let mut settings: Vec<_> = self.settings.clone().into_iter().collect();
        settings.retain(|(key, _)| options.target == Target::Sim || !key.starts_with("sim."));
        // What was found on a line can be looked for only on one.
        let was_on_line = self.over_rtu && options.target == Target::Sim && options.fault.is_none();
        settings.extend(was_on_line.then(|| ("sim.line".into(), "rtu".into())));
        options.settings.splice(..0, settings);
        if let Some((_, unit)) = self.after {
            options.units.get_or_insert(Units(vec![self.unit, unit]));
        }
        // A check on one of a logger's fixed units may need to find the others.
        let looks_around = options.units.is_none()
            && !profile.parts.is_empty()
            && profile.maps().iter().any(|map| map.unit == self.unit);
        if !looks_around {
            options.units.get_or_insert(Units(vec![self.unit]));
        }
        // A broken `should` still fails its own replay.
        options.strict = true;
        options.fuzzes = self.check.starts_with("fuzz.");
        options.soak =
            self.soak_seconds.map(|seconds| std::time::Duration::from_secs(seconds.into()));
        let mut plan = plans(vec![profile], &options)?.remove(0);
        plan.checks.retain(|check| {
            check.id == self.check || self.after.as_ref().is_some_and(|(id, _)| *id == check.id)
        });
        let profile = &plan.site.profile.reference;
        plan.checks
            .iter()
            .find(|check| check.id == self.check)
            .ok_or(Error::usage(format!("{profile} has no check `{}`", self.check)))?;
        let mut needs: Tiers = plan.checks.iter().flat_map(|check| check.needs.clone()).collect();
        needs.extend(self.needs.clone());
        if !plan.allowed.covers(&needs) {
            return Err(Error::usage(format!("replaying {} needs --allow {needs}", self.check)));
        }
        plan.only_unit = looks_around.then_some(self.unit);
        plan.replay = Some(self.operations.clone()).filter(|_| self.after.is_none());
        plan.last_known_firmware = self.firmware;
        Ok(plan)
    }
}

//! report.json. Every other output, and every comparison, is made from it.

use std::collections::BTreeMap;
use std::path::Path;

use itertools::{Itertools, chain};
use serde::{Deserialize, Serialize};

use super::changes::Diff;
use super::lists::joined;
use super::replay_command::{counterexample_path, own_test_path, replay_command};
use crate::checks::audit::is_of_audits;
use crate::checks::plant::SetpointVerdict;
use crate::codec::quantity;
use crate::error::Error;
use crate::files;
use crate::link::Percentiles;
use crate::model::response::{Measurement, Response};
use crate::model::{ControlHistory, Curtailment, Inventory, Provenance};
use crate::probe::SkipCause;
use crate::profile::{Level, Tiers};
use crate::run::{Offence, Plan, Record, Run, Status, Verdict, WaiverUse};
use crate::safety::{Restoration, RestoreState, SiteKind, WriteCount};

pub const FILE_NAME: &str = "report.json";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    #[serde(default)]
    pub tool_version: String,
    #[serde(default)]
    pub started: String,
    pub profile: String,
    /// The file that the profile came from, unless it is built in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile_file: Option<String>,
    #[serde(default)]
    pub target: String,
    #[serde(default)]
    pub units: Vec<UnitEntry>,
    /// Whether the units were looked for, so one that is absent is not there.
    #[serde(default)]
    pub units_were_discovered: bool,
    pub firmware: Option<String>,
    #[serde(default)]
    pub seed: u64,
    pub time_scale: Option<serde_json::Number>,
    #[serde(default)]
    pub allowed: Tiers,
    /// What `--site` says. Null if the user has not said.
    pub site: Option<SiteKind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tester: Option<String>,
    /// What the profile describes.
    #[serde(default)]
    pub title: String,
    /// Every option that was given and that bears on the verdicts.
    #[serde(default)]
    pub options: Vec<String>,
    #[serde(default)]
    pub strict: bool,
    /// `--only` and `--skip`, as they were given.
    #[serde(default)]
    pub selection: Vec<String>,
    #[serde(default)]
    pub settings: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
    #[serde(default)]
    pub interrupted: bool,
    #[serde(default)]
    pub unreachable: Vec<String>,
    /// The checks of `--require` that were not judged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub required_but_unjudged: Vec<String>,
    /// How often the run has been resumed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resumed: Option<u32>,
    #[serde(default)]
    pub exit_code: u8,
    #[serde(default)]
    pub summary: BTreeMap<String, usize>,
    /// Whether the plant follows each setpoint. It is empty if no check has tried one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub setpoints: Vec<SetpointVerdict>,
    /// The procedures that a laboratory would list, where the device has any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub procedures: Vec<ProcedureVerdict>,
    pub checks: Vec<Entry>,
    #[serde(default)]
    pub observations: BTreeMap<String, String>,
    #[serde(default)]
    pub measurements: Vec<Measurement>,
    #[serde(default)]
    pub restore: Vec<Restoration>,
    #[serde(default)]
    pub write_requests: u64,
    #[serde(default)]
    pub writes: Vec<WriteCount>,
    #[serde(default)]
    pub waivers: Vec<WaiverUse>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Diff>,
    /// What its baseline knew and this run did not judge, for the next comparison.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_judged: Option<LastJudged>,
    pub latency_ms: Option<Percentiles>,
    /// The device time of the whole run.
    #[serde(default)]
    pub device_seconds: f64,
    #[serde(default)]
    pub inventory: Vec<Inventory>,
    /// A comparison draws them from here.
    #[serde(default)]
    pub responses: Vec<Response>,
    /// The file that was audited, and the timeline of each control in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capture: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub controls: Vec<ControlHistory>,
    #[serde(flatten)]
    pub provenance: Provenance,
    /// Only an audit has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curtailments: Option<Vec<Curtailment>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curtailments_left_out: Option<u64>,
}

/// What earlier runs have judged, and this one has not.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LastJudged {
    pub firmware: Option<String>,
    pub units: Vec<UnitEntry>,
    /// Whole checks, or the findings of a check at points that gave nothing to judge.
    pub checks: Vec<Entry>,
    /// Whole units, or those of their points of which the run saw less.
    pub inventory: Vec<Inventory>,
    pub setpoints: Vec<SetpointVerdict>,
    pub measurements: Vec<Measurement>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProcedureVerdict {
    pub procedure: String,
    pub check: String,
    pub verdict: Verdict,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub models: Vec<ModelVerdict>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModelVerdict {
    pub unit: u8,
    pub model: u16,
    pub address: u16,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnitEntry {
    pub unit: u8,
    pub map: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub id: String,
    #[serde(default)]
    pub level: Level,
    pub verdict: Verdict,
    #[serde(default)]
    pub requirement: String,
    #[serde(default)]
    pub source: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The kind of that reason, if the verdict is a skip.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skip_cause: Option<SkipCause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default)]
    pub findings: Vec<Offence>,
    /// Another check that has these very findings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_cause_as: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counterexample: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<String>,
    /// The file that has the counterexample as an own test.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mbpoll: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence: Option<String>,
    #[serde(default)]
    pub units_passed: usize,
    #[serde(default)]
    pub device_seconds: f64,
}

impl Report {
    pub fn new(plan: &Plan, run: &Run, folder: &Path) -> Self {
        let (scale, profile) = (plan.options.time_scale, &plan.site.profile);
        let only = plan.options.only.iter().map(|glob| format!("--only {glob}"));
        let skip = plan.options.skip.iter().map(|glob| format!("--skip {glob}"));
        let fractional =
            if scale.fract() != 0.0 { serde_json::Number::from_f64(scale) } else { None };
        Self {
            format: files::FORMAT,
            tool_version: env!("CARGO_PKG_VERSION").into(),
            started: humantime::format_rfc3339_seconds(run.started).to_string(),
            profile: plan.site.profile.name.clone(),
            target: run.server_name.clone().unwrap_or(plan.options.target.to_string()),
            units: run.units.iter().cloned().map(|(unit, map)| UnitEntry { unit, map }).collect(),
            units_were_discovered: plan.discovers_everything(),
            firmware: run.firmware_text(),
            seed: plan.options.seed,
            time_scale: fractional.or(Some((scale as u64).into())),
            allowed: plan.allowed.clone(),
            site: plan.policy.site,
            site_name: plan.options.site_name.clone(),
            tester: plan.options.tester.clone(),
            title: plan.site.profile.title.clone(),
            options: plan.options.as_arguments(),
            write_requests: run.write_requests,
            writes: run.writes.clone(),
            strict: plan.options.strict,
            selection: only.chain(skip).collect(),
            settings: plan.site.settings.0.clone(),
            fault: plan.options.fault.clone(),
            interrupted: run.interrupted,
            unreachable: run.unreachable.clone(),
            exit_code: run.status(plan.options.strict).exit_code(),
            summary: Verdict::WORST_FIRST
                .map(|verdict| (verdict.name().into(), run.with(verdict).count()))
                .into(),
            checks: with_shared_causes(
                run.records.iter().map(|record| entry(plan, record, folder)).collect(),
            ),
            observations: run.observations.clone(),
            measurements: run.measurements.clone(),
            responses: run.responses.clone(),
            capture: run.capture.clone(),
            controls: run.controls.clone(),
            provenance: run.provenance.clone(),
            curtailments: run.capture.as_ref().map(|_| run.curtailments.rows.clone()),
            curtailments_left_out: Some(run.curtailments.left_out).filter(|&count| count > 0),
            setpoints: run.setpoints.clone(),
            restore: run.restorations.to_vec(),
            waivers: run.waivers.clone(),
            procedures: Vec::new(),
            baseline: None,
            last_judged: None,
            profile_file: Some(profile.reference.clone()).filter(|file| *file != profile.name),
            required_but_unjudged: run.required_but_unjudged.clone(),
            resumed: Some(run.resumed).filter(|&times| times > 0),
            latency_ms: run.latency,
            device_seconds: run.took.as_secs() as f64,
            inventory: run.inventory.clone(),
        }
    }

    /// How many times faster than the real one the device's clock ran.
    pub fn scale(&self) -> f64 {
        self.time_scale.as_ref().and_then(|scale| scale.as_f64()).unwrap_or(1.0)
    }

    /// Whether any check has a verdict.
    pub fn has_judged(&self) -> bool {
        self.checks.iter().any(|entry| entry.verdict.is_judged())
    }

    /// Takes the file, or the folder that it is in.
    pub fn load(path: &Path) -> Result<Self, Error> {
        files::read_report(&if path.is_dir() { path.join(FILE_NAME) } else { path.into() })
    }

    pub fn status(&self) -> Status {
        Status::of_exit_code(self.exit_code)
    }

    pub fn check(&self, id: &str) -> Option<&Entry> {
        self.checks.iter().find(|entry| entry.id == id)
    }

    pub fn with(&self, verdict: Verdict) -> impl Iterator<Item = &Entry> {
        self.checks.iter().filter(move |entry| entry.verdict == verdict)
    }

    pub fn left_changed(&self) -> impl Iterator<Item = &Restoration> {
        self.restore.iter().filter(|restoration| restoration.state == RestoreState::LeftChanged)
    }

    /// For each setpoint its name, whether it acts, and what shows that.
    pub fn setpoint_rows(&self) -> impl Iterator<Item = [String; 3]> {
        self.setpoints.iter().map(
            |SetpointVerdict { unit, point, address, effect, detail, .. }| {
                let unit =
                    if self.units.len() > 1 { format!("unit {unit}, ") } else { String::new() };
                [format!("{unit}{point} ({address})"), effect.words().into(), detail.clone()]
            },
        )
    }

    /// For each setting that was written: its name, the values that it took, and those that it refused.
    pub fn acceptance_rows(&self) -> impl Iterator<Item = [String; 3]> {
        let samples =
            self.inventory.iter().flat_map(|unit| unit.points.iter().map(|it| (unit.unit, it)));
        let written = samples.filter(|(_, sample)| sample.took.len() + sample.refused.len() > 0);
        written.map(|(unit, sample)| {
            let unit = if self.units.len() > 1 { format!("unit {unit}, ") } else { String::new() };
            let list = |values: &[f64]| values.iter().map(|&value| quantity(value, "")).join(", ");
            [
                format!("{unit}{} ({})", sample.point, sample.address),
                list(&sample.took),
                list(&sample.refused),
            ]
        })
    }

    /// The checks that failed, and then those that warned.
    pub fn broken(&self) -> impl Iterator<Item = &Entry> {
        self.with(Verdict::Fail).chain(self.with(Verdict::Warn))
    }

    /// Whether the baseline had all of this check's findings.
    pub fn is_known(&self, entry: &Entry) -> bool {
        self.baseline.as_ref().is_some_and(|diff| {
            chain!(&diff.regressions, &diff.changes)
                .all(|item| item.check.as_ref() != Some(&entry.id))
        })
    }
}

impl Entry {
    pub fn open_findings(&self) -> impl Iterator<Item = &Offence> {
        self.findings.iter().filter(|finding| finding.waived.is_none())
    }
}

/// Marks each check whose findings an earlier one has too. A bad reply may break a general rule and
/// a device's own procedure alike.
fn with_shared_causes(mut entries: Vec<Entry>) -> Vec<Entry> {
    for place in 0..entries.len() {
        let (earlier, rest) = entries.split_at_mut(place);
        let entry = &mut rest[0];
        let has_them = |other: &&Entry| {
            other.verdict >= entry.verdict
                && entry.open_findings().all(|finding| {
                    other.open_findings().any(|theirs| finding.says_the_same_as(theirs))
                })
        };
        let first = if entry.verdict.is_broken() { earlier.iter().find(has_them) } else { None };
        entry.same_cause_as = first.map(|other| other.id.clone());
    }
    entries
}

fn entry(plan: &Plan, record: &Record, folder: &Path) -> Entry {
    let saved = record.counterexample.as_ref();
    let steps = saved.iter().flat_map(|saved| &saved.operations).map(|step| Some(step.to_string()));
    let replayable = if is_of_audits(&record.id) { None } else { saved };
    Entry {
        id: record.id.clone(),
        level: record.level,
        verdict: record.verdict,
        requirement: record.requirement.clone(),
        source: record.source.clone(),
        reason: record.reason.clone(),
        skip_cause: record.skip_cause.clone(),
        note: record.note.clone(),
        findings: Offence::by_cause(record.findings.clone()),
        same_cause_as: None,
        units_passed: record.units_passed,
        test: saved.filter(|saved| saved.test.is_some()).map(|saved| own_test_path(&saved.check)),
        mbpoll: saved.map(|saved| saved.mbpoll.clone()).unwrap_or_default(),
        sequence: joined(steps, "; "),
        replay: replayable.map(|saved| replay_command(plan, saved, folder)),
        counterexample: saved.map(|saved| counterexample_path(&saved.check)),
        device_seconds: record.took.as_millis() as f64 / 1000.0,
    }
}

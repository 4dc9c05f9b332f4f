//! What came of each check, and of the run.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use super::Counterexample;
use super::offence::Offence;
use super::verdict::{Status, Verdict};
use super::waivers::{Use, Waiver, WaiverUse};
use crate::checks::plant::SetpointVerdict;
use crate::checks::{Check, grid_code};
use crate::error::Mistake;
use crate::link::Percentiles;
use crate::model::response::{Measurement, Response};
use crate::model::{ControlHistory, Curtailments, Exchange, Finding, Inventory, Provenance};
use crate::probe::{Judged, SkipCause, Stop};
use crate::profile::{Level, Version};
use crate::safety::{Restorations, WriteCount};

#[derive(Clone, Debug)]
pub struct Record {
    pub id: String,
    pub level: Level,
    pub verdict: Verdict,
    pub requirement: String,
    pub source: String,
    /// Why there is no verdict.
    pub reason: Option<String>,
    /// The kind of that reason, if the verdict is a skip.
    pub skip_cause: Option<SkipCause>,
    /// How much was seen.
    pub note: Option<String>,
    pub findings: Vec<Offence>,
    pub counterexample: Option<Counterexample>,
    pub units_passed: usize,
    /// The device time that it took.
    pub took: Duration,
}

impl Record {
    /// Findings stand however the check has ended.
    pub fn new(check: &Check, unit: u8, judged: &Judged, findings: &[Finding]) -> Self {
        let verdict = match (judged, check.level) {
            (_, Level::Must) if findings.iter().any(|finding| !finding.is_warning) => Verdict::Fail,
            _ if !findings.is_empty() => Verdict::Warn,
            (Ok(_), _) => Verdict::Pass,
            (Err(Stop::Skip(_)), _) => Verdict::Skip,
            (Err(_), _) => Verdict::Inconclusive,
        };
        let note = match judged {
            Ok(outcome) => outcome.note.clone(),
            Err(Stop::Skip(_)) => None,
            Err(stop) => {
                verdict.is_broken().then(|| format!("there may be more: {}", stop.reason()))
            }
        };
        let stop = if verdict.is_broken() { None } else { judged.as_ref().err() };
        // How a generated sequence goes wrong differs from seed to seed.
        let offence = |finding| {
            let mut offence = Offence::new(unit, finding);
            offence.extent.take_if(|_| check.generates);
            offence
        };
        Self {
            id: check.id.clone(),
            level: check.level,
            verdict,
            requirement: check.requirement.clone(),
            source: check.source.clone(),
            reason: stop.map(Stop::reason),
            skip_cause: stop.and_then(Stop::skip_cause).cloned(),
            note,
            findings: findings.iter().map(offence).collect(),
            counterexample: None,
            units_passed: usize::from(verdict == Verdict::Pass),
            took: Duration::ZERO,
        }
    }

    /// Adds the same check on another unit: the worse verdict stands, with the findings of both.
    pub fn merge(&mut self, mut other: Self) {
        let totals = (self.took + other.took, self.units_passed + other.units_passed);
        // A pass on one unit says nothing of another that there was no time for.
        let is_cut = |one: &Self, other: &Self| {
            one.skip_cause == Some(SkipCause::OutOfTime) && other.verdict <= Verdict::Pass
        };
        if is_cut(&other, self) || other.verdict > self.verdict && !is_cut(self, &other) {
            std::mem::swap(self, &mut other);
        }
        self.findings.extend(other.findings);
        (self.took, self.units_passed) = totals;
    }
}

#[derive(Clone, Debug)]
pub struct Run {
    pub started: SystemTime,
    pub firmware: Option<Version>,
    /// The units that were checked, each with the name of its map.
    pub units: Vec<(u8, String)>,
    pub records: Vec<Record>,
    pub observations: BTreeMap<String, String>,
    pub measurements: Vec<Measurement>,
    pub responses: Vec<Response>,
    /// What came of each address that was written.
    pub restorations: Restorations,
    pub writes: Vec<WriteCount>,
    /// How many write requests were sent. One request may write several points.
    pub write_requests: u64,
    /// Why the options do not fit the device. The run then ended before it wrote anything there.
    pub refusal: Option<Mistake>,
    /// Why a unit could not be reached, for each that could not.
    pub unreachable: Vec<String>,
    /// The checks of `--require` that were not judged.
    pub required_but_unjudged: Vec<String>,
    /// How often it has been resumed.
    pub resumed: u32,
    pub interrupted: bool,
    pub inventory: Vec<Inventory>,
    pub waivers: Vec<super::WaiverUse>,
    pub latency: Option<Percentiles>,
    /// The device time that it took.
    pub took: Duration,
    /// The exchanges. Times are real ones, from `started`.
    pub traffic: Vec<Exchange>,
    /// The file that was audited, if nothing was sent.
    pub capture: Option<String>,
    pub provenance: Provenance,
    /// The server's name, where a capture gives no address for it.
    pub server_name: Option<String>,
    pub controls: Vec<ControlHistory>,
    pub curtailments: Curtailments,
    /// Whether the plant follows each setpoint.
    pub setpoints: Vec<SetpointVerdict>,
}

impl Run {
    pub fn starting_now() -> Self {
        Self {
            started: SystemTime::now(),
            firmware: None,
            units: Vec::new(),
            records: Vec::new(),
            observations: BTreeMap::new(),
            measurements: Vec::new(),
            responses: Vec::new(),
            restorations: Restorations::default(),
            writes: Vec::new(),
            write_requests: 0,
            refusal: None,
            unreachable: Vec::new(),
            required_but_unjudged: Vec::new(),
            resumed: 0,
            interrupted: false,
            inventory: Vec::new(),
            waivers: Vec::new(),
            latency: None,
            took: Duration::ZERO,
            traffic: Vec::new(),
            capture: None,
            provenance: Provenance::default(),
            server_name: None,
            controls: Vec::new(),
            curtailments: Curtailments::default(),
            setpoints: Vec::new(),
        }
    }

    /// Makes a record without a verdict say which unit it is about, where there are several.
    pub fn naming(&self, unit: u8, mut record: Record) -> Record {
        if self.units.len() > 1 && record.verdict == Verdict::Inconclusive {
            record.reason = record.reason.map(|reason| format!("unit {unit}: {reason}"));
        }
        record
    }

    pub fn with(&self, verdict: Verdict) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |record| record.verdict == verdict)
    }

    pub fn left_changed(&self) -> bool {
        self.restorations.is_any_left_changed()
    }

    /// Notes which checks that match these globs have no verdict.
    pub fn require(&mut self, globs: &[String]) {
        let is_required = |id: &str| globs.iter().any(|glob| fast_glob::glob_match(glob, id));
        let unjudged =
            self.records.iter().filter(|it| !it.verdict.is_judged() && is_required(&it.id));
        self.required_but_unjudged = unjudged.map(|record| record.id.clone()).collect();
    }

    /// The firmware version, or the device's own words where those are no plain version.
    pub fn firmware_text(&self) -> Option<String> {
        self.firmware.map(String::from).or_else(|| self.inventory.first()?.device.firmware.clone())
    }

    pub fn status(&self, strict: bool) -> Status {
        let fails = |record: &Record| {
            record.verdict == Verdict::Fail || strict && record.verdict == Verdict::Warn
        };
        let has_failed = self.records.iter().any(fails);
        let open = self.with(Verdict::Inconclusive).any(|record| record.level == Level::Must)
            || !self.required_but_unjudged.is_empty();
        let judged_any = self.records.iter().any(|record| record.verdict.is_judged());
        if self.left_changed() {
            Status::LeftChanged
        } else if self.interrupted {
            Status::Interrupted
        } else if has_failed {
            Status::Failed
        } else if open || !self.unreachable.is_empty() || !judged_any {
            Status::NoVerdict
        } else {
            Status::Fine
        }
    }
}

/// Makes the skips inconclusive that leave a run without its point. A run that has seen nothing of
/// what it is for must not look like a pass.
pub fn require_essentials(checks: &[Check], records: &mut [Record]) {
    let has_judged_a_limit = records
        .iter()
        .any(|record| record.id.starts_with(grid_code::FAMILY) && record.verdict.is_judged());
    for (check, record) in
        checks.iter().zip(records).filter(|(_, record)| record.verdict == Verdict::Skip)
    {
        if record.skip_cause == Some(SkipCause::NoLiveValue)
            || check.id.starts_with(grid_code::FAMILY) && !has_judged_a_limit
        {
            (record.verdict, record.skip_cause) = (Verdict::Inconclusive, None);
        }
    }
}

/// Marks the findings that a waiver covers. A check is waived only once each of its findings is.
pub fn apply_waivers(waivers: &[Waiver], run: &mut Run, now: SystemTime) {
    let today = humantime::format_rfc3339(now).to_string();
    let firmware = run.firmware_text();
    for waiver in waivers {
        let is_expired = waiver.is_expired_on(&today);
        let mut state = if is_expired { Use::Expired } else { Use::Unused };
        let of_check =
            run.records.iter_mut().filter(|record| record.id == waiver.check && !is_expired);
        for finding in of_check
            .flat_map(|record| &mut record.findings)
            .filter(|finding| waiver.covers(finding, firmware.as_deref()))
        {
            finding.waived.get_or_insert(waiver.reason.clone());
            state = Use::Used;
        }
        run.waivers.push(WaiverUse { waiver: waiver.clone(), state });
    }
    for record in run.records.iter_mut().filter(|record| record.verdict.is_broken()) {
        if let Some(reasons) = record
            .findings
            .iter()
            .map(|finding| finding.waived.clone())
            .collect::<Option<std::collections::BTreeSet<_>>>()
        {
            record.verdict = Verdict::Waived;
            record.reason = Some(Vec::from_iter(reasons).join("; "));
        }
    }
}

//! What came of each check, and of the run.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::Counterexample;
use crate::checks::{Check, Judged};
use crate::link::Percentiles;
use crate::model::{Exchange, Finding, Inventory};
use crate::probe::Stop;
use crate::profile::{Level, Version};
use crate::safety::{Restoration, State};
use crate::wire::Span;

/// In rising order of what the user has to hear about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Skip,
    Pass,
    Waived,
    Inconclusive,
    Warn,
    Fail,
}

impl Verdict {
    pub const WORST_FIRST: [Self; 6] =
        [Self::Fail, Self::Warn, Self::Inconclusive, Self::Waived, Self::Pass, Self::Skip];

    pub fn name(self) -> &'static str {
        match self {
            Self::Skip => "skip",
            Self::Pass => "pass",
            Self::Waived => "waived",
            Self::Inconclusive => "inconclusive",
            Self::Warn => "warn",
            Self::Fail => "fail",
        }
    }

    pub fn is_broken(self) -> bool {
        self >= Self::Warn
    }
}

/// A finding as reports and counterexamples store it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offence {
    #[serde(default)]
    pub unit: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<u16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub point: Option<String>,
    #[serde(default)]
    pub expected: String,
    #[serde(default)]
    pub actual: String,
    /// The reason for which it is accepted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waived: Option<String>,
}

impl Offence {
    pub fn new(unit: u8, finding: &Finding) -> Self {
        let Finding { address, point, expected, actual, .. } = finding.clone();
        Self { unit: finding.unit.unwrap_or(unit), address, point, expected, actual, waived: None }
    }
}

#[derive(Clone, Debug)]
pub struct Record {
    pub id: String,
    pub level: Level,
    pub verdict: Verdict,
    pub requirement: String,
    pub source: String,
    /// Why there is no verdict.
    pub reason: Option<String>,
    /// How much was seen.
    pub note: Option<String>,
    pub findings: Vec<Offence>,
    pub counterexample: Option<Counterexample>,
    pub units_passed: usize,
    /// In device time.
    pub took: Duration,
}

impl Record {
    pub(super) fn new(check: &Check, unit: u8, judged: &Judged) -> Self {
        let outcome = judged.as_ref().ok();
        let verdict = match (judged, check.level) {
            (Ok(outcome), _) if outcome.findings.is_empty() => Verdict::Pass,
            (Ok(_), Level::Must) => Verdict::Fail,
            (Ok(_), Level::Should) => Verdict::Warn,
            (Err(Stop::Skip(_)), _) => Verdict::Skip,
            (Err(_), _) => Verdict::Inconclusive,
        };
        let findings = outcome.iter().flat_map(|outcome| &outcome.findings);
        Self {
            id: check.id.clone(),
            level: check.level,
            verdict,
            requirement: check.requirement.clone(),
            source: check.source.clone(),
            reason: judged.as_ref().err().map(Stop::reason),
            note: outcome.and_then(|outcome| outcome.note.clone()),
            findings: findings.map(|finding| Offence::new(unit, finding)).collect(),
            counterexample: None,
            units_passed: usize::from(verdict == Verdict::Pass),
            took: Duration::ZERO,
        }
    }

    /// Adds the same check on another unit: the worse verdict stands, with the findings of both.
    fn merge(&mut self, mut other: Self) {
        let totals = (self.took + other.took, self.units_passed + other.units_passed);
        if other.verdict > self.verdict {
            std::mem::swap(self, &mut other);
        }
        self.findings.extend(other.findings);
        (self.took, self.units_passed) = totals;
    }
}

/// How a command ended, in rising order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Fine,
    NoVerdict,
    Failed,
    Usage,
    Interrupted,
    LeftChanged,
}

impl Status {
    pub fn of_exit_code(code: u8) -> Self {
        let all = [Self::Fine, Self::Failed, Self::Usage, Self::LeftChanged, Self::Interrupted];
        all.into_iter().find(|status| status.exit_code() == code).unwrap_or(Self::NoVerdict)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fine => "OK",
            Self::Failed => "FAILED",
            Self::Usage => "ERROR",
            Self::NoVerdict => "NO VERDICT",
            Self::LeftChanged => "DEVICE LEFT CHANGED",
            Self::Interrupted => "INTERRUPTED",
        }
    }

    pub fn exit_code(self) -> u8 {
        match self {
            Self::Fine => 0,
            Self::Failed => 1,
            Self::Usage => 2,
            Self::NoVerdict => 3,
            Self::LeftChanged => 4,
            Self::Interrupted => 130,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Run {
    pub started: SystemTime,
    pub firmware: Option<Version>,
    /// Each with the name of its map.
    pub units: Vec<(u8, String)>,
    pub records: Vec<Record>,
    pub observations: BTreeMap<String, String>,
    /// What came of each address that was written.
    pub restorations: Vec<Restoration>,
    /// Why a unit could not be reached, for each that could not.
    pub unreachable: Vec<String>,
    pub interrupted: bool,
    pub inventory: Vec<Inventory>,
    pub waivers: Vec<super::WaiverUse>,
    pub latency: Option<Percentiles>,
    /// Times are real ones, from `started`.
    pub traffic: Vec<Exchange>,
}

impl Run {
    pub(super) fn starting_now() -> Self {
        Self {
            started: SystemTime::now(),
            firmware: None,
            units: Vec::new(),
            records: Vec::new(),
            observations: BTreeMap::new(),
            restorations: Vec::new(),
            unreachable: Vec::new(),
            interrupted: false,
            inventory: Vec::new(),
            waivers: Vec::new(),
            latency: None,
            traffic: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, unit: u8, mut record: Record) {
        if self.units.len() > 1 && record.verdict == Verdict::Inconclusive {
            record.reason = record.reason.map(|reason| format!("unit {unit}: {reason}"));
        }
        match self.records.iter_mut().find(|known| known.id == record.id) {
            Some(known) => known.merge(record),
            None => self.records.push(record),
        }
    }

    /// A value that was released stays so, however faithfully later checks put that back.
    pub(super) fn note(&mut self, new: Restoration) {
        match self.restorations.iter_mut().find(|old| (old.unit, old.span) == (new.unit, new.span))
        {
            Some(old) if (old.state, new.state) == (State::Released, State::Restored) => {}
            Some(old) => *old = new,
            None => self.restorations.push(new),
        }
    }

    pub(super) fn is_left_changed(&self, unit: u8, span: Span) -> bool {
        self.restorations
            .iter()
            .any(|old| (old.unit, old.span, old.state) == (unit, span, State::LeftChanged))
    }

    pub fn with(&self, verdict: Verdict) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(move |record| record.verdict == verdict)
    }

    pub fn left_changed(&self) -> bool {
        self.restorations.iter().any(|restoration| restoration.state == State::LeftChanged)
    }

    /// As the device words it, where it is no plain version.
    pub fn firmware_text(&self) -> Option<String> {
        self.firmware.map(String::from).or_else(|| self.inventory.first()?.device.firmware.clone())
    }

    pub fn status(&self, strict: bool) -> Status {
        let fails = |record: &Record| {
            record.verdict == Verdict::Fail || strict && record.verdict == Verdict::Warn
        };
        self.status_if(self.records.iter().any(fails))
    }

    pub fn status_if(&self, has_failed: bool) -> Status {
        let open = self.with(Verdict::Inconclusive).any(|record| record.level == Level::Must);
        let judged_any = self
            .records
            .iter()
            .any(|record| !matches!(record.verdict, Verdict::Skip | Verdict::Inconclusive));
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

//! `regcheck history`: since when each device has had each finding.

mod gathering;
mod night;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use itertools::Itertools;
use night::{Night, Subject};
use serde::Serialize;

use super::console::{STRONG, harmless, table};
use crate::codec::counted;
use crate::error::Error;
use crate::files;

#[derive(Serialize)]
pub struct History {
    format: u32,
    pub devices: Vec<Device>,
    /// Why each report that was passed over could not be read.
    pub unreadable: Vec<String>,
}

#[derive(Serialize)]
pub struct Device {
    pub name: String,
    pub runs: usize,
    pub firmwares: Vec<Firmware>,
    pub findings: Vec<Course>,
    /// When each run started.
    #[serde(skip)]
    pub dates: Vec<String>,
    #[serde(skip)]
    pub trends: Vec<Trend>,
}

#[derive(Serialize)]
pub struct Firmware {
    pub firmware: String,
    pub since: String,
    /// The place of its first run.
    #[serde(skip)]
    pub run: usize,
}

/// One finding over all the runs.
#[derive(Serialize)]
pub struct Course {
    pub check: String,
    pub point: Option<String>,
    pub address: Option<u16>,
    pub unit: Option<u8>,
    pub state: State,
    pub first_seen: String,
    pub last_seen: String,
    /// That of the run in which it was first seen.
    pub firmware: Option<String>,
    pub seen: usize,
    pub judged: usize,
    /// Whether each run had it. `None` for one that did not judge it.
    #[serde(skip)]
    pub nights: Vec<Option<bool>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    New,
    Flaky,
    Standing,
    Fixed,
}

/// One measurement over all the runs.
pub struct Trend {
    pub name: String,
    pub unit: String,
    /// Each value with the place of its run.
    pub values: Vec<(usize, f64)>,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Flaky => "flaky",
            Self::Standing => "standing",
            Self::Fixed => "fixed",
        }
    }

    fn of(nights: &[Option<bool>]) -> Self {
        let since_the_first = Vec::from_iter(nights.iter().flatten().skip_while(|has| !**has));
        match since_the_first[..] {
            [.., false] => Self::Fixed,
            [true] => Self::New,
            _ if since_the_first.contains(&&false) => Self::Flaky,
            _ => Self::Standing,
        }
    }
}

impl Course {
    fn of(subject: &Subject, runs: &[Night]) -> Option<Self> {
        let nights = Vec::from_iter(runs.iter().map(|night| night.has(subject)));
        let mut with_it = runs.iter().zip(&nights).filter(|(_, has)| **has == Some(true));
        let seen = with_it.clone().count();
        let (first, _) = with_it.next()?;
        let last = with_it.next_back().map_or(first, |(last, _)| last);
        Some(Self {
            check: subject.check.to_string(),
            point: subject.point.as_ref().map(|(name, _)| name.clone()),
            address: subject.point.as_ref().and_then(|(_, address)| *address),
            unit: subject.unit,
            state: State::of(&nights),
            first_seen: first.started.clone(),
            last_seen: last.started.clone(),
            firmware: first.firmware.as_deref().map(String::from),
            seen,
            judged: nights.iter().flatten().count(),
            nights,
        })
    }

    /// The check and the point, in words.
    pub fn subject(&self) -> String {
        let unit = self.unit.map(|unit| format!("unit {unit}"));
        [Some(self.check.clone()), unit, self.point.clone()].into_iter().flatten().join(", ")
    }
}

impl Device {
    fn of(name: String, runs: &[Night]) -> Self {
        let known =
            runs.iter().enumerate().filter_map(|(run, it)| Some((run, it, it.firmware.as_ref()?)));
        let firmwares =
            known.dedup_by(|one, other| one.2 == other.2).map(|(run, night, firmware)| Firmware {
                firmware: firmware.to_string(),
                since: night.started.clone(),
                run,
            });
        let subjects = BTreeSet::from_iter(runs.iter().flat_map(|night| &night.findings));
        let findings = subjects.into_iter().filter_map(|subject| Course::of(subject, runs));
        let mut trends = BTreeMap::<&[Arc<str>; 2], Vec<_>>::new();
        for (run, night) in runs.iter().enumerate() {
            night
                .measurements
                .iter()
                .for_each(|(what, value)| trends.entry(what).or_default().push((run, *value)));
        }
        let trend = |([name, unit], values): (&[Arc<str>; 2], _)| Trend {
            name: name.to_string(),
            unit: unit.to_string(),
            values,
        };
        Self {
            name,
            runs: runs.len(),
            firmwares: firmwares.collect(),
            findings: findings.sorted_by_key(|course| course.state).collect(),
            dates: runs.iter().map(|night| night.started.clone()).collect(),
            trends: trends.into_iter().map(trend).collect(),
        }
    }

    /// The firmware of the run at this place. A run that gave none has that of the one before.
    pub fn firmware_at(&self, run: usize) -> &str {
        self.firmwares.iter().rfind(|it| it.run <= run).map_or("unknown", |it| &it.firmware)
    }
}

/// The day of a date of RFC 3339.
pub fn day_of(date: &str) -> &str {
    date.get(..10).unwrap_or(date)
}

impl History {
    pub fn below(folders: &[PathBuf]) -> Result<Self, Error> {
        let mut unreadable = Vec::new();
        let devices = gathering::gather(folders, &mut unreadable)?;
        let devices = devices.into_iter().map(|(name, runs)| Device::of(name, &runs)).collect();
        Ok(Self { format: files::FORMAT, devices, unreadable })
    }

    pub fn counts(&self) -> String {
        let runs = self.devices.iter().map(|device| device.runs).sum::<usize>();
        format!("{} of {}", counted(runs, "run"), counted(self.devices.len(), "device"))
    }

    /// The history in words, for a terminal.
    pub fn describe(&self) -> String {
        let of_device = |device: &Device| {
            let firmware =
                |it: &Firmware| format!("; firmware {} since {}", it.firmware, day_of(&it.since));
            let firmwares = String::from_iter(device.firmwares.iter().map(firmware));
            let row = |course: &Course| {
                let firmware = course.firmware.as_deref().unwrap_or("unknown");
                [
                    format!("  {}", course.state.name()),
                    harmless(&course.subject()),
                    harmless(&format!("since {}, firmware {firmware}", day_of(&course.first_seen))),
                    format!("in {} of {} runs", course.seen, course.judged),
                ]
            };
            let findings = if device.findings.is_empty() {
                "  It has had no finding.".into()
            } else {
                table(device.findings.iter().map(row))
            };
            let (name, runs) = (harmless(&device.name), counted(device.runs, "run"));
            format!("{STRONG}{name}{STRONG:#}: {runs}{}\n{findings}", harmless(&firmwares))
        };
        self.devices.iter().map(of_device).join("\n\n")
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    /// `x` is a run with the finding, `.` one without, and a space one that did not judge it.
    #[rstest]
    #[case("..x", State::New)]
    #[case("..x ", State::New)]
    #[case(".x x", State::Standing)]
    #[case("x.x", State::Flaky)]
    #[case("x.x. ", State::Fixed)]
    fn a_run_that_did_not_judge_counts_for_neither_side(
        #[case] nights: &str,
        #[case] state: State,
    ) {
        let nights =
            Vec::from_iter(nights.chars().map(|night| (night != ' ').then_some(night == 'x')));
        assert_eq!(State::of(&nights), state);
    }
}

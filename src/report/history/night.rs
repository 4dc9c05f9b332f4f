//! The little that a history keeps of one report.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;

use crate::error::Error;
use crate::files;
use crate::model::{Availability, Nameplate};
use crate::report::diff::is_by_chance;
use crate::report::{earlier, fleet};
use crate::run::{Place, Verdict};

#[derive(Deserialize)]
struct Stored {
    started: String,
    profile: String,
    #[serde(default)]
    target: String,
    site_name: Option<String>,
    firmware: Option<String>,
    #[serde(default)]
    seed: u64,
    resumed: Option<u32>,
    #[serde(default)]
    units: Vec<Unit>,
    checks: Vec<Check>,
    #[serde(default)]
    measurements: Vec<Measured>,
    #[serde(default)]
    inventory: Vec<Stock>,
}

#[derive(Deserialize)]
struct Unit {
    unit: u8,
}

#[derive(Deserialize)]
struct Check {
    id: String,
    verdict: Verdict,
    #[serde(default)]
    findings: Vec<Found>,
}

#[derive(Deserialize)]
struct Found {
    #[serde(default)]
    unit: u8,
    address: Option<u16>,
    point: Option<String>,
    #[serde(default)]
    affects: Vec<Place>,
}

#[derive(Deserialize)]
struct Measured {
    name: String,
    value: f64,
    #[serde(default)]
    unit: String,
    #[serde(default)]
    unit_id: u8,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stock {
    unit: u8,
    device: Nameplate,
    points: Vec<Stocked>,
}

#[derive(Deserialize)]
struct Stocked {
    address: u16,
    state: Availability,
}

/// What a finding is about. A check that fails at another address each night has one without a point.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Subject {
    pub check: Arc<str>,
    /// `None` on a device that has one unit.
    pub unit: Option<u8>,
    pub point: Option<(String, Option<u16>)>,
}

pub struct Night {
    /// The folder that it was written to, before it was moved aside.
    pub home: PathBuf,
    /// The device's name in its fleet.
    pub member: Option<String>,
    /// What else names the device.
    pub label: String,
    pub profile: Arc<str>,
    pub serial: Option<String>,
    pub started: String,
    /// Whether it has been moved aside for a later report.
    pub is_earlier: bool,
    pub seed: u64,
    pub resumed: u32,
    pub firmware: Option<Arc<str>>,
    pub units: Vec<u8>,
    /// The ids of the checks that have a verdict, in order. Most nights share one list.
    pub judged: Arc<[Arc<str>]>,
    /// The points whose replies said nothing.
    pub unread: Vec<(Option<u8>, u16)>,
    pub findings: Vec<Arc<Subject>>,
    /// Each value with its name and its unit.
    pub measurements: Vec<([Arc<str>; 2], f64)>,
}

/// Keeps one copy of what many reports repeat.
#[derive(Default)]
pub struct Reader {
    texts: BTreeMap<Arc<str>, ()>,
    lists: BTreeMap<Arc<[Arc<str>]>, ()>,
    subjects: BTreeMap<Arc<Subject>, ()>,
}

fn shared<T: Ord + ?Sized>(known: &mut BTreeMap<Arc<T>, ()>, new: Arc<T>) -> Arc<T> {
    known.entry(new).insert_entry(()).key().clone()
}

impl Reader {
    fn text(&mut self, text: &str) -> Arc<str> {
        match self.texts.get_key_value(text) {
            Some((known, ())) => known.clone(),
            None => shared(&mut self.texts, text.into()),
        }
    }

    pub fn read(&mut self, file: &Path) -> Result<Night, Error> {
        let stored: Stored = files::read_report(file)?;
        if humantime::parse_rfc3339(&stored.started).is_err() {
            return Err(Error::invalid(file, "report", "`started` is no date"));
        }
        let folder = file.parent().unwrap_or(file);
        let aside = folder.parent().filter(|parent| parent.ends_with(earlier::FOLDER));
        let home = aside.and_then(Path::parent).unwrap_or(folder);
        let is_member = home.parent().is_some_and(|parent| parent.join(fleet::FILE_NAME).is_file());
        let unit_of = |unit| (stored.units.len() > 1).then_some(unit);
        let (mut judged, mut findings) = (Vec::new(), Vec::new());
        for check in stored.checks.into_iter().filter(|check| check.verdict.is_judged()) {
            let id = self.text(&check.id);
            let places =
                check.findings.into_iter().flat_map(|Found { unit, address, point, affects }| {
                    if affects.is_empty() { vec![Place { unit, address, point }] } else { affects }
                });
            let is_by_chance = is_by_chance(&id);
            findings.extend(places.map(|Place { unit, address, point }| {
                let point = point.filter(|_| !is_by_chance).map(|name| (name, address));
                shared(
                    &mut self.subjects,
                    Subject { check: id.clone(), unit: unit_of(unit), point }.into(),
                )
            }));
            judged.push(id);
        }
        judged.sort();
        findings.sort();
        findings.dedup();
        let unread = stored.inventory.iter().flat_map(|stock| {
            let unknown = stock.points.iter().filter(|point| point.state == Availability::Unknown);
            unknown.map(|point| (unit_of(stock.unit), point.address))
        });
        let mut measurements = Vec::new();
        for Measured { name, value, unit, unit_id } in &stored.measurements {
            let name = unit_of(*unit_id).map_or(name.clone(), |id| format!("{name}, unit {id}"));
            measurements.push(([self.text(&name), self.text(unit)], *value));
        }
        let place = stored.site_name.map_or(format!("on {}", stored.target), |site| {
            format!("at {site}, on {}", stored.target)
        });
        Ok(Night {
            home: home.into(),
            member: home.file_name().filter(|_| is_member).map(|name| name.display().to_string()),
            label: format!("{} {place}", stored.profile),
            profile: self.text(&stored.profile),
            serial: stored.inventory.iter().find_map(|stock| stock.device.serial.clone()),
            started: stored.started,
            is_earlier: aside.is_some(),
            seed: stored.seed,
            resumed: stored.resumed.unwrap_or_default(),
            firmware: stored.firmware.map(|firmware| self.text(&firmware)),
            unread: unread.collect(),
            units: stored.units.iter().map(|entry| entry.unit).collect(),
            judged: shared(&mut self.lists, judged.into()),
            findings,
            measurements,
        })
    }
}

impl Night {
    /// Whether it has the finding. `None` if it did not judge that.
    pub fn has(&self, subject: &Subject) -> Option<bool> {
        if self.findings.binary_search_by(|found| (**found).cmp(subject)).is_ok() {
            return Some(true);
        }
        let address = subject.point.as_ref().and_then(|(_, address)| *address);
        let is_judged = self.judged.binary_search(&subject.check).is_ok()
            && subject.unit.is_none_or(|unit| self.units.contains(&unit))
            && address.is_none_or(|address| !self.unread.contains(&(subject.unit, address)));
        is_judged.then_some(false)
    }
}

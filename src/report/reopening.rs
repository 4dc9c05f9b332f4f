//! A stored report as a run again, so that it can be resumed.

use std::path::Path;
use std::time::Duration;

use super::Report;
use super::stored::Entry;
use crate::files;
use crate::platform::unquoted;
use crate::run::{Record, Run};

/// The options that a user has to give again, since they allow harm or bound the time.
const NOT_KEPT: [&str; 3] = ["--allow", "--site", "--time-limit"];

fn seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or_default()
}

impl Report {
    /// The arguments of `regcheck run` that would make the same plan.
    pub fn arguments(&self) -> Vec<String> {
        let profile = self.profile_file.as_ref().unwrap_or(&self.profile);
        let named = [("profile", Some(profile)), ("target", Some(&self.target))].into_iter();
        let named =
            named.chain([("site-name", self.site_name.as_ref()), ("tester", self.tester.as_ref())]);
        let named = named.filter_map(|(option, value)| Some(format!("--{option}={}", value?)));
        let given = self.options.iter().filter_map(|text| match text.split_once(' ') {
            Some((option, _)) if NOT_KEPT.contains(&option) => None,
            Some((option, value)) => Some(format!("{option}={}", unquoted(value))),
            None => Some(text.clone()),
        });
        named.chain(given).collect()
    }

    /// The run that it reports, without its traffic. `folder` has its counterexamples.
    pub fn to_run(&self, folder: &Path) -> Run {
        let record = |entry: &Entry| Record {
            id: entry.id.clone(),
            level: entry.level,
            verdict: entry.verdict,
            requirement: entry.requirement.clone(),
            source: entry.source.clone(),
            reason: entry.reason.clone(),
            skip_cause: entry.skip_cause.clone(),
            note: entry.note.clone(),
            findings: entry.findings.clone(),
            counterexample: entry
                .counterexample
                .as_ref()
                .and_then(|file| files::read_json(&folder.join(file), "counterexample").ok()),
            units_passed: entry.units_passed,
            took: seconds(entry.device_seconds),
        };
        let blank = Run::starting_now();
        Run {
            started: humantime::parse_rfc3339(&self.started).unwrap_or(blank.started),
            firmware: self.firmware.as_ref().and_then(|version| version.parse().ok()),
            units: self.units.iter().map(|entry| (entry.unit, entry.map.clone())).collect(),
            records: self.checks.iter().map(record).collect(),
            observations: self.observations.clone(),
            measurements: self.measurements.clone(),
            responses: self.responses.clone(),
            writes: self.writes.clone(),
            write_requests: self.write_requests,
            resumed: self.resumed.unwrap_or_default(),
            inventory: self.inventory.clone(),
            waivers: self.waivers.clone(),
            took: seconds(self.device_seconds),
            setpoints: self.setpoints.clone(),
            ..blank
        }
    }
}

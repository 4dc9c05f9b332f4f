//! What changed between two reports.

mod inventory;
mod measurements;
mod verdicts;

use std::collections::BTreeSet;

use super::Report;
use super::changes::{Diff, Item, Side};
use crate::files;
use crate::link::quirks;
use crate::run::{Offence, Run};

/// How many times, and by how many milliseconds, the median reply has to be slower to count as much
/// slower.
const SLOWER: (f64, f64) = (3.0, 20.0);

/// Two reports, and what stands for the same thing in both.
#[derive(Clone, Copy)]
struct Pair<'a> {
    old: &'a Report,
    new: &'a Report,
}

impl Pair<'_> {
    /// The unit id to name in an item. A lone unit has none, since it is the same one whatever its
    /// id.
    fn unit(self, unit: u8) -> Option<u8> {
        (self.old.units.len() > 1 || self.new.units.len() > 1).then_some(unit)
    }
}

impl Diff {
    pub fn between(old: &Report, new: &Report) -> Self {
        let same_firmware = old.firmware.is_some() && old.firmware == new.firmware;
        let sides = Self { old: side(old), new: side(new), ..Self::default() };
        let mut diff = Self { format: files::FORMAT, same_firmware, ..sides };
        verdicts::compare(Pair { old: &old.by_place(), new: &new.by_place() }, &mut diff);
        inventory::compare(Pair { old, new }, &mut diff);
        measurements::compare(Pair { old, new }, &mut diff);
        diff.changes.extend(changed_observations(old, new));
        if let (Some(before), Some(now)) = (old.latency_ms, new.latency_ms)
            && now.p50 > (before.p50 * SLOWER.0).max(before.p50 + SLOWER.1)
        {
            let text = format!("the median reply took {} ms, and takes {} ms", before.p50, now.p50);
            diff.changes.push(Item::new("slower", text));
        }
        if same_firmware {
            let is_worse = !diff.regressions.is_empty() || !diff.changes.is_empty();
            let advice = " So a difference comes from elsewhere: settings, load, or the time of day. An inverter drops live points at night.";
            let advice = if is_worse { advice } else { "" };
            diff.notes.push(format!("The firmware is the same in both.{advice}"));
        }
        diff
    }
}

fn changed_observations(old: &Report, new: &Report) -> Vec<Item> {
    let both_know_the_link =
        [old, new].iter().all(|report| report.observations.contains_key(quirks::CLOSES));
    let names = BTreeSet::from_iter(old.observations.keys().chain(new.observations.keys()));
    let change = |name: &String| {
        let unseen = (both_know_the_link && name.starts_with(quirks::FAMILY)).then_some("not seen");
        let [before, now] =
            [old, new].map(|report| report.observations.get(name).map(String::as_str).or(unseen));
        let (before, now) = before.zip(now).filter(|(before, now)| before != now)?;
        Some(Item::new("observation", format!("{name} was \"{before}\", and is \"{now}\"")))
    };
    names.into_iter().filter_map(change).collect()
}

fn side(report: &Report) -> Side {
    Side {
        target: report.target.clone(),
        device: report.device(),
        firmware: report.firmware.clone(),
        started: report.started.clone(),
    }
}

impl Report {
    /// The report with a finding for each place, since a cause that spreads to another point is
    /// news.
    fn by_place(&self) -> Self {
        let mut report = self.clone();
        for entry in &mut report.checks {
            entry.findings = entry.findings.iter().flat_map(Offence::by_place).collect();
        }
        report
    }

    /// Compares the report with a baseline. From here on only a regression counts as a failure.
    pub fn compare_with(&mut self, baseline: &Self, run: &Run) {
        let diff = Diff::between(baseline, self);
        self.exit_code = run.status_if(diff.fails(self.strict)).exit_code();
        self.baseline = Some(diff);
    }
}

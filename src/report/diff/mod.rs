//! What changed between two reports.

mod functions;
mod inventory;
mod keys;
mod last_judged;
mod measurements;
mod verdicts;

pub(super) use verdicts::is_by_chance;

use std::collections::{BTreeMap, BTreeSet};

use itertools::chain;
use keys::Index;

use super::Report;
use super::changes::{Diff, FIRMWARE, Item, Side};
use super::stored::LastJudged;
use crate::codec::counted;
use crate::files;
use crate::link::quirks;
use crate::profile::Level;
use crate::run::{Status, Use, Verdict, Waiver};

/// How many times, and by how many milliseconds, the median reply has to be slower to count as much
/// slower.
const SLOWER: (f64, f64) = (3.0, 20.0);

/// Two reports, and what stands for the same thing in both.
#[derive(Clone, Copy)]
struct Pair<'a> {
    old: &'a Index<'a>,
    new: &'a Index<'a>,
}

impl Pair<'_> {
    fn with<T>(old: &Report, new: &Report, work: impl FnOnce(Pair<'_>) -> T) -> T {
        let names_units = old.units.len() > 1 || new.units.len() > 1;
        work(Pair { old: &Index::of(old, names_units), new: &Index::of(new, names_units) })
    }

    /// The unit id to name in an item. A lone unit has none, since it is the same one whatever its
    /// id.
    fn unit(self, unit: u8) -> Option<u8> {
        self.new.unit(unit)
    }
}

impl Diff {
    /// What has changed since each thing was last judged. The new report's waivers hold.
    pub fn between(old: &Report, new: &Report) -> Self {
        let old = &*old.with_last_judged();
        let same_firmware = old.firmware.is_some() && old.firmware == new.firmware;
        let sides = Self { old: side(old), new: side(new), ..Self::default() };
        let mut diff = Self { format: files::FORMAT, same_firmware, ..sides };
        diff.changes.extend(changed_identity(old, new));
        Pair::with(old, new, |pair| {
            verdicts::compare(pair, &mut diff);
            inventory::compare(pair, &mut diff);
            functions::compare(pair, &mut diff);
            measurements::compare(pair, &mut diff);
            diff.unfinished = why_unfinished(pair);
        });
        let in_force = new.waivers.iter().filter(|used| used.state != Use::Expired);
        diff.waive(in_force.map(|used| &used.waiver));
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

    /// Sets aside the regressions that these waivers accept, and that are no check's findings.
    pub fn waive<'a>(&mut self, waivers: impl Iterator<Item = &'a Waiver>) {
        let firmware = self.new.firmware.as_deref();
        for waiver in waivers.filter(|waiver| waiver.check.starts_with("diff.")) {
            let accepted = self.regressions.extract_if(.., |item| accepts(waiver, item, firmware));
            self.waived.extend(accepted);
        }
    }
}

fn accepts(waiver: &Waiver, item: &Item, firmware: Option<&str>) -> bool {
    let mut finding = item.as_finding();
    finding.unit = item.unit.or(waiver.unit).unwrap_or_default();
    item.own_id().as_ref() == Some(&waiver.check) && waiver.covers(&finding, firmware)
}

/// Why the new run is no evidence that all is well.
fn why_unfinished(pair: Pair<'_>) -> Vec<String> {
    let new = pair.new.report;
    // One that a known failure keeps from being judged is no news.
    let is_known = |id: &str| {
        pair.old.check(id).is_some_and(|before| before.verdict == Verdict::Inconclusive)
            && pair.old.report.unreachable.is_empty()
            && !pair.old.report.interrupted
    };
    let open =
        new.with(Verdict::Inconclusive).filter(|it| it.level == Level::Must && !is_known(&it.id));
    let open = Vec::from_iter(open.map(|entry| &entry.id));
    let named = |ids: &[&String], what| {
        ids.first().map(|first| {
            format!("The new run has no verdict on {}, such as {first}.", counted(ids.len(), what))
        })
    };
    let reasons = chain!(
        new.interrupted.then(|| "The new run was interrupted.".into()),
        new.unreachable.iter().map(|why| format!("The new run is unfinished: {why}.")),
        new.left_changed().map(|left| format!("The new run has left {} changed.", left.point)),
        named(&open, "`must` check"),
        named(&Vec::from_iter(&new.required_but_unjudged), "required check"),
        (!new.has_judged()).then(|| "The new run has judged nothing.".into()),
    );
    reasons.collect()
}

fn changed_identity(old: &Report, new: &Report) -> Vec<Item> {
    let firmware = old.firmware.as_ref().zip(new.firmware.as_ref()).filter(|(old, new)| old != new);
    let of_whole = firmware.map(|(before, now)| format!("the firmware was {before}, and is {now}"));
    let mut items = Vec::from_iter(of_whole.iter().map(|text| Item::new(FIRMWARE, text)));
    let is_lone = old.inventory.len() == 1 && new.inventory.len() == 1;
    let plates = BTreeMap::from_iter(old.inventory.iter().map(|unit| (unit.unit, &unit.device)));
    for now in &new.inventory {
        let before = if is_lone { plates.values().next() } else { plates.get(&now.unit) };
        let differences = before.into_iter().flat_map(|before| before.differences(&now.device));
        let news = differences.filter(|text| Some(text) != of_whole.as_ref());
        let unit = (!is_lone).then_some(now.unit);
        items.extend(news.map(|text| Item { unit, ..Item::new(FIRMWARE, text) }));
    }
    items
}

/// What a regression breaks, if it is no check's finding.
fn regression(kind: &str, text: impl Into<String>) -> Item {
    let requirement = match kind {
        "lost-unit" => "A unit that has answered still answers.",
        "lost-model" => "A model that the device had is still there.",
        "layout" => "Each model stays at its address, and keeps its length.",
        "counter-fell" => "A lifetime counter does not fall.",
        "lost-point" => "A point that had a value still has one.",
        _ => "A setpoint that acted still acts, and a legal value that was taken is still taken.",
    };
    Item { requirement: Some(requirement.into()), ..Item::new(kind, text) }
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
    /// Compares the report with a baseline. From here on only a regression counts as a failure.
    pub fn compare_with(&mut self, baseline: &Self) {
        let diff = Diff::between(baseline, self);
        if !matches!(self.status(), Status::LeftChanged | Status::Interrupted) {
            self.exit_code = diff.status(self.strict).exit_code();
        }
        for used in self.waivers.iter_mut().filter(|used| used.state == Use::Unused) {
            if diff.waived.iter().any(|item| accepts(&used.waiver, item, self.firmware.as_deref()))
            {
                used.state = Use::Used;
            }
        }
        self.last_judged = LastJudged::of(&baseline.with_last_judged(), self);
        self.baseline = Some(diff);
    }
}

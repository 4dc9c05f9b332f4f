//! What a run did not judge, handed on from its baseline.
//!
//! So each check and each point is compared with the last run that judged it. A night without an
//! answer neither hides a loss nor brings an old finding back as new.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::Pair;
use super::verdicts::unobserved_findings;
use crate::checks::plant::{SetpointEffect, SetpointVerdict};
use crate::model::{Availability, Inventory, Sample};
use crate::report::Report;
use crate::report::stored::{Entry, LastJudged};

impl LastJudged {
    /// What the old report has judged and the new one has not. `None` if that is nothing.
    pub fn of(old: &Report, new: &Report) -> Option<Self> {
        let (checks, inventory, units) = Pair::with(old, new, |pair| {
            let is_lost = |unit| {
                new.units_were_discovered && !new.units.is_empty() && !pair.new.has_unit(unit)
            };
            let units = old.units.iter().filter(|it| {
                !pair.new.has_unit(pair.unit(it.unit)) && !is_lost(pair.unit(it.unit))
            });
            (unjudged_checks(pair), unseen_points(pair, is_lost), Vec::from_iter(units.cloned()))
        });
        let is_judged = |it: &&SetpointVerdict| it.effect != SetpointEffect::NotJudged;
        let setpoints = old.setpoints.iter().filter(is_judged).filter(|before| {
            !new.setpoints.iter().filter(is_judged).any(|now| is_same_setpoint(before, now))
        });
        let measurements = old.measurements.iter().filter(|before| {
            !new.measurements
                .iter()
                .any(|now| (now.unit_id, &now.name) == (before.unit_id, &before.name))
        });
        let kept = Self {
            firmware: old.firmware.clone().filter(|_| new.firmware.is_none()),
            units,
            checks,
            inventory,
            setpoints: setpoints.cloned().collect(),
            measurements: measurements.cloned().collect(),
        };
        let counts = [
            kept.units.len(),
            kept.checks.len(),
            kept.inventory.len(),
            kept.setpoints.len(),
            kept.measurements.len(),
        ];
        (counts != [0; 5] || kept.firmware.is_some()).then_some(kept)
    }
}

fn is_same_setpoint(one: &SetpointVerdict, other: &SetpointVerdict) -> bool {
    (one.unit, one.address) == (other.unit, other.address)
}

fn unjudged_checks(pair: Pair<'_>) -> Vec<Entry> {
    let unjudged = |before: &Entry| {
        let findings = match pair.new.check(&before.id).filter(|now| now.verdict.is_judged()) {
            Some(now) => {
                Some(unobserved_findings(pair, before, now)).filter(|all| !all.is_empty())?
            }
            None => before.findings.clone(),
        };
        // Its files stay with its own report.
        Some(Entry { findings, counterexample: None, replay: None, ..before.clone() })
    };
    pair.old.report.checks.iter().filter(|it| it.verdict.is_judged()).filter_map(unjudged).collect()
}

fn unseen_points(pair: Pair<'_>, is_lost: impl Fn(Option<u8>) -> bool) -> Vec<Inventory> {
    let unseen =
        pair.old.units.iter().filter(|(unit, _)| !is_lost(**unit)).filter_map(|(unit, old)| {
            let Some(new) = pair.new.units.get(unit) else { return Some(old.inventory.clone()) };
            let points = old.points.iter().filter_map(|(key, &before)| {
                let now = new.points.get(key)?;
                let is_untried =
                    now.took.is_empty() && now.refused.is_empty() && !before.took.is_empty();
                match now.state {
                    Availability::Unknown => {
                        Some(Sample { address: now.address, ..before.clone() })
                    }
                    _ => is_untried.then(|| Sample { took: before.took.clone(), ..(*now).clone() }),
                }
            });
            let points = Vec::from_iter(points);
            (!points.is_empty()).then(|| Inventory {
                unit: new.inventory.unit,
                points,
                ..Inventory::default()
            })
        });
    unseen.collect()
}

impl Report {
    /// The report as a baseline: with what it did not judge filled in from earlier runs.
    pub(super) fn with_last_judged(&self) -> Cow<'_, Self> {
        let Some(kept) = self.last_judged.clone() else { return Cow::Borrowed(self) };
        let mut report = self.clone();
        report.firmware = report.firmware.or(kept.firmware);
        report.units.extend(kept.units);
        let mut checks = BTreeMap::from_iter(kept.checks.into_iter().map(|it| (it.id.clone(), it)));
        for entry in &mut report.checks {
            match checks.remove(&entry.id) {
                Some(earlier) if entry.verdict.is_judged() => {
                    entry.verdict = entry.verdict.max(earlier.verdict);
                    entry.findings.extend(earlier.findings);
                }
                Some(earlier) => *entry = earlier,
                None => {}
            }
        }
        report.checks.extend(checks.into_values());
        for earlier in kept.inventory {
            let Some(unit) = report.inventory.iter_mut().find(|it| it.unit == earlier.unit) else {
                report.inventory.push(earlier);
                continue;
            };
            let place = |sample: &Sample| (sample.table, sample.address, sample.point.clone());
            let mut points =
                BTreeMap::from_iter(earlier.points.into_iter().map(|it| (place(&it), it)));
            for sample in &mut unit.points {
                *sample = points.remove(&place(sample)).unwrap_or(sample.clone());
            }
        }
        report.setpoints.retain(|own| !kept.setpoints.iter().any(|it| is_same_setpoint(own, it)));
        report.setpoints.extend(kept.setpoints);
        report.measurements.extend(kept.measurements);
        Cow::Owned(report)
    }
}

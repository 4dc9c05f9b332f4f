//! `--resume`: makes sure of the device, and joins the two parts of a run.

use std::collections::BTreeMap;

use super::plan::KnownDevice;
use super::{Plan, Record, Run, Use, Verdict};
use crate::checks::plant::SetpointEffect;
use crate::checks::{Check, Stage};
use crate::error::Mistake;
use crate::probe::{Probe, SkipCause, inventory};

impl Record {
    /// Whether another try could give it a verdict.
    pub fn is_undecided(&self) -> bool {
        self.verdict == Verdict::Inconclusive || self.skip_cause == Some(SkipCause::OutOfTime)
    }
}

impl Plan {
    /// Leaves only what the first part has not decided, and the checks that watch all traffic.
    pub fn resume(&mut self, first: &Run) {
        let records = BTreeMap::from_iter(first.records.iter().map(|record| (&record.id, record)));
        let is_open = |check: &Check| records.get(&check.id).is_none_or(|it| it.is_undecided());
        let watches = |check: &Check| check.stage == Stage::Traffic && check.observing.is_some();
        self.checks.retain(|check| is_open(check) || watches(check));
        let nameplates = first.inventory.iter().map(|unit| (unit.unit, unit.device.clone()));
        self.known_device =
            Some(KnownDevice { firmware: first.firmware_text(), nameplates: nameplates.collect() });
    }
}

/// How the unit differs from the one that the run has started on, if it does. Reads only.
pub(super) async fn other_device(plan: &Plan, probe: &mut Probe) -> Option<Mistake> {
    let known = plan.known_device.as_ref()?;
    let before = known.nameplates.get(&probe.unit);
    if before.is_some() && probe.survey().await.is_err() {
        return Some("--resume cannot read the device, so it may be another one; try again".into());
    }
    let now = inventory(probe).map(|unit| unit.device).unwrap_or_default();
    let firmware = (known.firmware.clone(), probe.firmware.map(String::from));
    let of_firmware = firmware.0.zip(firmware.1).filter(|(before, now)| before != now);
    let of_firmware =
        of_firmware.map(|(before, now)| format!("the firmware was {before}, and is {now}"));
    let difference = before.and_then(|before| before.differences(&now).next()).or(of_firmware)?;
    Some(format!("--resume needs the same device, but {difference}; start a new run").into())
}

impl Run {
    /// This run, with all that its first part had decided.
    pub fn after(mut self, first: Self) -> Self {
        let mut later = BTreeMap::from_iter(self.records.drain(..).map(|it| (it.id.clone(), it)));
        for record in first.records {
            let is_better = |new: &Record| match record.verdict {
                // It stays open, so that a missing `--allow` does not turn it into a skip.
                _ if record.is_undecided() => {
                    !matches!(new.skip_cause, Some(SkipCause::NeedsTiers(_) | SkipCause::OutOfTime))
                }
                verdict => new.verdict.is_judged() && new.verdict > verdict,
            };
            self.records.push(later.remove(&record.id).filter(is_better).unwrap_or(record));
        }
        self.records.extend(later.into_values());
        keep(&mut self.measurements, first.measurements, |it| (it.unit_id, it.name.clone()));
        keep(&mut self.responses, first.responses, |it| {
            (it.unit_id, it.check.clone(), it.name.clone())
        });
        for (unit, before) in self.inventory.iter_mut().flat_map(|unit| {
            first
                .inventory
                .iter()
                .find(|before| before.unit == unit.unit)
                .map(|before| (unit, before))
        }) {
            for (check, models) in &before.judged_models {
                unit.judged_models.entry(check.clone()).or_insert_with(|| models.clone());
            }
        }
        keep(&mut self.inventory, first.inventory, |unit| unit.unit);
        keep(&mut self.units, first.units, |(unit, _)| *unit);
        let (judged, unjudged) =
            first.setpoints.into_iter().partition(|it| it.effect != SetpointEffect::NotJudged);
        let later = std::mem::replace(&mut self.setpoints, judged);
        for more in [later, unjudged] {
            keep(&mut self.setpoints, more, |setpoint| (setpoint.unit, setpoint.address));
        }
        for used in first.waivers.iter().filter(|used| used.state == Use::Used) {
            let same =
                self.waivers.iter_mut().filter(|it| it.waiver.describe() == used.waiver.describe());
            same.for_each(|waiver| waiver.state = Use::Used);
        }
        for (name, seen) in first.observations {
            self.observations.entry(name).or_insert(seen);
        }
        for count in first.writes {
            match self
                .writes
                .iter_mut()
                .find(|it| (&it.point, it.span) == (&count.point, count.span))
            {
                Some(sum) => {
                    sum.tests += count.tests;
                    sum.triggers += count.triggers;
                    sum.restores += count.restores;
                }
                None => self.writes.push(count),
            }
        }
        Self {
            started: first.started,
            firmware: self.firmware.or(first.firmware),
            took: self.took + first.took,
            write_requests: self.write_requests + first.write_requests,
            resumed: first.resumed + 1,
            ..self
        }
    }
}

/// Adds the items of `more` that `all` has nothing like.
fn keep<T, Key: PartialEq>(all: &mut Vec<T>, mut more: Vec<T>, key: impl Fn(&T) -> Key) {
    more.retain(|item| all.iter().all(|known| key(known) != key(item)));
    all.extend(more);
}

//! A laboratory's procedures, each with its verdict on each model.

use itertools::Itertools;

use super::lists::grouped;
use super::stored::{Entry, ModelVerdict, ProcedureVerdict, Report};
use crate::devices::{self, Procedure};
use crate::model::{Inventory, Placed};
use crate::profile::Profile;
use crate::run::{Offence, Verdict};

pub const HEADER: [&str; 4] = ["Procedure", "Verdict", "By model", "Seen"];

/// The verdict of each procedure. It is empty if the run has none of them.
fn procedures(profile: &Profile, checks: &[Entry], units: &[Inventory]) -> Vec<ProcedureVerdict> {
    let entry = |procedure: &Procedure| checks.iter().find(|entry| entry.id == procedure.check);
    let all = devices::of(profile).flat_map(|device| device.procedures()).collect_vec();
    if all.iter().all(|procedure| entry(procedure).is_none()) {
        return Vec::new();
    }
    let verdict = |procedure: &Procedure| {
        let applies = |model: &&Placed| procedure.models.iter().any(|ids| ids.contains(&model.id));
        let models =
            entry(procedure).into_iter().cartesian_product(units).flat_map(|(entry, unit)| {
                unit.models.iter().filter(applies).map(move |model| ModelVerdict {
                    unit: unit.unit,
                    model: model.id,
                    address: model.address,
                    verdict: verdict_on(entry, unit, model),
                })
            });
        ProcedureVerdict {
            procedure: procedure.check.rsplit('.').next().unwrap_or_default().into(),
            check: procedure.check.clone(),
            verdict: entry(procedure).map_or(Verdict::Skip, |entry| entry.verdict),
            models: models.collect(),
        }
    };
    all.iter().map(verdict).collect()
}

/// The worst finding in the model. With none, the model passes only if the check has come to it.
fn verdict_on(entry: &Entry, unit: &Inventory, model: &Placed) -> Verdict {
    let end = model.address.saturating_add(model.length).saturating_add(1);
    let is_inside = |finding: &Offence| {
        finding.unit == unit.unit
            && finding.address.is_some_and(|at| (model.address..=end).contains(&at))
    };
    let of_finding = |finding: Offence| match (finding.waived, finding.only_warns) {
        (Some(_), _) => Verdict::Waived,
        (None, true) => Verdict::Warn,
        (None, false) => Verdict::Fail,
    };
    let findings = entry.findings.iter().flat_map(Offence::by_place).filter(is_inside);
    let is_judged = unit.judged_models.get(&entry.id).is_some_and(|at| at.contains(&model.address));
    findings.map(of_finding).max().unwrap_or(if is_judged { Verdict::Pass } else { Verdict::Skip })
}

impl Report {
    /// Adds the verdict of each procedure.
    pub fn with_procedures(self, profile: &Profile) -> Self {
        Self { procedures: procedures(profile, &self.checks, &self.inventory), ..self }
    }

    /// The rows under `HEADER`.
    pub fn procedure_rows(&self) -> impl Iterator<Item = [String; 4]> {
        self.procedures.iter().map(|procedure| {
            let name = |it: &ModelVerdict| match self.units.len() {
                0 | 1 => it.model.to_string(),
                _ => format!("{} of unit {}", it.model, it.unit),
            };
            let mut models = grouped(procedure.models.iter().map(|it| (it.verdict, name(it))));
            models.sort_by_key(|(verdict, _)| std::cmp::Reverse(*verdict));
            let list = |(verdict, models): (Verdict, Vec<String>)| {
                let word = if verdict == Verdict::Skip { "not judged" } else { verdict.name() };
                format!("{word}: {}", models.iter().unique().join(", "))
            };
            let seen = match self.check(&procedure.check) {
                Some(entry) => entry.reason.clone().or(entry.note.clone()).unwrap_or_default(),
                None => "It was not selected.".into(),
            };
            let verdict = procedure.verdict.name().into();
            [procedure.procedure.clone(), verdict, models.into_iter().map(list).join("; "), seen]
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_model_passes_only_if_the_check_came_to_it_and_found_nothing_there() {
        let report = crate::testing::report(json!({
            "checks": [{ "id": "c", "verdict": "fail", "findings": [{ "address": 13 }, { "address": 20, "only_warns": true }] }],
            "inventory": [{ "judged_models": { "c": [0, 10, 20] }, "points": [] }],
        }));
        let verdicts = [0, 10, 20, 30].map(|address| {
            verdict_on(
                &report.checks[0],
                &report.inventory[0],
                &Placed { id: 1, address, length: 2 },
            )
        });
        assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail, Verdict::Warn, Verdict::Skip]);
    }
}

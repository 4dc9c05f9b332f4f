//! The models and points that the IEEE 1547 profile requires.

use super::{Layout, must};
use crate::checks::Check;
use crate::devices::sunspec::models::{COMMON, Group, declared, model_point};
use crate::model::Finding;
use crate::probe::{Judged, Outcome, Probe};
use crate::profile::PointId;

const DER_MODELS: std::ops::RangeInclusive<u16> = 701..=712;
const STORAGE: u16 = 713;
/// The voltages of model 701, each with the least `ACType` that has it: single, split or three phase.
const VOLTAGES: [(&str, f64); 8] = [
    ("LNV", 0.0),
    ("VL1", 0.0),
    ("LLV", 1.0),
    ("VL1L2", 1.0),
    ("VL2", 1.0),
    ("VL2L3", 2.0),
    ("VL3L1", 2.0),
    ("VL3", 2.0),
];

pub fn check() -> Check {
    let requirement = "The device has models 1 and 701 to 712. With storage it has model 713 too. They have each point that IEEE 1547 requires.";
    let mut check = must("MOD-4", requirement, "", run);
    check.needs_setting = Some(("standard", "ieee-1547"));
    check
}

async fn run(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let number = |model, name| device.survey.number(model_point(&device.profile, model, name)?);
    let has = |id| device.chain.models.iter().any(|model| model.id == id);
    let has_storage =
        has(STORAGE) || number(702, "WChaRteMaxRtg").is_some_and(|rating| rating > 0.0);
    let phases = number(701, "ACType").unwrap_or_default();
    let mut judged = 0;
    for model in [COMMON].into_iter().chain(DER_MODELS).chain(has_storage.then_some(STORAGE)) {
        if !has(model) {
            probe.report([Finding::new(format!("model {model} in the chain"), "no such model")]);
            continue;
        }
        let definition =
            declared(&device.profile).and_then(|declared| declared.models.0.get(&model));
        let mut names = definition.map(|definition| required(definition, "")).unwrap_or_default();
        names.retain(|name| {
            model != 701
                || !VOLTAGES.iter().any(|(voltage, least)| voltage == name && phases < *least)
        });
        judged += names.len();
        probe.report(names.iter().filter_map(|name| missing(&device, model, name)));
    }
    Ok(Outcome::done().noting(format!("{judged} points")))
}

fn required(group: &Group, prefix: &str) -> Vec<String> {
    let of_group = group
        .points
        .iter()
        .filter(|point| point.is_in_ieee_1547())
        .map(|point| format!("{prefix}{}", point.name));
    of_group
        .chain(
            group
                .groups
                .iter()
                .flat_map(|inner| required(inner, &format!("{prefix}{}.", inner.name))),
        )
        .collect()
}

/// A finding if a required point has no value. A curve need not use all its points, so one value
/// among the repeats will do. MOD-1 names those that cannot be read, and those that are mandatory
/// anyway.
fn missing(device: &Layout, model: u16, name: &str) -> Option<Finding> {
    let is_it = |id: PointId| {
        let parts = device.profile[id].name.split('.').filter_map(|part| part.split('[').next());
        parts.eq(name.split('.'))
    };
    let repeats =
        Vec::from_iter(device.points().filter(|&(id, fact)| fact.model == model && is_it(id)));
    let expected = format!("a value, since IEEE 1547 requires {name} of model {model}");
    let Some(&(first, fact)) = repeats.first() else {
        return Some(
            Finding::new(expected, "the model has no room for it")
                .caused_by(format!("model {model} is empty")),
        );
    };
    let is_missing = !fact.mandatory && repeats.iter().all(|&(id, _)| device.survey.is_blank(id));
    is_missing.then(|| Finding {
        actual: "not implemented".into(),
        ..device.survey.finding(first, expected)
    })
}

//! A signed point that says "not implemented" with FFFF, which is the sentinel of unsigned ones.

use std::time::Duration;

use itertools::Itertools;

use super::{Layout, must};
use crate::checks::Check;
use crate::devices::sunspec::models::{INVERTERS, beside};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::PointId;

/// The points of an inverter that cannot be one count below 0 while it gives power.
const RISE_WITH_POWER: [&str; 3] = ["VA", "PF", "DCW"];
const LEAST_POWER: f64 = 200.0;
/// How many quantities of a model cannot all read -1 by chance, each with a scale factor of -1.
const BEYOND_CHANCE: usize = 3;

pub fn check() -> Check {
    let requirement =
        "A signed point that is not implemented reads 8000. A client takes FFFF for -1.";
    must("sentinels", requirement, "6.4", run).only_should()
}

pub fn is_all_ones(seen: &Snapshot, id: PointId) -> bool {
    let is_signed =
        seen.profile[id].type_name().starts_with("int") || seen.profile[id].is_scale_factor;
    is_signed && seen.bytes(id).is_some_and(|bytes| bytes.iter().all(|&byte| byte == 0xFF))
}

pub fn wrong_sentinel(seen: &Snapshot, id: PointId) -> Finding {
    let expected = "a real value, or the sentinel 8000 of a signed point that is not implemented";
    seen.finding(id, expected).got("FFFF, which is -1").caused_by("FFFF as a sentinel")
}

async fn run(probe: &mut Probe) -> Judged {
    let device = Layout::of(probe).await?;
    let profile = &device.profile;
    let signed =
        profile.ids_where(|point| point.type_name().starts_with("int") && point.tier.is_none());
    if signed.iter().all(|&id| device.survey.bytes(id).is_none()) {
        return Err(Stop::not_applicable("the device gives no signed point"));
    }
    let mut suspects =
        signed.iter().copied().filter(|&id| is_all_ones(&device.survey, id)).collect_vec();
    if !suspects.is_empty() {
        probe.wait(Duration::from_secs(1)).await?;
        let again = probe.snapshot(&suspects).await?;
        suspects.retain(|&id| is_all_ones(&again, id));
    }
    let place = |id: PointId| profile[id].in_model.map(|fact| fact.place);
    for model in suspects.chunk_by(|&one, &next| place(one) == place(next)) {
        if cannot_be_values(&device.survey, model) {
            let findings = model
                .iter()
                .map(|&id| wrong_sentinel(&device.survey, id).unless_told_at([&profile[id]]));
            probe.report(findings);
        }
    }
    Ok(Outcome::done().noting(format!("{} signed points", signed.len())))
}

/// Whether these points of one model cannot all be -1.
fn cannot_be_values(seen: &Snapshot, points: &[PointId]) -> bool {
    let profile = &seen.profile;
    let belies_the_power = |&id: &PointId| {
        let power = beside(profile, id, "W").and_then(|power| seen.scaled(power));
        profile[id].in_model.is_some_and(|fact| INVERTERS.contains(&fact.model))
            && RISE_WITH_POWER.contains(&profile[id].name.as_str())
            && power.is_some_and(|watts| watts > LEAST_POWER)
            && seen.scaled(id).is_some_and(|value| value.abs() < 0.2 || profile[id].name != "PF")
    };
    let scales = points.iter().filter_map(|&id| profile.holding(profile[id].scale_at?));
    points.iter().any(belies_the_power)
        || scales.unique().filter(|&id| is_all_ones(seen, id)).count() >= BEYOND_CHANCE
}

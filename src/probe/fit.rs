//! Whether a unit has the map that it is taken to have.

use super::Probe;
use super::stop::Stop;
use crate::safety::require_documented_word_order;

/// A device with fewer of a map's points than this does not have that map.
const LEAST_SHARE: f64 = 0.25;

/// Whether the unit's values look like those of this map. Reads only.
pub async fn has_this_map(probe: &mut Probe) -> bool {
    let Ok(survey) = probe.survey().await else { return false };
    survey.share_with_values() >= LEAST_SHARE
        && require_documented_word_order(&survey, None).is_ok()
}

/// A device with another map on this unit must be neither accused nor written to.
pub async fn require_this_map(probe: &mut Probe) -> Result<(), Stop> {
    let profile = probe.profile.clone();
    let Some(identity) = &profile.identity else { return Ok(()) };
    let survey = probe.survey().await?;
    let value = survey.number(identity.point).filter(|_| survey.share_with_values() < LEAST_SHARE);
    match value.and_then(|value| identity.others.get_key_value(&(value as i64))) {
        Some((value, other)) => Err(Stop::inconclusive(format!(
            "{} reads {value}: this unit serves the {other} map",
            profile[identity.point].label()
        ))),
        None => Ok(()),
    }
}

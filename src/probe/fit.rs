//! Whether a unit has the map that it is taken to have.

use super::Probe;
use super::stop::Stop;
use crate::model::Snapshot;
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
    if probe.profile.identity.is_none() {
        return Ok(());
    }
    other_map(&probe.survey().await?).map_or(Ok(()), Err)
}

pub fn other_map(survey: &Snapshot) -> Option<Stop> {
    let identity = survey.profile.identity.as_ref()?;
    let value =
        survey.number(identity.point).filter(|_| survey.share_with_values() < LEAST_SHARE)?;
    let other = identity.others.get(&(value as i64))?;
    let label = survey.profile[identity.point].label();
    Some(Stop::inconclusive(format!("{label} reads {value}: this unit serves the {other} map")))
}

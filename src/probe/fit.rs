//! Whether a unit has the map that it is taken to have.

use super::Probe;
use super::identity::record_identity;
use super::mapper::Signature;
use super::stop::Stop;
use crate::codec::Kind;
use crate::model::{Answer, Snapshot};
use crate::profile::{PointId, Presence};
use crate::safety::{Hazard, require_documented_word_order, require_unswapped};

/// The least share of a map's points that a device with that map has.
const LEAST_SHARE: f64 = 0.25;

/// How many wrong points show another map. Fewer may be a device's faults.
const LEAST_WRONG: usize = 3;
/// The most points of a map that may well all read 0.
const MOST_BLANKS: usize = 12;

/// Whether the unit's values look like those of this map. Reads only.
pub async fn has_this_map(probe: &mut Probe) -> bool {
    let Ok(survey) = probe.survey().await else { return false };
    survey.share_with_values() >= LEAST_SHARE && require_documented_word_order(&survey).is_ok()
}

/// Stops if the unit says that it has another map. A device with another map on this unit must be
/// neither accused nor written to.
pub async fn require_this_map(probe: &mut Probe) -> Result<(), Stop> {
    if probe.profile.identity.is_none() {
        return Ok(());
    }
    other_map(&probe.survey().await?).map_or(Ok(()), Err)
}

pub fn other_map(survey: &Snapshot) -> Option<Stop> {
    let identity = survey.profile.identity.as_ref()?;
    if survey.share_with_values() >= LEAST_SHARE {
        return None;
    }
    let value = survey.number(identity.point)?;
    let other = identity.others.get(&(value as i64))?;
    let label = survey.profile[identity.point].label();
    Some(Stop::inconclusive(format!("{label} reads {value}: this unit serves the {other} map")))
}

/// Stops unless the unit fits the profile. It comes before any write, and notes in the journal who
/// the device is.
pub async fn require_fit(probe: &mut Probe) -> Result<(), Stop> {
    if let Some(known) = &probe.learned.fit {
        return known.clone();
    }
    let survey = probe.survey().await?;
    let misfit = match foreign_signature(probe).await? {
        Some(name) => Some(format!("this unit has a {name} map")),
        None => contradiction(&survey),
    };
    let fit = misfit.map_or(Ok(()), |why| Err(Hazard::Misfit(why).into()));
    if fit.is_ok() {
        record_identity(probe, &survey).await?;
    }
    probe.learned.fit.insert(fit).clone()
}

/// Stops if the unit's floats look word-swapped. It comes before a write to the point.
pub async fn require_word_order(probe: &mut Probe, written: PointId) -> Result<(), Stop> {
    let survey = probe.survey().await?;
    if !probe.learned.has_documented_word_order {
        require_documented_word_order(&survey)?;
        probe.learned.has_documented_word_order = true;
    }
    Ok(require_unswapped(&survey, written)?)
}

/// Forbids all writes to a unit whose readings cannot be trusted, since no old value is known for
/// sure.
pub fn forbid_writes(probe: &mut Probe, why: &str) {
    probe.learned.fit = Some(Err(Stop::not_safe(format!("nothing is written, since {why}"))));
}

async fn foreign_signature(probe: &mut Probe) -> Result<Option<&'static str>, Stop> {
    let profile = probe.profile.clone();
    for Signature { name, span, bytes, reach } in probe.site.foreign_signatures.clone() {
        if !profile.ids_in(span.with_quantity(reach)).any(|id| profile[id].format.kind == Kind::F32)
        {
            continue;
        }
        if probe.read_if_there(probe.unit, span).await?.is_some_and(|read| read == bytes) {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

/// What shows that the unit has another map, if anything does. A device with the right map has a
/// few wrong values at most.
fn contradiction(survey: &Snapshot) -> Option<String> {
    let profile = &survey.profile;
    if let Some(identity) = &profile.identity
        && let Some(value) = survey.specified_number(identity.point)
        && value != identity.value as f64
        && (identity.others.contains_key(&(value as i64))
            || survey.share_with_values() < LEAST_SHARE)
    {
        let label = profile[identity.point].label();
        return Some(format!("{label} reads {value}, and not {}", identity.value));
    }
    let mut points = profile.ids_where(|point| !point.write_only && point.in_model.is_none());
    points.retain(|&id| survey.edition.presence(&profile[id]) == Presence::Required);
    let is_blank = |&id: &PointId| {
        let is_all =
            |blank| survey.bytes(id).is_some_and(|bytes| bytes.iter().all(|&byte| byte == blank));
        is_all(0) || is_all(0xFF) && !profile[id].format.sentinels
    };
    let (blank, telling): (Vec<PointId>, Vec<PointId>) = points.into_iter().partition(is_blank);
    let wrong = telling.iter().filter(|&&id| is_impossible(survey, id)).count();
    match wrong {
        _ if telling.is_empty() && blank.len() >= MOST_BLANKS => {
            Some("every point reads 0 or FFFF".into())
        }
        LEAST_WRONG.. if wrong * 2 > telling.len() => Some(format!(
            "{wrong} of its {} points cannot be read, or hold impossible values",
            telling.len() + blank.len()
        )),
        _ => None,
    }
}

fn is_impossible(survey: &Snapshot, id: PointId) -> bool {
    let point = &survey.profile[id];
    let Some(value) = survey.number(id) else {
        return !matches!(survey.answer(id), Some(Answer::Data(_) | Answer::Garbled));
    };
    let is_absurd = point.format.kind == Kind::F32 && !(1e-9..1e13).contains(&value.abs());
    is_absurd || point.limits(None).is_some_and(|legal| !legal.contains(value))
}

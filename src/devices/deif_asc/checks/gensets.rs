//! Genset data: arrays of 16, with counters split over two of them and decimals given in another.

use super::{must, read};
use crate::checks::{Check, points};
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::{Table, word_at};

const SECTION: &str = "genset data";
const GENSETS: u16 = 16;
const NOMINAL_POWER: u16 = 1510;
const FUEL_TRIP: u16 = 31240;
const FUEL_TOTAL: u16 = 31272;
const ENGINE_TYPE: u16 = 31480;
const CONVERSION: u16 = 31536;
/// Oil pressure, cooling water and fuel level, in the order of their two bits each in Conversion.
const CONVERTED: [u16; 3] = [31432, 31448, 31464];

pub fn checks(profile: &Profile) -> Vec<Check> {
    vec![
        must(profile, "genset-conversion", SECTION, "Conversion gives 0, 1 or 2 decimals for each of its three values.", conversion),
        must(profile, "genset-plausibility", SECTION, "The fuel of a trip is at most the total fuel. The engine type is a listed one. No breaker is both on and off.", plausibility).only_should(),
    ]
}

/// The whole count of a genset counter, from its low word and the high word 16 registers on.
pub fn joined_counter(snapshot: &Snapshot, low: PointId) -> Option<u32> {
    let point = Some(&snapshot.profile[low])
        .filter(|point| point.name.starts_with("Genset") && point.name.ends_with("_LO"))?;
    let high = snapshot
        .profile
        .input(point.span.address.checked_add(GENSETS)?)
        .filter(|&high| snapshot.number(high).is_some())?;
    let [low, high] = [low, high].map(|id| word_at(snapshot.bytes(id)?, 0).map(u32::from));
    // Without an ECU the low word alone may carry the sentinel.
    Some(high? << 16 | low?).filter(|&count| count != 0x8000)
}

pub fn with_decimals(mut profile: Profile, survey: &Snapshot) -> Profile {
    for genset in 0..GENSETS {
        for (first, decimals) in
            CONVERTED.into_iter().zip(decimals(survey, genset).into_iter().flatten())
        {
            if let Some(id) = profile.input(first + genset)
                && decimals < 3
            {
                profile[id].format.exponent = -decimals;
            }
        }
    }
    profile
}

fn decimals(survey: &Snapshot, genset: u16) -> Option<[i8; 3]> {
    let bits = read(survey, Table::Input, CONVERSION + genset)? as i16;
    Some([0, 2, 4].map(|shift| (bits >> shift & 3) as i8))
}

/// The survey, and the gensets that are present. What an absent genset's registers read is
/// unspecified.
async fn present(probe: &mut Probe) -> Result<(Snapshot, Vec<u16>), Stop> {
    let survey = probe.survey().await?;
    let gensets: Vec<u16> = (0..GENSETS)
        .filter(|genset| read(&survey, Table::Input, NOMINAL_POWER + genset) > Some(0.0))
        .collect();
    if gensets.is_empty() {
        Err(Stop::not_shown("no genset gives a nominal power"))
    } else {
        Ok((survey, gensets))
    }
}

async fn conversion(probe: &mut Probe) -> Judged {
    let (survey, gensets) = present(probe).await?;
    let given: Vec<_> = gensets
        .into_iter()
        .filter_map(|genset| {
            Some((probe.profile.input(CONVERSION + genset)?, decimals(&survey, genset)?))
        })
        .collect();
    let wrong = given
        .iter()
        .filter(|(_, decimals)| decimals.contains(&3))
        .map(|(id, _)| survey.finding(*id, "0, 1 or 2 in each of bits 0-1, 2-3 and 4-5"));
    probe
        .report(wrong)
        .noting(format!("{} gensets", given.len()))
        .unless_unseen(given.is_empty().then(|| Stop::not_shown("no genset gives its Conversion")))
}

async fn plausibility(probe: &mut Probe) -> Judged {
    let (survey, gensets) = present(probe).await?;
    let [on, off] = points(&probe.profile, Table::Input, [1701, 1702])?;
    for &genset in &gensets {
        let [trip, total, engine] = points(
            &probe.profile,
            Table::Input,
            [FUEL_TRIP, FUEL_TOTAL, ENGINE_TYPE].map(|first| first + genset),
        )?;
        if let (Some(used), Some(ever)) =
            (joined_counter(&survey, trip), joined_counter(&survey, total))
            && used > ever
        {
            probe.report([Finding {
                actual: format!("{used} with its high word"),
                ..survey.finding(trip, format!("at most the total of {ever}"))
            }]);
        }
        if survey
            .number(engine)
            .is_some_and(|kind| kind != 0.0 && probe.profile[engine].meaning(kind).is_none())
        {
            probe.report([survey.finding(engine, "1..15; newer firmware may know more engines")]);
        }
        if [on, off]
            .iter()
            .all(|&id| survey.number(id).is_some_and(|bits| bits as u16 >> genset & 1 == 1))
        {
            probe.report([survey.finding(
                off,
                format!("bit {genset} clear, since it is set in {}", probe.label(on)),
            )]);
        }
    }
    Ok(Outcome::done().noting(format!("{} gensets", gensets.len())))
}

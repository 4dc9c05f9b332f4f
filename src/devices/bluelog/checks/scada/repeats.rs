//! The repeating blocks of MPPTs and strings.

use std::collections::BTreeMap;

use super::strings::strings_of_each_mppt;
use crate::checks::Check;
use crate::devices::bluelog::checks::points;
use crate::model::{Finding, Snapshot};
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Presence, Profile};

const MPPT_COUNT: u16 = 41090;
const STRING_COUNT: u16 = 41091;
/// How far sums of currents may differ: all strings from all MPPTs, and those of one MPPT.
const TOTAL_SLACK: f64 = 0.03;
const MPPT_SLACK: f64 = 0.2;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let Some(counted) = profile.points.iter().find(|point| point.counted.is_some()) else {
        return Vec::new();
    };
    let id = |name| profile.check_id(name);
    let source = profile.cite(&counted.section);
    let mut checks = vec![
        Check::must(
            id("repeat-counts"),
            "The device gives values for only as many MPPTs and strings as it says it has.",
            &source,
            nothing_past_counts,
        )
        .only_should(),
    ];
    if profile.is_device("inverter") {
        let requirement = "The strings belong to the MPPTs in order and in equal numbers. Their currents add up to the current of their MPPT.";
        checks.push(
            Check::must(id("string-distribution"), requirement, &source, distribution)
                .only_should(),
        );
    }
    checks
}

/// The names of an inverter's string currents, by MPPT and input. Its counts decide those.
pub fn string_current_names(map: &Profile, survey: &Snapshot) -> BTreeMap<PointId, String> {
    let count = |address| {
        if map.is_device("inverter") {
            Some(survey.number(map.holding(address)?)? as usize)
        } else {
            None
        }
    };
    let Some((mppts, strings)) = count(MPPT_COUNT).zip(count(STRING_COUNT)) else {
        return BTreeMap::new();
    };
    let currents = map.ids_where(|point| {
        point.counted.is_some_and(|(counter, _)| map[counter].span.address == STRING_COUNT)
    });
    let names = strings_of_each_mppt(mppts, strings).zip(1..).flat_map(|(inputs, mppt)| {
        (1..=inputs.len()).map(move |input| format!("I_DC{mppt}_{input}"))
    });
    currents.into_iter().zip(names).collect()
}

async fn nothing_past_counts(probe: &mut Probe) -> Judged {
    let profile = probe.profile.clone();
    probe.survey().await?;
    let counts = probe.edition().counts;
    let next = profile.ids_where(|point| {
        point.counted.is_some_and(|(counter, number)| counts.get(&counter) == Some(&(number - 1)))
    });
    for block in next.chunk_by(|a, b| profile[*a].counted == profile[*b].counted) {
        let span = profile.span_of(block);
        let call = probe.read(span).await?;
        let values = block.iter().zip(call.answer.data().unwrap_or_default().chunks(4));
        probe.report(values.filter_map(|(&id, bytes)| {
            let value = profile[id].format.number(bytes).filter(|&value| value != 0.0)?;
            Some(
                Finding::new("no value, since it is past the count", profile[id].show(value))
                    .at(&profile[id])
                    .shown_by([call.exchange]),
            )
        }));
    }
    Outcome::done().unless_unseen(next.is_empty().then(|| {
        Stop::not_shown(
            "the device uses all entries of its lists, so none is left to read as unused",
        )
    }))
}

/// Judges how the strings are spread over the MPPTs. It does so only where the totals agree, since
/// otherwise the strings are not all measured.
async fn distribution(probe: &mut Probe) -> Judged {
    let profile = probe.profile.clone();
    let counters = points(probe, [MPPT_COUNT, STRING_COUNT])?;
    probe.survey().await?;
    let [mppts, strings] = counters.map(|counter| {
        let ids = profile.ids_where(|point| {
            point.unit == "A" && point.counted.is_some_and(|(by, _)| by == counter)
        });
        ids.into_iter().filter(|&id| probe.presence(id) == Presence::Required).collect::<Vec<_>>()
    });
    let judge = |snapshot: &Snapshot| {
        let sum = |ids: &[PointId]| ids.iter().map(|&id| snapshot.number(id)).sum::<Option<f64>>();
        let total = sum(&mppts)
            .filter(|&total| total > 1.0 && mppts.len() > 1 && strings.len() >= mppts.len());
        total
            .zip(sum(&strings))
            .filter(|(total, of_strings)| (total - of_strings).abs() <= total * TOTAL_SLACK)?;
        let misfit = |(&mppt, range): (&PointId, std::ops::Range<usize>)| {
            let current = snapshot.number(mppt)?;
            let of_strings = sum(&strings[range.clone()])?;
            let expected = format!(
                "about {}, the sum of strings {} to {}",
                profile[mppt].show((of_strings * 10.0).round() / 10.0),
                range.start + 1,
                range.end
            );
            ((current - of_strings).abs() > current.max(of_strings) * MPPT_SLACK + 0.5)
                .then(|| snapshot.finding(mppt, expected))
        };
        Some(
            mppts
                .iter()
                .zip(strings_of_each_mppt(mppts.len(), strings.len()))
                .filter_map(misfit)
                .collect::<Vec<_>>(),
        )
    };
    let last = probe
        .watch(&[&mppts[..], &strings].concat(), |snapshot| {
            judge(snapshot).is_none_or(|misfits| misfits.is_empty())
        })
        .await?;
    judge(&last).map(|misfits| probe.report(misfits)).ok_or(Stop::not_shown(
        "no inverter has several MPPTs whose strings are all measured and carry current",
    ))
}

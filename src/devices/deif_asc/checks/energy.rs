//! The 32-bit counters of the measurement table, whose word order the manual leaves in doubt.

use super::{forced_order, must, read};
use crate::checks::{Check, points};
use crate::codec::{Format, WordOrder};
use crate::model::Snapshot;
use crate::probe::{Judged, Outcome, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

const SECTION: &str = "measurement table";
/// The addresses of each series of counters: day, week, month, year and total.
const SERIES: [[u16; 5]; 6] = [
    [530, 532, 534, 882, 536],
    [794, 792, 790, 884, 528],
    [802, 800, 798, 886, 796],
    [810, 808, 806, 888, 804],
    [880, 878, 876, 872, 874],
    [898, 896, 894, 890, 892],
];
const OPEN_SERIES: [[u16; 5]; 4] = [
    [40034, 40032, 40030, 40070, 40028],
    [40085, 40083, 40081, 40079, 40077],
    [40208, 40206, 40204, 40202, 40200],
    [40218, 40216, 40214, 40212, 40210],
];
/// The pairs of periods of which the first lies inside the second. A week may begin in the month,
/// or the year, before.
const CONTAINED: [(usize, usize); 5] = [(0, 1), (0, 2), (2, 3), (3, 4), (1, 4)];
/// A counter, the holding register that repeats it high word first, and that one's count of a kWh.
const TWINS: [(u16, u16, f64); 3] = [(536, 50094, 1000.0), (874, 40077, 1.0), (892, 40028, 1.0)];
const ORDERS: [WordOrder; 2] = [WordOrder::HighFirst, WordOrder::LowFirst];

pub fn checks(profile: &Profile) -> Vec<Check> {
    vec![
        must(profile, "word-order", SECTION, "The 32-bit values of the measurement table all have one word order.", one_order),
        must(profile, "energy-periods", SECTION, "The day's energy is at most the month's. The month's is at most the year's. The year's is at most the total.", periods).only_should(),
must(profile, "counter-word-order", "DEIF open protocol", "Each block of energy counters of the open protocol has the high word first.", high_word_first), ]
}

/// The word order that most counters show. Where nothing tells, it is the one that gives the
/// smaller numbers.
pub fn likely_order(survey: &Snapshot) -> WordOrder {
    let votes = votes(survey);
    let rank = |order| {
        let sum: f64 = SERIES
            .iter()
            .flatten()
            .filter_map(|&address| counter(survey, address, order))
            .map(f64::abs)
            .sum();
        (votes.iter().filter(|(_, vote)| *vote == order).count(), -sum)
    };
    ORDERS[usize::from(rank(ORDERS[1]) > rank(ORDERS[0]))]
}

/// Each counter that makes sense in one order only.
fn votes(survey: &Snapshot) -> Vec<(u16, WordOrder)> {
    let of_twin = |&(address, twin, per_kwh): &(u16, u16, f64)| {
        let twin = read(survey, Table::Holding, twin)? / per_kwh;
        let is_near = |value: f64| {
            [0.1, 1.0, 10.0].iter().any(|scale| (value * scale - twin).abs() <= twin * 0.02)
        };
        Some((address, only(&|order| counter(survey, address, order).is_some_and(is_near))?))
    };
    let of_series = |series: &[u16; 5]| Some((series[4], order_of(survey, series)?));
    TWINS.iter().filter_map(of_twin).chain(SERIES.iter().filter_map(of_series)).collect()
}

fn only(fits: &dyn Fn(WordOrder) -> bool) -> Option<WordOrder> {
    (fits(ORDERS[0]) != fits(ORDERS[1])).then_some(ORDERS[usize::from(fits(ORDERS[1]))])
}

/// The one order in which the periods of a series lie inside each other.
fn order_of(survey: &Snapshot, series: &[u16; 5]) -> Option<WordOrder> {
    let values = |order| series.map(|address| counter(survey, address, order).unwrap_or_default());
    let is_nested = |order| {
        CONTAINED
            .iter()
            .all(|&(part, whole)| (0.0..=values(order)[whole]).contains(&values(order)[part]))
    };
    // A counter that was reset can make the wrong order look right, but not small.
    let size = |order| values(order).iter().map(|value| value.abs()).sum::<f64>();
    only(&is_nested).filter(|&order| ORDERS.iter().all(|&other| size(order) <= size(other)))
}

async fn high_word_first(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let orders = OPEN_SERIES
        .iter()
        .filter_map(|series| survey.profile.holding(series[4]).zip(order_of(&survey, series)));
    let orders = Vec::from_iter(orders);
    let swapped = orders.iter().filter(|(_, order)| *order == WordOrder::LowFirst);
    let expected = "counts that make sense high word first; these do only low word first";
    let unseen = orders
        .is_empty()
        .then(|| Stop::not_shown("the counters make sense in either order, or in neither"));
    probe
        .report(swapped.map(|&(id, _)| survey.finding(id, expected)))
        .noting(format!("{} blocks", orders.len()))
        .unless_unseen(unseen)
}

pub fn counter(survey: &Snapshot, address: u16, order: WordOrder) -> Option<f64> {
    let id = survey.profile.input(address).or(survey.profile.holding(address))?;
    Format { order, ..survey.profile[id].format }.number(survey.bytes(id)?)
}

async fn one_order(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let votes = votes(&survey);
    let forced = forced_order(&probe.site.settings);
    let order = forced.unwrap_or_else(|| likely_order(&survey));
    let name = if order == WordOrder::HighFirst { "high word first" } else { "low word first" };
    if votes.is_empty() {
        return Err(Stop::not_shown("the counters make sense in either order, or in neither"));
    }
    probe.observe("word-order", name);
    let why = if forced.is_some() { "--set word-order says" } else { "the other counters have" };
    let mut odd: Vec<PointId> = votes
        .iter()
        .filter(|(_, vote)| *vote != order)
        .filter_map(|(address, _)| survey.profile.input(*address))
        .collect();
    odd.sort_unstable();
    odd.dedup();
    Ok(probe
        .report(
            odd.into_iter()
                .map(|id| survey.finding(id, format!("a count that makes sense {name}, as {why}"))),
        )
        .noting(name))
}

async fn periods(probe: &mut Probe) -> Judged {
    for series in SERIES {
        let ids = points(&probe.profile, Table::Input, series)?;
        // Twice, since a period may end between two requests.
        let first = probe.survey().await?;
        let second = probe.snapshot(&ids).await?;
        if let Some(&id) = ids.iter().find(|&&id| second.number(id).is_none()) {
            return Err(Stop::lacking(&second, id));
        }
        let exceeds = |&&(part, whole): &&(usize, usize)| {
            [&first, &second].iter().all(|seen| {
                seen.number(ids[part]) > seen.number(ids[whole]).map(|whole| whole + 1.0)
            })
        };
        probe.report(CONTAINED.iter().find(exceeds).map(|&(part, whole)| {
            second.finding(
                ids[part],
                format!(
                    "at most {}, as in {}",
                    second.show(ids[whole]),
                    probe.profile[ids[whole]].label()
                ),
            )
        }));
    }
    Ok(Outcome::done())
}

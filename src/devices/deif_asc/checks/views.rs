//! The measurement table, the open protocol and the SunSpec map show one plant.

use super::energy::counter;
use super::{must, read};
use crate::checks::Check;
use crate::codec::WordOrder;
use crate::devices::deif_asc::profile::MEASUREMENTS;
use crate::model::Snapshot;
use crate::probe::{Judged, Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

/// A proprietary register, another that shows the same, and how many of the other's units make one.
type Pair = (u16, u16, f64);

/// The pairs of registers that both tables name alike.
const ELECTRICAL: &[Pair] = &[
    (501, 50077, 1.0),
    (502, 50078, 1.0),
    (503, 50079, 1.0),
    (504, 50080, 1.0),
    (505, 50081, 1.0),
    (506, 50082, 1.0),
    (507, 50086, 1.0),
    (513, 50073, 1.0),
    (514, 50074, 1.0),
    (515, 50075, 1.0),
    (519, 50084, 1e3),
    (523, 50090, 1e3),
    (527, 50088, 1e3),
];
/// The pairs of registers that we infer to be the same quantity.
#[rustfmt::skip]
const RELATED: &[Pair] = &[
    (536, 50094, 1e3), (700, 50213, 1e3), (40052, 50084, 1e3), (40054, 50088, 1e3), (40056, 50090, 1e3),
    (591, 40010, 1.0), (579, 40014, 1.0), (592, 40018, 1.0), (669, 40020, 1.0),
    (872, 40079, 1.0), (874, 40077, 1.0), (876, 40081, 1.0), (878, 40083, 1.0), (880, 40085, 1.0),
    (890, 40070, 1.0), (892, 40028, 1.0), (894, 40030, 1.0), (896, 40032, 1.0), (898, 40034, 1.0),
    (40062, 50256, 1.0), (40039, 50257, 1.0), (40040, 50263, 1.0), (40041, 50264, 1.0), (40042, 50265, 1.0),
    (40063, 50268, 1.0), (40064, 50269, 1.0), (40065, 50270, 1.0), (40066, 50271, 1.0), (40067, 50272, 1.0),
    (40068, 50273, 1.0), (40069, 50274, 1.0),
];
const SLACK: f64 = 0.05;
const LEAST_ROUNDS: u32 = 5;

pub fn checks(profile: &Profile) -> Vec<Check> {
    let check = |name, requirement, pairs| {
        must(
            profile,
            name,
            "measurement table and SunSpec slave",
            requirement,
            async move |probe| agree(probe, pairs).await,
        )
    };
    vec![
        check(
            "views-agree",
            "Voltages, currents, frequency and power agree between the measurement table and SunSpec.",
            ELECTRICAL,
        ),
        check(
            "related-values-agree",
            "Energy, genset, mains and weather values agree wherever they are shown.",
            RELATED,
        )
        .only_should(),
    ]
}

/// Whether menu 9030 seems to make the values ten times finer. It takes two signs, so that one
/// wrong scale factor is not taken for menu 9030.
pub fn looks_fine(survey: &Snapshot, order: WordOrder) -> bool {
    let ratio = |(original, twin, factor): Pair| {
        Some(
            read(survey, table(original), original)? * factor
                / read(survey, Table::Holding, twin).filter(|&twin| twin != 0.0)?,
        )
    };
    let is_about =
        |pair, wanted: f64| ratio(pair).map(|ratio| (wanted / 2.0..wanted * 2.0).contains(&ratio));
    let has_fine_voltage = is_about((504, 50080, 1.0), 10.0) == Some(true);
    match is_about((40052, 50084, 1e3), 10.0) {
        Some(is_tenfold) => {
            is_tenfold && (has_fine_voltage || is_about((519, 50084, 1e3), 1.0) == Some(true))
        }
        None => {
            has_fine_voltage
                || read(survey, Table::Holding, 40028)
                    .zip(counter(survey, 892, order))
                    .is_some_and(|(marked, plain)| (5.0..20.0).contains(&(marked / plain)))
        }
    }
}

fn table(address: u16) -> Table {
    if MEASUREMENTS.contains(&address) { Table::Input } else { Table::Holding }
}

/// Judges that the two registers of each pair agree. Values move between requests, so a pair is at
/// fault only if it never agrees.
async fn agree(probe: &mut Probe, pairs: &[Pair]) -> Judged {
    let profile = probe.profile.clone();
    let is_fine = profile.holding(40052).is_some_and(|id| profile[id].format.exponent < 0);
    probe.observe("scaling", if is_fine { "fine" } else { "default" });
    let id = |address| profile.starting_at(table(address), address);
    let mut open: Vec<(PointId, PointId, f64)> = pairs
        .iter()
        .filter_map(|&(original, twin, factor)| Some((id(original)?, id(twin)?, factor)))
        .collect();
    let deadline = probe.now() + probe.tolerance;
    let mut compared = None;
    let mut history = Vec::new();
    loop {
        let ids: Vec<PointId> =
            open.iter().flat_map(|&(original, twin, _)| [original, twin]).collect();
        let last = probe.snapshot_scaled(&ids).await?;
        let has_value = |id: PointId| last.scaled(id).is_some() && !last.is_blank(id);
        open.retain(|&(original, twin, _)| has_value(original) && has_value(twin));
        let compared = *compared.get_or_insert(open.len());
        history.push(last.clone());
        open.retain(|&(original, twin, factor)| {
            // Our edition marks few values of the table, so under fine scaling either is taken.
            let scales: &[f64] = if is_fine && profile[original].span.table == Table::Input {
                &[1.0, 0.1]
            } else {
                &[1.0]
            };
            !scales.iter().any(|scale| is_near(&history, original, twin, factor * scale))
        });
        if open.is_empty() || history.len() as u32 >= LEAST_ROUNDS && last.at.start > deadline {
            let finding = |&(original, twin, _): &(PointId, PointId, f64)| {
                last.finding(
                    twin,
                    format!("about {}, as in {}", last.show(original), profile[original].label()),
                )
                .shown_by(last.exchange(original))
            };
            return probe
                .report(open.iter().map(finding))
                .noting(format!("{compared} pairs"))
                .unless_unseen(
                    (compared == 0).then(|| Stop::inconclusive("no pair could be read")),
                );
        }
        probe.pause_between_polls().await;
    }
}

/// Sizes only, since no sign convention is stated.
fn is_near(history: &[Snapshot], original: PointId, twin: PointId, factor: f64) -> bool {
    let Some(last) = history.last() else { return false };
    let twin_value = last.scaled(twin).unwrap_or_default().abs();
    let slack = twin_value * SLACK + last.step(original) * factor + last.step(twin);
    history
        .iter()
        .rev()
        .take(2)
        .filter_map(|seen| seen.scaled(original))
        .any(|value| (value.abs() * factor - twin_value).abs() <= slack)
}

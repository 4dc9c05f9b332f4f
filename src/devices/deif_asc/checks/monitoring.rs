//! PV monitoring: what each inverter protocol provides, and the summary of missing inverters.

use super::must;
use crate::checks::{Check, Judged, Outcome, points};
use crate::codec::{Kind, Text, Value};
use crate::devices::deif_asc::profile::Support;
use crate::model::{Finding, Snapshot};
use crate::probe::{Probe, Stop};
use crate::profile::{PointId, Profile};
use crate::wire::Table;

const SECTION: &str = "PV monitoring";

pub fn checks(profile: &Profile) -> Vec<Check> {
    vec![
        must(
            profile,
            "support-matrix",
            "PV monitoring inverter maker specifics",
            "What the inverters' protocol does not provide reads its type's sentinel.",
            unsupported,
        ),
        must(profile, "strings", SECTION, "A string ends in a NUL.", strings),
        must(
            profile,
            "missing-nodes",
            SECTION,
            "ALIVE is 0 or 1, and the count and the lowest and highest missing id follow from it.",
            missing_nodes,
        ),
    ]
}

/// The points of the monitored inverters, and their protocol's column if it has one.
async fn monitored(probe: &mut Probe) -> Result<(Snapshot, Vec<PointId>, Option<Support>), Stop> {
    let survey = probe.survey().await?;
    let [protocol, name, enabled, count] =
        points(&probe.profile, Table::Input, [49941, 49942, 49952, 49953])?;
    let count = survey.number(count).ok_or_else(|| Stop::lacking(&survey, count))?;
    let nodes = probe
        .profile
        .ids_where(|point| point.counted.is_some_and(|(_, number)| f64::from(number) <= count));
    if survey.number(enabled) != Some(1.0) || nodes.is_empty() {
        return Err(Stop::skip("PV monitoring is off, or has no inverter"));
    }
    let name = Text::plain(survey.bytes(name).unwrap_or_default()).to_string();
    let support = survey.number(protocol).and_then(|number| Support::of(number as u16, &name));
    probe.observe("pv-protocol", survey.show(protocol));
    Ok((survey, nodes, support))
}

fn known(support: Option<Support>) -> Result<Support, Stop> {
    support.ok_or(Stop::skip("the PV protocol is not in the support matrices"))
}

async fn unsupported(probe: &mut Probe) -> Judged {
    let (survey, nodes, support) = monitored(probe).await?;
    let support = known(support)?;
    let profile = &probe.profile;
    let lacking: Vec<(PointId, Value)> = nodes
        .into_iter()
        .filter(|&id| support.lacks(&profile[id].name))
        .filter_map(|id| Some((id, profile[id].format.decode(survey.bytes(id)?)?)))
        .collect();
    let wrong = lacking.iter().filter(|(_, value)| *value != Value::Missing).map(|(id, _)| {
        survey.finding(*id, format!("the sentinel, since {} does not provide it", support.protocol))
    });
    Outcome::of(wrong)
        .noting(format!("{} points under {}", lacking.len(), support.protocol))
        .unless_unseen(
            lacking.is_empty().then(|| Stop::inconclusive("none of those points can be read")),
        )
}

async fn strings(probe: &mut Probe) -> Judged {
    let survey = probe.survey().await?;
    let mut ids = points(&probe.profile, Table::Input, [49942])?.to_vec();
    if let Ok((_, nodes, Some(support))) = monitored(probe).await {
        ids.extend(nodes.into_iter().filter(|&id| {
            probe.profile[id].format.kind == Kind::String && !support.lacks(&probe.profile[id].name)
        }));
    }
    ids.retain(|&id| survey.bytes(id).is_some_and(|bytes| bytes.iter().any(|&byte| byte != 0xFF)));
    let open = ids.iter().filter(|&&id| survey.bytes(id).is_some_and(|bytes| !bytes.contains(&0)));
    Outcome::of(open.map(|&id| survey.finding(id, "a NUL after the text")))
        .noting(format!("{} strings", ids.len()))
        .unless_unseen(ids.is_empty().then(|| Stop::skip("no string holds anything")))
}

async fn missing_nodes(probe: &mut Probe) -> Judged {
    let (_, nodes, support) = monitored(probe).await?;
    let alive: Vec<PointId> =
        nodes.into_iter().filter(|&id| probe.profile[id].name.ends_with("ALIVE")).collect();
    if known(support)?.lacks("ALIVE") {
        return Err(Stop::skip("the PV protocol does not provide ALIVE"));
    }
    let summary = points(&probe.profile, Table::Input, [49954, 49955, 49956, 49961])?;
    // An inverter may come or go between two requests.
    let last = probe
        .watch(&[&alive[..], &summary].concat(), |seen| {
            judge_summary(seen, &alive, summary).is_ok_and(|findings| findings.is_empty())
        })
        .await?;
    Ok(Outcome::of(judge_summary(&last, &alive, summary)?).noting(format!(
        "{} of {} missing",
        last.show(summary[0]),
        alive.len()
    )))
}

fn judge_summary(
    seen: &Snapshot,
    alive: &[PointId],
    [count, lowest, highest, first_id]: [PointId; 4],
) -> Result<Vec<Finding>, Stop> {
    let mut missing = Vec::new();
    for (place, &id) in alive.iter().enumerate() {
        match seen.number(id).ok_or_else(|| Stop::lacking(seen, id))? {
            0.0 => missing.push(place as f64),
            1.0 => {}
            _ => return Ok(vec![seen.finding(id, "0 or 1")]),
        }
    }
    let evidence = || {
        alive.iter().filter_map(|&id| seen.exchange(id).filter(|_| seen.number(id) == Some(0.0)))
    };
    let mut findings = Vec::new();
    if seen.number(count) != Some(missing.len() as f64) {
        findings.push(
            seen.finding(count, format!("{}, the inverters whose ALIVE is 0", missing.len()))
                .shown_by(evidence()),
        );
    }
    for (id, place) in [(lowest, missing.first()), (highest, missing.last())] {
        let Some(place) = place else { continue };
        let modbus_id = seen.number(first_id).unwrap_or(1.0) + place;
        if ![modbus_id, place + 1.0, *place].map(Some).contains(&seen.number(id)) {
            findings.push(
                seen.finding(id, format!("Modbus id {modbus_id}, or node {}", place + 1.0))
                    .shown_by(evidence()),
            );
        }
    }
    Ok(findings)
}
